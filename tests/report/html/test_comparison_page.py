from pathlib import Path

import pytest
from comparison.samples import only, protease, translated
from report.html.reader import (
    MARKUP_NAME,
    NO_WEBGL,
    atoms,
    on_screen,
    press,
    save,
    saved_picture,
    toggle,
    written_atoms,
)
from support import decoys
from support.campaign import write_campaign
from support.decoys import pdb_text

from lovoalign_dfo.report.html import listing


@pytest.fixture
def make_page(command):
    """Of a perfect model, one with chain B 12 Å off, and a decoy under an odd name."""

    def make():
        shifted = only(protease(), "A") + translated(only(protease(), "B"), 7)
        models = {"good": protease(), "shifted": shifted, MARKUP_NAME: decoys.decoy(protease(), 3)}
        for name, residues in models.items():
            Path(f"{name}.pdb").write_text(pdb_text(residues))
        outputs = "--html", "report.html", "-o", "ranking.tsv", "--superposed", "on"
        command("compare", ".", "good.pdb", "--chain-mapping", "A:A", *outputs)
        return Path("report.html").read_text(encoding="utf-8")

    return make


def red_and_blue(picture):
    """Their shares of it."""
    red, green, blue = picture
    return (red > 3 * green).mean(), (blue > red + 0.2).mean()


def names(page):
    return page.locator(".row button").all_inner_texts()


def test_the_page_sorts_and_draws_the_chosen_model(show, make_page):
    page = show(make_page())
    assert names(page) == ["good", MARKUP_NAME, "shifted"]
    red, blue = red_and_blue(on_screen(page))
    assert red < 0.002 < blue

    press(page, "shifted")
    assert red_and_blue(saved_picture(page))[0] > 0.005
    assert "incorrect" in page.inner_text("#details")
    toggle(page, "lDDT")
    assert page.inner_text("#legend").startswith("over 0.9\n0.7–0.9\n0.5–0.7\n0.3–0.5\nunder 0.3")
    assert red_and_blue(on_screen(page))[0] < 0.002
    page.locator("#plot").hover(position={"x": 44.5, "y": 60})
    assert page.inner_text("#readout").startswith("model A:1 (P) and reference A:1 (P): ")
    assert page.locator("#plot .bars").count() > 1

    press(page, "coverage")
    assert names(page)[-1] == MARKUP_NAME
    press(page, "ligand_rmsd")
    assert names(page) == ["good", MARKUP_NAME, "shifted"]
    press(page, "ligand_rmsd")
    assert names(page) == [MARKUP_NAME, "good", "shifted"]


def test_the_page_saves_what_the_command_writes(show, make_page):
    page = show(make_page(), NO_WEBGL)
    toggle(page, "Reference")
    press(page, "shifted")
    assert not page.is_checked("[value=reference]")
    assert save(page, "Ranking")[2] == Path("ranking.tsv").read_bytes()
    assert atoms(save(page, "Reference")[2]) == written_atoms("on/good.cif")

    press(page, MARKUP_NAME)
    assert page.locator(".name").first.inner_text() == MARKUP_NAME
    contents, name, cif = save(page, "Model, superposed")
    assert contents == "mmCIF: Cα atoms and ligands only"
    written = Path("on", name.replace("_model", ""))
    assert atoms(cif) == written_atoms(written, lambda *at: at[2] == "CA" or at[1] == "LIG")


def test_without_room_the_page_says_so(show, make_page, monkeypatch):
    monkeypatch.setattr(listing, "_MAX_SCENE_BYTES", 1)
    page = show(make_page(), NO_WEBGL)
    press(page, "shifted")
    assert page.locator("#not-drawn").is_visible()
    assert page.locator("#plot").is_hidden()
    assert page.locator("#files b").all_inner_texts() == ["Ranking"]
    press(page, "good")
    assert page.inner_text("#viewer").count("needs WebGL") == 1
    assert page.locator("#plot .bars").count() == 1


def test_each_model_is_listed_under_its_reference_and_drawn_on_it(show, command):
    write_campaign(Path(), n_backbones=2, n_predictions=2)
    Path("backbones/design_2.pdb").rename("backbones/design_2&amp;.pdb")
    Path("predictions/design_2").rename("predictions/design_2&amp;")
    command("compare", "predictions", "backbones", "--rmsd", "b=B@A", "--html", "report.html")
    page = show(Path("report.html").read_text(encoding="utf-8"), NO_WEBGL)
    groups = {
        Path(group.locator("th").inner_text()).stem: group.locator("button").all_inner_texts()
        for group in page.locator("#list tbody").all()
    }
    assert groups.keys() == {"design_1", "design_2&amp;"}
    for reference, models in groups.items():
        assert [name[:8] for name in models] == [reference[:8]] * 2
        press(page, models[1])
        assert reference[:8] in save(page, "Reference")[1]
