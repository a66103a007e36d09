import io
from pathlib import Path

import pytest
from comparing import decoys
from comparing.decoys import pdb_text
from comparison.samples import only, protease, translated
from report.html.test_pair_page import browser, show  # noqa: F401

from lovoalign_dfo.report.comparison import page as page_module

ODD_NAME = "<img src=x onerror=alert(1)>"


@pytest.fixture
def make_page(command):
    """Of a perfect model, one with chain B 12 Å off, and a decoy under an odd name."""

    def make():
        shifted = only(protease(), "A") + translated(only(protease(), "B"), 7)
        models = {"good": protease(), "shifted": shifted, ODD_NAME: decoys.decoy(protease(), 3)}
        for name, residues in models.items():
            Path(f"{name}.pdb").write_text(pdb_text(residues))
        command("compare", ".", "good.pdb", "--chain-mapping", "A:A", "--html", "report.html")
        return Path("report.html").read_text(encoding="utf-8")

    return make


def red_and_blue(page):
    """Their shares of the 3D view."""
    image = pytest.importorskip("matplotlib.image")
    red, green, blue = image.imread(io.BytesIO(page.locator("#viewer").screenshot())).T[:3]
    return (red > 3 * green).mean(), (blue > red + 0.2).mean()


def names(page):
    return page.locator("#ranking td:first-child").all_inner_texts()


def test_the_page_sorts_and_draws_the_chosen_model(show, make_page):  # noqa: F811
    page = show(make_page())
    assert names(page) == ["good", ODD_NAME, "shifted"]
    red, blue = red_and_blue(page)
    assert red < 0.002 < blue

    page.get_by_role("button", name="shifted").click()
    assert red_and_blue(page)[0] > 0.005
    assert "incorrect" in page.inner_text("#details")
    page.get_by_text("lDDT", exact=True).first.click()
    assert "over 0.9" in page.inner_text("#legend")
    assert red_and_blue(page)[0] < 0.002
    page.locator("#plot").hover(position={"x": 46, "y": 60})
    assert page.inner_text("#readout").startswith("model A:1 (P) and reference A:1 (P): ")
    assert page.locator("#plot .bars").count() > 1

    page.get_by_role("button", name="coverage").click()
    assert names(page)[-1] == ODD_NAME
    page.get_by_role("button", name="ligand_rmsd").click()
    assert names(page) == ["good", ODD_NAME, "shifted"]
    page.get_by_role("button", name="ligand_rmsd").click()
    assert names(page) == [ODD_NAME, "good", "shifted"]


def test_without_webgl_or_room_the_page_says_so(show, make_page, monkeypatch):  # noqa: F811
    monkeypatch.setattr(page_module, "_MAX_SCENE_BYTES", 1)
    page = show(make_page(), "HTMLCanvasElement.prototype.getContext = () => null")
    page.get_by_role("button", name="shifted").click()
    assert "only the best 1 " in page.inner_text("#not-drawn")
    assert page.locator("#plot").is_hidden()
    page.get_by_role("button", name="good").click()
    assert page.inner_text("#viewer").count("needs WebGL") == 1
    assert page.locator("#plot .bars").count() == 1
