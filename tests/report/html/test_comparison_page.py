from pathlib import Path

import numpy as np
import pytest
from comparison.samples import only, protease, translated
from report.html.reader import MARKUP_NAME, atoms, has_mark, written_atoms
from support.campaign import write_campaign
from support.decoys import pdb_text

from lovoalign_dfo.report.html import listing


@pytest.fixture
def path(command):
    """Of a perfect model of a pocket, one with chain B 12 Å off, and a part with no ligand."""
    *polymer, ligand = protease()
    pocket = [each for k, each in enumerate(polymer) if 22 <= k % 99 < 34]
    models = {
        "good": [*pocket, ligand],
        "shifted": [*only(pocket, "A"), *translated(only(pocket, "B"), 7), ligand],
        MARKUP_NAME: pocket[:-2],
    }
    for name, residues in models.items():
        Path(f"{name}.pdb").write_text(pdb_text(residues))
    outputs = "--html", "report.html", "-o", "ranking.tsv", "--superposed", "on"
    inputs = Path.cwd(), Path("good.pdb").resolve()
    command("compare", *inputs, "--chain-mapping", "A:A", *outputs, "--threads", 1)
    return Path("report.html")


def names(page):
    return page.each(".row button")


def test_the_chosen_model_is_drawn_and_a_ligand_has_its_colour_and_a_button(show, path):
    page = show(path, with_webgl=True)
    page.click_at(page.bar(3))
    page.choose("shifted")
    assert page.text("#readout").startswith("model A:26 (T) and reference A:26 (T): ")
    red, green, _ = picture = page.saved_picture()
    assert (red > 3 * green).mean() > 0.002  # chain B, over 8 Å off
    assert has_mark(picture)

    page.click("#facts button")
    _, name, _ = page.save("Picture")
    assert name == "shifted.png"
    red, green, blue = page.on_screen()
    for is_ligand in (
        (green > red + 0.2) & (green > blue + 0.1),
        (blue > green + 0.3) & (red > green),
    ):
        assert is_ligand.mean() > 0.002
    x, y = np.argwhere((blue > green + 0.3) & (red > green)).mean(axis=0) / red.shape
    assert (x, y) == pytest.approx((0.5, 0.5), abs=0.1)
    assert page.each("tr.picked td:first-child") == ["478"]


def test_the_page_explains_itself_sorts_and_saves_what_the_command_writes(show, path):
    page = show(path)
    page.check_layout()
    page.check_small_print(Path.cwd())
    assert not [text for text in page.each("th") if "_" in text or text.islower()]
    assert all(page.each("#list th button", "each.title")[1:])
    assert names(page) == ["good", MARKUP_NAME, "shifted"]
    page.choose("Coverage")
    assert names(page)[-1] == MARKUP_NAME
    for _ in range(2):  # A row with no value stays last, whichever way the others go.
        page.choose("Ligand RMSD (Å)")
        assert names(page)[-1] == MARKUP_NAME

    page.toggle("Reference")
    page.choose("shifted")
    assert page.count("[value=reference]:checked") == 0
    facts = {
        row[0]: row[1:] for row in page.each(".figures tr", "[...each.cells].map(c => c.innerText)")
    }
    row = dict(zip(page.each("#list th button"), page.each("[aria-current] td"), strict=True))
    assert (facts["TM-score"][0], facts["CAPRI class"][0]) == (row["TM-score"], "incorrect")
    assert facts["RMSD"][0] == f"{row['RMSD (Å)']} Å"
    assert "after a least-squares fit" in facts["RMSD"][1]
    assert "shown superposed for the best TM-score" in page.text("#facts")
    page.toggle("lDDT")
    assert page.text("#legend").startswith("over 0.9\n0.7–0.9\n0.5–0.7\n0.3–0.5\nunder 0.3")
    page.click_at(page.bar(0))
    assert page.each("tr.picked td:first-child") == ["A:B"]

    ranking = Path("ranking.tsv").read_text(encoding="utf-8").replace(f"{Path.cwd()}/", "")
    assert page.save("Ranking")[2].decode() == ranking
    assert atoms(page.save("Reference")[2]) == written_atoms("on/good.cif")
    contents, _, cif = page.save("Model, superposed")
    assert contents == "mmCIF: Cα atoms and ligands only"
    assert atoms(cif) == written_atoms("on/shifted.cif", lambda *k: k[2] == "CA" or k[1] == "478")
    page.choose(MARKUP_NAME)
    assert page.text(".name") == MARKUP_NAME
    assert "Ligands with no match in the model: 478" in page.text("#facts")


def test_each_model_is_listed_under_its_reference_and_drawn_while_there_is_room(
    show, command, monkeypatch
):
    write_campaign(Path(), n_backbones=2, n_predictions=2)
    Path("backbones/design_2.pdb").rename("backbones/design_2&amp;.pdb")
    Path("predictions/design_2").rename("predictions/design_2&amp;")
    line = "compare", "predictions", Path("backbones").resolve(), "--rmsd", "b=B@A", "--threads", 1
    command(*line, "--html", "report.html")
    page = show(Path("report.html"))
    references, models = page.each("#list tbody th"), names(page)
    assert sorted(references) == ["design_1.pdb", "design_2&amp;.pdb"]
    assert [name[:8] for name in models] == [name[:8] for name in references for _ in range(2)]
    assert "RMSD of b (Å)" in page.each("#list th button")
    for model in models[1::2]:
        page.choose(model)
        assert model[:8] in page.save("Reference")[1]

    monkeypatch.setattr(listing, "_MAX_SCENE_BYTES", 1)
    command(*line, "--html", "report.html")
    page = show(Path("report.html"))
    page.choose(models[1])
    assert page.box("#not-drawn")["height"] > page.box("#plot")["height"] == 0
    assert page.each("#files b") == ["Ranking"]
    page.choose(models[0])
    assert page.text("#viewer").count("needs WebGL") == 1
    assert page.count("#plot .bars")
