from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from report import handmade
from report.html.reader import (
    NO_WEBGL,
    atoms,
    on_screen,
    orange_and_blue,
    save,
    saved_picture,
    toggle,
    written_atoms,
)

from lovoalign_dfo import read_structure
from lovoalign_dfo.report.html import scene as ribbon


def drawn(page):
    return orange_and_blue(on_screen(page))


def test_page_draws_both_structures_and_switches_colours(show, structures):
    page = show(handmade.protease_chains(structures).report("html"))
    assert min(drawn(page)) > 0.01
    toggle(page, "Ligands")
    assert not page.is_checked("#focus")

    toggle(page, "Target")
    orange, blue = drawn(page)
    assert orange > 0.01
    assert blue == 0

    # The two chains lie within 2 Å of each other, and close pairs are blue.
    toggle(page, "Distance")
    orange, blue = drawn(page)
    assert orange < 0.001
    assert blue > 0.01


def test_page_saves_what_the_command_writes(show, command, structures):
    inputs = f"{structures}/1hpv.pdb:B", structures / "1ldm_A.pdb"
    outputs = "-o", "moved.cif", "--fasta", "a.fasta", "--html", "a.html"
    command("align", *inputs, *outputs)
    page = show(Path("a.html").read_text(encoding="utf-8"))
    assert save(page, "Alignment")[2] == Path("a.fasta").read_bytes()

    contents, name, cif = save(page, "Mobile, superposed")
    assert (contents, name) == ("mmCIF: only chain B and ligands, no water", "1hpv_mobile.cif")
    # The inhibitor has a chain of its own.
    assert atoms(cif) == written_atoms("moved.cif", lambda *at: at[0] != "A" and at[1] != "HOH")
    Path("target.cif").write_bytes(save(page, "Target")[2])
    assert np.array_equal(read_structure("target.cif").coords, read_structure(inputs[1]).coords)
    assert orange_and_blue(saved_picture(page)) == pytest.approx(drawn(page), rel=0.2)


def test_a_small_match_opens_large_with_the_rest_faint(show, structures):
    whole = replace(read_structure(structures / "1ldm_A.pdb"), _source=None)
    pairs = [(index, index + 300) for index in range(25)]
    page = show(handmade.paired(whole.take(slice(300, 325)), whole, pairs).report("html"))
    toggle(page, "Mobile")
    red, _, blue = on_screen(page)
    assert (blue - red > 0.2).mean() < ((blue - red > 0.03) & (blue - red < 0.2)).mean()
    toggle(page, "Mobile")
    toggle(page, "Target")
    in_focus, _ = drawn(page)
    toggle(page, "Focus on the match")
    assert in_focus > 3 * drawn(page)[0] > 0


def test_page_draws_ligands(show, structures):
    site = read_structure(structures / "1ldm_A.pdb:A:25-32")
    page = show(handmade.paired(site, site, [(k, k) for k in range(8)]).report("html"))
    with_nad = sum(drawn(page))
    toggle(page, "Ligands")
    assert with_nad > 1.1 * sum(drawn(page)) > 0


def test_page_works_by_keyboard(show):
    page = show(handmade.hinged().report("html"))
    for key in ("Tab", "ArrowRight", "ArrowRight"):
        page.keyboard.press(key)
    assert "body 2" in page.inner_text("#legend")
    for key in ("Tab", "Tab", "Space", "Tab"):
        page.keyboard.press(key)
    assert not page.is_checked("[value=target]")
    assert page.locator("#keys").is_visible()
    at_first = on_screen(page)
    for key in ("ArrowUp", "Shift+ArrowLeft", "+"):
        page.keyboard.press(key)
        assert abs(on_screen(page) - at_first).mean() > 0.005
        page.keyboard.press("Home")
    assert np.array_equal(on_screen(page), at_first)
    for key in ("End", "Shift+ArrowLeft", "ArrowRight"):
        page.press("#plot", key)
    assert page.inner_text("#readout") == "mobile A:11 (M) and target A:11 (M): 0.00 Å"


def test_the_axis_and_the_unbent_structure_can_be_shown(show):
    page = show(handmade.hinged().report("html"))
    assert "40.0" in page.locator("section", has_text="Motions against body 1").inner_text()
    toggle(page, "Mobile")
    toggle(page, "Target")
    red, green, _ = picture = saved_picture(page)
    assert (green - red > 0.3).mean() > 0.001  # the arrow, in the colour of body 2
    assert orange_and_blue(picture)[0] == 0
    toggle(page, "Axes")
    toggle(page, "Unbent")
    red, green, _ = picture = saved_picture(page)
    assert not (green - red > 0.3).any()
    assert orange_and_blue(picture)[0] > 0.001


def test_without_webgl_the_page_shows_scores_sequences_and_distances(show):
    page = show(handmade.gapped().report("html"), NO_WEBGL)
    assert "needs WebGL" in page.inner_text("#viewer")
    assert "Picture" not in page.inner_text("#files")
    assert "mmCIF: Cα atoms only" in page.inner_text("#files")
    assert "by target length 6" in page.inner_text(".figures")
    assert "left out: chains B" in page.inner_text("#facts")
    assert page.locator("#sequences [data-role]").all_inner_texts() == [
        "A:-1ACD-EF-53",
        "_:1AC-WEYK6",
    ]
    bars = page.locator("#plot .bars").all()
    _, _, three, six = (bar.bounding_box()["height"] for bar in bars)
    assert six == pytest.approx(2 * three, rel=0.01)
    page.hover("[data-role=mobile] .band2")
    assert page.inner_text("#readout") == "mobile A:52A (E) and target _:4 (E): 3.00 Å"


@pytest.mark.parametrize(
    ("make", "scheme", "legend", "heading"),
    [
        (handmade.hinged, "Body", "body 2", "Hinges"),
        (handmade.swapped_chains, "Chain", "B on X", "Chain mapping"),
    ],
)
def test_page_colours_by_body_or_chain(show, make, scheme, legend, heading):
    alignment = make()
    page = show(alignment.report("html"), NO_WEBGL)
    toggle(page, scheme)
    assert legend in page.inner_text("#legend")
    assert heading in page.locator("h2").all_inner_texts()
    # Both are made to fit exactly, each body by its own motion.
    moved = np.array([*atoms(save(page, "Mobile, superposed")[2]).values()])
    assert moved == pytest.approx(alignment.target.coords[alignment.pairs[:, 1]], abs=1e-3)


def test_page_draws_lone_residues_and_all_atoms(show, structures):
    for alignment in (handmade.unpaired(), handmade.protease_chains(structures, atom="backbone")):
        assert max(drawn(show(alignment.report("html")))) > 0


def test_names_stay_text_in_the_page(show):
    page = show(handmade.with_hostile_names().report("html"), NO_WEBGL)
    assert page.locator(".name").first.text_content() == handmade.HOSTILE.replace("\n", "\\n")
    assert page.locator("script").count() == 3
    assert page.locator("img").count() == 0
    page.press("#plot", "Home")
    assert page.inner_text("#readout").startswith("mobile </script>:1")
    assert {label[1] for label in atoms(save(page, "Target")[2])} == {"</script>", "=a;b'"}


def test_an_id_that_mmcif_cannot_hold_costs_only_its_button(show):
    odd = handmade.helix("ACDE", chains=["'a' \"b\""] * 4)
    page = show(handmade.paired(odd, handmade.helix("ACDE"), [(0, 0)]).report("html"), NO_WEBGL)
    assert "mmCIF format cannot hold the name" in page.inner_text("#files :disabled")
    assert len(atoms(save(page, "Target")[2])) == 4


def test_notebook_shows_the_same_view_and_saves(show):
    cell = handmade.gapped()._repr_html_()
    page = show(f'<meta charset="utf-8"><link rel="icon" href="data:,">{cell}')
    assert min(orange_and_blue(saved_picture(page, page.frames[-1]))) > 0.001
    assert save(page, "Alignment", page.frames[-1])[2].decode() == handmade.gapped().report("fasta")


def test_ribbons_follow_the_geometry(structures):
    helix = handmade.helix("A" * 12)
    assert ribbon.secondary_structure(helix) == "c" + "h" * 10 + "c"
    assert ribbon.piece_numbers(helix.take([0, 1, 2, 9, 10])).tolist() == [0, 0, 0, 1, 1]
    # HIV-1 protease is all strands but for one helix, at residues 87 to 93.
    letters = np.array(list(ribbon.secondary_structure(read_structure(structures / "1hpv.pdb"))))
    assert set() < set(np.flatnonzero(letters == "h") + 1) <= set(range(86, 95))
    assert (letters == "s").mean() > 0.3
