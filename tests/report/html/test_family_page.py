from pathlib import Path

import numpy as np
import pytest
from multiple.families import family
from report.html.reader import (
    MARKUP_NAME,
    NO_WEBGL,
    atoms,
    on_screen,
    save,
    saved_picture,
    toggle,
    written_atoms,
)

from lovoalign_dfo import align_multiple
from lovoalign_dfo.multiple import page as module
from lovoalign_dfo.report.html import saving


@pytest.fixture(scope="module")
def result():
    names = [f"</script>{MARKUP_NAME}", "b", "c", "d"]
    return align_multiple(dict(zip(names, family(4, 90)[0], strict=True)))


def test_a_column_picked_in_one_view_shows_in_the_others(show, result):
    page = show(module.family_page(result))
    page.set_viewport_size({"width": 700, "height": 900})
    view_before, sheet_before = on_screen(page), on_screen(page, "#sheet")
    column = int(np.flatnonzero(result.occupancy < 1)[0])
    page.click("#sheet", position={"x": page.evaluate(f"view.sheet.left({column + 0.5})"), "y": 50})
    present = np.count_nonzero(result.columns[:, column] >= 0)
    assert page.inner_text("#picked").startswith(f"Column {column + 1}: {present} of 4 members")
    assert page.locator("#members .absent").count() == 4 - present
    assert abs(on_screen(page) - view_before).max() > 0.5
    assert abs(on_screen(page, "#sheet") - sheet_before)[:, 5:100, 5:-5].max() > 0.3  # the tree

    # The residue nearest to the eye, which no other hides
    nearest, place = page.evaluate("""() => {
      scrollTo(0, 0);
      const residues = view.drawn.flatMap((side) => side.residues);
      const front = residues.sort((a, b) => position(b).z - position(a).z)[0];
      return [front.column, view.stage.viewer.gl.modelToScreen(position(front))];
    }""")
    page.mouse.click(place["x"], place["y"])
    assert abs(page.evaluate("view.picked") - nearest) <= 1 < abs(column - nearest)


def test_the_page_shows_ligands_and_saves_what_the_command_writes(show, command, structures):
    command(
        "multiple", structures / "1ldm_A.pdb", structures / "1bdm_A.pdb", "--html", "a.html",
        "-o", "a.fasta", "--tree", "a.nwk", "--member-table", "a.tsv", "--superposed-file", "a.cif",
    )  # fmt: skip
    page = show(Path("a.html").read_text(encoding="utf-8"))
    for label, path in {"Alignment": "a.fasta", "Tree": "a.nwk", "Table": "a.tsv"}.items():
        assert save(page, label)[2] == Path(path).read_bytes()
    contents, _, cif = save(page, "Members, superposed")
    assert contents == "mmCIF: only the aligned chains and any ligands, no water"
    assert atoms(cif) == written_atoms("a.cif")
    with_ligands = saved_picture(page)
    toggle(page, "Ligands")
    assert abs(saved_picture(page) - with_ligands).max() > 0.3


def test_members_beyond_the_allowance_keep_their_c_alphas(show, structures, monkeypatch):
    monkeypatch.setattr(saving, "_MAX_WHOLE_RESIDUES", 400)
    pair = align_multiple([structures / "1ldm_A.pdb", structures / "1bdm_A.pdb"])
    contents, _, cif = save(show(module.family_page(pair), NO_WEBGL), "Members, superposed")
    assert contents.endswith("1 of them with Cα atoms only")
    assert {(model, name == "CA") for model, *_, name in atoms(cif)} == {
        *[(1, True), (1, False), (2, True)]
    }


def test_names_stay_text_and_the_sheet_works_without_webgl(show, result, monkeypatch):
    monkeypatch.setattr(module, "_MAX_DRAWN_MEMBERS", 2)
    page = show(module.family_page(result), NO_WEBGL)
    assert result.names[0] in page.inner_text("#members")
    assert "needs WebGL" in page.inner_text("#viewer")
    assert page.inner_text("#sample").startswith("2 members are drawn")
    for _ in range(8):
        page.press("#sheet", "Shift+ArrowRight")
    assert page.inner_text("#picked").startswith("Column 80:")
    assert page.evaluate("view.sheet.element.scrollLeft") > 0
    page.click("#sheet", position={"x": 80, "y": 48})
    assert page.locator("#members :checked").count() == 1
    for key in ("ArrowDown", "Space"):
        page.press("#members [tabindex='0']", key)
    assert page.locator("#members :checked").count() == 2

    contents, _, cif = save(page, "2 of 4 members, superposed")
    assert contents == "mmCIF: Cα atoms only"
    saved = atoms(cif)
    first, last = sorted({label[0] for label in saved})
    expected = [
        result.transforms[k - 1].apply(result.structures[k - 1].coords) for k in (first, last)
    ]
    assert np.array([*saved.values()]) == pytest.approx(np.concatenate(expected), abs=1e-3)
