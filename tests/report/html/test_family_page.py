import io

import numpy as np
import pytest
from multiple.families import family
from report.html.test_pair_page import browser, show  # noqa: F401

from lovoalign_dfo import align_multiple
from lovoalign_dfo.report.html import family_page as module

MARKUP_NAME = "</script><img src=x onerror=alert(1)>"
NO_WEBGL = """const real = HTMLCanvasElement.prototype.getContext;
HTMLCanvasElement.prototype.getContext = function (kind) {
  return kind === "2d" ? real.call(this, kind) : null;
};"""


@pytest.fixture(scope="module")
def result():
    return align_multiple(dict(zip([MARKUP_NAME, "b", "c", "d"], family(4, 90)[0], strict=True)))


def picked_pixels(page, part):
    """Which pixels of this part of the page have the colour of the picked column."""
    image = pytest.importorskip("matplotlib.image")
    red, green, blue = image.imread(io.BytesIO(page.locator(part).screenshot())).T[:3]
    return (red - green > 0.3) & (blue - green > 0.15)


def test_a_column_picked_in_one_view_shows_in_the_others(show, result):  # noqa: F811
    page = show(module.family_page(result))
    assert not picked_pixels(page, "#viewer").any()
    assert not picked_pixels(page, "#sheet").any()
    column = int(np.flatnonzero(result.occupancy < 1)[0])
    page.click("#sheet", position={"x": page.evaluate(f"sheet.left({column + 0.5})"), "y": 50})
    present = np.count_nonzero(result.columns[:, column] >= 0)
    assert page.inner_text("#picked").startswith(f"Column {column + 1}: {present} of 4 members")
    assert page.locator("#members .absent").count() == 4 - present
    assert picked_pixels(page, "#viewer").any()
    assert picked_pixels(page, "#sheet")[:120].any()  # the tree

    # The residue nearest to the eye, which no other hides
    nearest, place = page.evaluate("""() => {
      const front = Object.values(residues).flat().sort((a, b) => position(b).z - position(a).z)[0];
      return [front.column, molecules.viewer.modelToScreen(position(front))];
    }""")
    page.mouse.click(place["x"], place["y"])
    assert abs(page.evaluate("sheet.picked") - nearest) <= 1 < abs(column - nearest)


def test_names_stay_text_and_the_sheet_works_without_webgl(show, result, monkeypatch):  # noqa: F811
    monkeypatch.setattr(module, "_MAX_DRAWN_MEMBERS", 2)
    page = show(module.family_page(result), NO_WEBGL)
    assert MARKUP_NAME in page.inner_text("#members")
    assert "needs WebGL" in page.inner_text("#viewer")
    assert page.inner_text("#sample").startswith("2 members are drawn")
    page.focus("#sheet")
    for _ in range(80):
        page.keyboard.press("ArrowRight")
    assert page.inner_text("#picked").startswith("Column 80:")
    assert page.evaluate("sheet.element.scrollLeft") > 0
    page.click("#sheet", position={"x": 200, "y": 48})
    assert page.locator("#members :checked").count() == 1
