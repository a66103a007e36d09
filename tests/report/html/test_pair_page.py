import io
import shutil

import numpy as np
import pytest
from report import handmade

from lovoalign_dfo import read_structure
from lovoalign_dfo.report.html import ribbon


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (executable := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=executable, args=["--enable-unsafe-swiftshader"]
        )


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page with no network; any error, dialog or request fails the test."""
    context = browser.new_context(offline=True, viewport={"width": 1000, "height": 950})
    context.set_default_timeout(90_000)
    faults = []

    def show(markup, first_script=""):
        (tmp_path / "page.html").write_text(markup, encoding="utf-8")
        page = context.new_page()
        page.add_init_script(first_script)
        page.on("console", lambda note: note.type == "error" and faults.append(note.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda asked: asked.url.startswith("file:") or faults.append(asked.url))
        page.goto((tmp_path / "page.html").as_uri())
        return page

    yield show
    context.close()
    assert faults == []


def drawn(page):
    """The shares of the 3D view that are clearly orange and clearly blue."""
    image = pytest.importorskip("matplotlib.image")
    pixels = image.imread(io.BytesIO(page.locator("#viewer").screenshot()))
    warmth = pixels[..., 0] - pixels[..., 2]
    return (warmth > 0.2).mean(), (warmth < -0.2).mean()


def test_page_draws_both_structures_and_switches_colours(show, structures):
    page = show(handmade.protease_chains(structures).report("html"))
    orange, blue = drawn(page)
    assert min(orange, blue) > 0.01

    page.uncheck("[name=shown][value=target]")
    orange, blue = drawn(page)
    assert orange > 0.01
    assert blue == 0

    # The two chains lie within 2 Å of each other, and close pairs are blue.
    page.click("label:has([value=distance])")
    orange, blue = drawn(page)
    assert orange < 0.001
    assert blue > 0.01


def test_page_draws_ligands(show, structures):
    site = read_structure(structures / "1ldm_A.pdb:A:25-32")
    page = show(handmade.paired(site, site, [(0, 0)]).report("html"))
    with_nad = sum(drawn(page))
    page.click("#ligand-choice")
    assert with_nad > 1.1 * sum(drawn(page)) > 0


def test_page_shows_scores_sequences_and_distances(show):
    page = show(handmade.gapped().report("html"))
    assert "by target length 6" in page.inner_text(".figures")
    assert "left out: chains B" in page.inner_text(".facts")
    assert page.locator("#sequences [data-role]").all_inner_texts() == [
        "A:-1ACD-EF-53",
        "_:1AC-WEYK6",
    ]
    bars = page.locator("#plot .bars").all()
    _, _, three, six = (bar.bounding_box()["height"] for bar in bars)
    assert six == pytest.approx(2 * three, rel=0.01)
    page.hover("[data-role=mobile] [data-index='3']")
    assert page.inner_text("#readout") == "mobile A:52A (E) and target _:4 (E): 3.00 Å"


@pytest.mark.parametrize(
    ("make", "legend", "heading"),
    [(handmade.hinged, "body 2", "Hinges"), (handmade.swapped_chains, "B on X", "Chain mapping")],
)
def test_page_colours_by_body_or_chain(show, make, legend, heading):
    page = show(make().report("html"))
    page.click("#group-choice")
    assert legend in page.inner_text("#legend")
    assert heading in page.locator("h2").all_inner_texts()


def test_page_draws_lone_residues_and_all_atoms(show, structures):
    for alignment in (handmade.unpaired(), handmade.protease_chains(structures, atom="backbone")):
        assert max(drawn(show(alignment.report("html")))) > 0


def test_names_stay_text_in_the_page(show):
    page = show(handmade.with_hostile_names().report("html"))
    assert page.locator(".name").first.text_content() == handmade.HOSTILE.replace("\n", "\\n")
    assert page.locator("script").count() == 3
    assert page.locator("img").count() == 0
    page.hover("[data-role=mobile] [data-index='0']")
    assert page.inner_text("#readout").startswith("mobile </script>:1")


def test_page_without_webgl_says_so_and_shows_the_rest(show):
    without_webgl = "HTMLCanvasElement.prototype.getContext = () => null"
    page = show(handmade.gapped().report("html"), without_webgl)
    assert "needs WebGL" in page.inner_text("#viewer")
    assert page.locator("#plot .bars").count() == 4


def test_notebook_shows_the_same_view(show, structures):
    cell = handmade.protease_chains(structures)._repr_html_()
    page = show(f'<meta charset="utf-8"><link rel="icon" href="data:,">{cell}')
    assert min(drawn(page.frame_locator("iframe"))) > 0.01


def test_ribbons_follow_the_geometry(structures):
    helix = handmade.helix("A" * 12)
    assert ribbon.secondary_structure(helix) == "c" + "h" * 10 + "c"
    assert ribbon.piece_numbers(helix.take([0, 1, 2, 9, 10])).tolist() == [0, 0, 0, 1, 1]
    # HIV-1 protease is all strands but for one helix, at residues 87 to 93.
    letters = np.array(list(ribbon.secondary_structure(read_structure(structures / "1hpv.pdb"))))
    assert set() < set(np.flatnonzero(letters == "h") + 1) <= set(range(86, 95))
    assert (letters == "s").mean() > 0.3
