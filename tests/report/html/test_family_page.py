from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from multiple.families import family
from report.html.reader import MARKUP_NAME, atoms, has_mark, model_names, written_atoms
from support.complexes import chain_of, random_sequence

from lovoalign_dfo import align_multiple
from lovoalign_dfo.multiple import page as module
from lovoalign_dfo.report.html import saving

TICKS = "#members tbody input"


@pytest.fixture(scope="module")
def result():
    """Fourteen members, of which a third have a sequence of their own."""
    names = [f"</script>{MARKUP_NAME}", *"bcdefghijklmn"]
    members = {}
    for k, (coords, kept) in enumerate(zip(*family(len(names), 40), strict=True)):
        letters = np.array(list(random_sequence(40, k % 3 == 0)))[kept]
        members[names[k]] = replace(chain_of(coords, "".join(letters)), name=names[k])
    return align_multiple(members, threads=1)


def click_in_sheet(page, column):
    page.point_in("#sheet")
    box, margin = page.box("#sheet"), page.js("byId('sheet').clientWidth * (1 / 6 + 1 / 4)")
    page.click_at((box["x"] + margin + 11 * (column + 0.5), box["y"] + 48))


def test_a_column_picked_in_one_view_shows_in_the_others(show, result, monkeypatch):
    monkeypatch.setattr(module, "_MAX_DRAWN_MEMBERS", 2)
    page = show(module.family_page(result), with_webgl=True)
    assert "2 members are drawn" in page.text("#beside")
    sheet_before = page.on_screen("#sheet")
    click_in_sheet(page, 8)
    present = np.count_nonzero(result.columns[:, 8] >= 0)
    assert page.text("#readout").startswith(f"Column 9: {present} of 14 members")
    assert page.count("#members .absent") == 14 - present
    assert abs(page.on_screen("#sheet") - sheet_before).max() > 0.3
    assert page.is_marked_in_plot(8)
    page.hover_at((1, 1))
    assert has_mark(page.saved_picture())

    front = (
        "stage.sides.flatMap((k) => k.residues).sort((a, b) => position(b).z - position(a).z)[0]"
    )
    page.click_at(page.in_view(front))
    assert abs(page.js(f"selection.picked.index - {front}.place.index")) <= 1
    page.hover_at((1, 1))
    page.press("Escape")
    assert set(page.each("#readout, #members .residue")) == {""}
    assert not has_mark(page.saved_picture())


def test_conservation_shows_and_the_ticked_members_differ_and_are_saved(show, result):
    page = show(module.family_page(result))
    page.check_layout()
    shown = [name.strip() for name in page.each("#members tbody label")]
    assert sorted(shown) == sorted(result.names)
    assert shown != result.names

    page.toggle("Conservation")
    assert page.text("#plotted") == "Conservation along the alignment"
    page.press("End", "Shift+ArrowLeft", on="#sheet")
    assert page.js("byId('sheet').scrollLeft") > 0
    ((_, commonest),) = Counter(row[-11] for row in result.rows if row[-11] != "-").most_common(1)
    assert f"conservation {commonest / 14:.3f}" in page.text("#readout")
    assert commonest < 14

    assert len(set(page.style(TICKS, "accentColor"))) == 14
    page.point_in("#sheet")
    page.tap_at((page.box("#sheet")["x"] + 80, page.box("#sheet")["y"] + 48))  # the first name
    page.press(*["ArrowDown"] * 7, " ", "End", " ", on=TICKS)
    assert len(set(page.style(f"{TICKS}:checked", "accentColor"))) == 3
    contents, _, cif = page.save("Members, superposed")
    assert contents.endswith("Cα atoms only")
    ticked = [result.names.index(shown[k]) for k in (0, 7, 13)]
    assert model_names(cif) == {n: result.safe_names[k] for n, k in enumerate(ticked, start=1)}
    expected = [result.transforms[k].apply(result.structures[k].coords) for k in ticked]
    assert np.array([*atoms(cif).values()]) == pytest.approx(np.concatenate(expected), abs=1e-3)


def test_the_page_saves_what_the_command_writes(show, command, structures, monkeypatch):
    monkeypatch.setattr(saving, "_MAX_WHOLE_RESIDUES", 150)
    command(
        "multiple", structures / "1hpv.pdb", "--html", "a.html", "-o", "a.fasta", "--tree", "a.nwk",
        "--member-table", "a.tsv", "--superposed-file", "a.cif",
    )  # fmt: skip
    page = show(Path("a.html"))
    page.check_small_print(structures)
    for label, path in {"Alignment": "a.fasta", "Tree": "a.nwk", "Table": "a.tsv"}.items():
        assert page.save(label)[2] == Path(path).read_bytes()
    contents, _, cif = page.save("Members, superposed")
    assert contents.endswith("any ligands, no water; 1 with Cα atoms only")
    saved, written = atoms(cif), written_atoms("a.cif")
    assert saved.items() <= written.items()
    kinds = {(model, chain, name == "CA") for model, chain, _, _, name in saved if chain}
    assert kinds == {(1, "A", True), (1, "A", False), (2, "B", True)}
    assert "478" in {label[3] for label in saved}
