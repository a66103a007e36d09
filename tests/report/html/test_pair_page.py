from dataclasses import replace
from pathlib import Path

import gemmi
import numpy as np
import pytest
from report import handmade
from report.html.reader import (
    NARROW,
    atoms,
    colours,
    has_mark,
    orange_and_blue,
    written_atoms,
)

from lovoalign_dfo import read_structure
from lovoalign_dfo.alignment.result import ChainPair
from lovoalign_dfo.report.html import scene as ribbon
from lovoalign_dfo.report.html.frame import short_names, without_folders

FRONT_RESIDUE = "stage.sides[0].residues.toSorted((a, b) => position(b).z - position(a).z)[0]"


def test_a_picked_residue_stays_marked_in_every_view(show):
    target = handmade.helix("ACDEFGHIKLMNPQRSTVWY")
    mobile = replace(target, sequence="Y" * 20, coords=target.coords + np.array([0, 0, 0.5]))
    page = show(handmade.paired(mobile, target, [(k, k) for k in range(20)]).report("html"), True)
    unmarked = page.saved_picture()
    assert min(orange_and_blue(unmarked)) > 0.005
    assert not has_mark(unmarked)

    page.click_at(page.bar(9))
    page.hover_at((page.box("#viewer")["x"] + 5, page.box("#viewer")["y"] + 5))
    assert page.text("#readout") == "mobile A:10 (Y) and target A:10 (L): 0.50 Å"
    assert page.outlined_letters() == "YL"
    assert page.is_marked_in_plot(9)
    assert page.js("stage.viewer.label.text") == "Y A:10 / L A:10"
    assert has_mark(page.on_screen())
    assert has_mark(page.saved_picture())

    front = page.js(f"{FRONT_RESIDUE}.index")
    page.click_at(page.in_view(FRONT_RESIDUE))
    assert abs(page.js("selection.picked.index") - front) <= 1 < abs(front - 9)
    assert page.is_marked_in_plot(page.js("selection.picked.index"))
    page.hover_at((1, 1))  # A residue under the mouse is named even when nothing is picked.
    assert page.text("#readout").startswith("mobile A:")
    page.press("Escape")
    assert (page.text("#readout"), page.outlined_letters()) == ("", "")
    assert not has_mark(page.saved_picture())


def test_the_view_answers_to_touch_and_keys_and_fits_a_narrowed_window(show):
    page = show(handmade.hinged().report("html"), with_webgl=True)

    def camera():
        return page.js("stage.viewer.gl.getView()")

    front, at_first = page.js(f"{FRONT_RESIDUE}.index"), camera()
    page.touch([page.in_view(FRONT_RESIDUE)])
    assert abs(page.js("selection.picked.index") - front) <= 1
    page.tap_at(page.point_in("#clear"))
    x, y = page.point_in("#viewer")
    page.touch([(x - 20, y), (x - 60, y)], [(x + 20, y), (x + 60, y)])
    assert camera()[3] > at_first[3]  # nearer
    page.touch([(x, y), (x + 60, y)])
    assert camera()[4:] != at_first[4:]
    page.press("Home", on="#viewer")
    assert camera() == at_first
    page.press("ArrowUp", "Shift+ArrowLeft", "+")
    assert (np.array(camera()) != at_first)[[0, 3, 4]].all()

    page.resize((250, NARROW[1]))
    page.toggle("Reset view")
    assert camera()[3] < at_first[3]
    ends = [page.in_view(f"stage.sides[0].residues.at({k})")[0] for k in (0, -1)]
    assert page.box("#viewer")["left"] < min(ends) < max(ends) < page.box("#viewer")["right"]

    red, green, _ = page.saved_picture()
    assert (green - red > 0.3).mean() > 0.001  # the arrow, in the colour of body 2
    for part in "Mobile", "Axes":
        page.toggle(part)
    red, green, _ = picture = page.saved_picture()
    assert not (green - red > 0.3).any()
    assert orange_and_blue(picture)[0] == 0
    page.toggle("Unbent")
    assert orange_and_blue(page.saved_picture())[0] > 0.001


def test_a_small_match_opens_large_and_chosen_atoms_and_ligands_are_drawn(show, structures):
    whole = read_structure(structures / "1ldm_A.pdb:A:20-70")
    site = read_structure(structures / "1ldm_A.pdb:A:27-29", atom="N,CA,C")
    pairs = [(1, 7), (4, 8), (7, 9)]
    page = show(handmade.paired(site, whole, pairs).report("html"), with_webgl=True)
    red, _, blue = picture = page.saved_picture()
    assert (blue - red > 0.2).mean() < ((blue - red > 0.03) & (blue - red < 0.2)).mean()
    page.toggle("Ligands")
    in_focus, _ = orange_and_blue(page.saved_picture())
    assert orange_and_blue(picture)[0] > 1.1 * in_focus
    page.toggle("Focus on the match")
    assert in_focus > 3 * orange_and_blue(page.saved_picture())[0] > 0


def test_the_page_fits_both_windows_and_saves_what_the_command_writes(show, command, structures):
    inputs = f"{structures}/1hpv.pdb:B", f"{structures}/1ldm_A.pdb:A:1-90"
    command("align", *inputs, "-o", "moved.cif", "--fasta", "a.fasta", "--html", "a.html")
    page = show(Path("a.html"))
    page.check_layout()
    page.check_small_print(structures)
    _, name, fasta = page.save("Alignment")
    assert name == "1hpv_1ldm_A.fasta"
    assert fasta.decode() == Path("a.fasta").read_text().replace(f"{structures}/", "")

    contents, name, cif = page.save("Mobile, superposed")
    assert (contents, name) == ("mmCIF: only chain B and ligands, no water", "1hpv_mobile.cif")
    # The inhibitor has a chain of its own.
    assert atoms(cif) == written_atoms("moved.cif", lambda *at: at[0] != "A" and at[1] != "HOH")
    Path("target.cif").write_bytes(page.save("Target")[2])
    assert np.array_equal(*(read_structure(k).coords for k in ("target.cif:A:1-90", inputs[1])))


def test_without_webgl_the_plot_and_the_alignment_work_by_mouse_touch_and_keys(show):
    page = show(handmade.gapped().report("html"))
    assert "needs WebGL" in page.text("#viewer")
    assert "Picture" not in page.text("#files")
    assert "mmCIF: Cα atoms only" in page.text("#files")
    assert "by target length 6" in page.text(".figures")
    assert "left out: chains B" in page.text("#facts")
    assert page.each("#sequences [data-role]") == ["A:-1ACD-EF-53", "_:1AC-WEYK6"]
    _, _, three, six = page.each("#plot .bars", "each.getBBox().height")
    assert six == pytest.approx(2 * three, rel=0.01)

    page.click("[data-role=target] span span", "W")
    page.hover_at(page.point_in("[data-role=mobile] .band2"))
    assert page.text("#readout") == "mobile A:52A (E) and target _:4 (E): 3.00 Å"
    page.hover_at((1, 1))
    assert (page.text("#readout"), page.outlined_letters()) == ("target _:3 (W): unpaired", "W")
    page.tap_at(page.bar(1))
    assert page.outlined_letters() == "CC"
    page.touch([page.bar(k) for k in (1, 2, 3, 4)])
    assert page.outlined_letters() == "FY"
    page.press("Shift+ArrowLeft", "ArrowRight", "ArrowRight", on="#plot")
    assert page.text("#readout") == "mobile A:52 (D): unpaired"


def test_a_bent_structure_says_so_and_its_tables_share_the_selection(show):
    alignment = handmade.hinged()
    page = show(alignment.report("html"))
    page.press("Tab", "ArrowRight", "ArrowRight")
    assert "body 2" in page.text("#legend")
    contents, _, cif = page.save("Mobile, superposed")
    title = gemmi.cif.read_string(cif.decode()).sole_block().find_value("_struct.title")
    for text in page.text("#facts"), contents, title.lower():
        assert "bent onto the target body by body" in text
    # Both are made to fit exactly, each body by its own motion.
    assert np.array([*atoms(cif).values()]) == pytest.approx(alignment.target.coords, abs=1e-3)

    page.click_at(page.bar(15))
    assert page.each("tr.picked td:first-child") == ["2", "2"]  # its body, and that body's motion
    assert "40.0" in page.each("tr.picked")[1]
    page.click("[data-part] button", "1")
    assert [page.is_marked_in_plot(k) for k in (0, 11, 12)] == [True, True, False]
    assert "".join(page.each("[data-role=target] .picked")) == "ACDEFGHIKLMN"
    page.click("[data-part] button", "A:12")  # the hinge
    assert page.text("#readout").startswith("mobile A:13 (P)")


def test_each_of_many_chains_has_its_own_colour(show):
    names = "ABCDEFGHIJKLMN"
    both = handmade.helix("ACD" * len(names), chains=np.repeat(list(names), 3).tolist())
    mapping = tuple(ChainPair(name, name, 3, 0.0, 1.0, 1.0) for name in names)
    pairs = [(k, k) for k in range(len(both))]
    alignment = handmade.paired(both, both, pairs, mode="complex", chain_mapping=mapping)
    page = show(alignment.report("html"))
    page.toggle("Chain")
    assert len(set(page.style("#legend i", "backgroundColor"))) == len(names)
    page.click_at(page.bar(22))
    assert page.each("tr.picked td:first-child") == ["H"]


def test_names_stay_text_in_the_page(show):
    page = show(handmade.with_hostile_names().report("html"))
    assert page.each(".name", "each.textContent")[0] == handmade.HOSTILE.replace("\n", "\\n")
    assert (page.count("script:not(#probe)"), page.count("img")) == (3, 0)
    page.press("Home", on="#plot")
    assert page.text("#readout").startswith("mobile </script>:1")
    assert {label[1] for label in atoms(page.save("Target")[2])} == {"</script>", "=a;b'"}


def test_an_id_that_mmcif_cannot_hold_costs_only_its_button(show):
    odd = handmade.helix("A", chains=["'a' \"b\""])
    page = show(handmade.paired(odd, handmade.helix("CD"), []).report("html"))
    assert "mmCIF format cannot hold the name" in page.text("#files :disabled")
    assert len(atoms(page.save("Target")[2])) == 2


def test_a_notebook_shows_the_same_view_and_saves(show):
    from scripts.manual.browsers import wait_for

    alignment = handmade.gapped()
    cell = f"{alignment._repr_html_()}<button id=next>Next cell</button>"
    page = show(f'<meta charset="utf-8"><title>Notebook</title>{cell}')
    wait_for(lambda: min(orange_and_blue(colours(page.browser.screenshot()))) > 0.002, "colours")
    page.press("Shift+Tab", on="#next")  # to the footer
    page.press("Shift+Tab", "Enter")
    assert page.browser.take_download()[1].decode() == alignment.report("fasta")


def test_files_keep_only_the_folders_that_tell_them_apart():
    paths = "/home/me/open/model.pdb", "/home/me/closed/model.pdb", "../other.cif", "model.pdb", "."
    assert list(short_names(paths).values()) == [
        *["open/model.pdb", "closed/model.pdb", "other.cif", "model.pdb", "."]
    ]
    assert list(short_names(["/home/me/a.pdb"] * 2).values()) == ["a.pdb"]
    assert without_folders("/home/me/runs/ and 2 more") == "runs/ and 2 more"


def test_ribbons_follow_the_geometry(structures):
    helix = handmade.helix("A" * 12)
    assert ribbon.secondary_structure(helix) == "c" + "h" * 10 + "c"
    assert ribbon.piece_numbers(helix.take([0, 1, 2, 9, 10])).tolist() == [0, 0, 0, 1, 1]
    # HIV-1 protease is all strands but for one helix, at residues 87 to 93.
    letters = np.array(list(ribbon.secondary_structure(read_structure(structures / "1hpv.pdb"))))
    assert set() < set(np.flatnonzero(letters == "h") + 1) <= set(range(86, 95))
    assert (letters == "s").mean() > 0.3
