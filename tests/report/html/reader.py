"""What a reader does with a page, and what they then see or have."""

import io
from pathlib import Path

import pytest

MARKUP_NAME = "<img src=x onerror=alert(1)>"
NO_WEBGL = """const real = HTMLCanvasElement.prototype.getContext;
HTMLCanvasElement.prototype.getContext = function (kind) {
  return kind === "2d" ? real.call(this, kind) : null;
};"""


def wait_until_drawn(page):
    page.wait_for_selector("main[aria-busy=false]")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()
    wait_until_drawn(page)


def toggle(page, text):
    page.locator(".chip").get_by_text(text, exact=True).click()


def save(page, label, frame=None):
    """By keyboard. Gives the button's small print, the file's name and its bytes."""
    buttons = (frame or page).locator("#files button")
    button = buttons.filter(has=(frame or page).get_by_text(label, exact=True))
    with page.expect_download() as download:
        button.press("Enter")
    content = Path(download.value.path()).read_bytes()
    return button.locator("small").inner_text(), download.value.suggested_filename, content


def colours(png):
    """The red, green and blue planes, from 0 to 1."""
    return pytest.importorskip("matplotlib.image").imread(io.BytesIO(png)).T[:3]


def on_screen(page, part="#viewer"):
    return colours(page.locator(part).screenshot())


def saved_picture(page, frame=None):
    _, name, png = save(page, "Picture", frame)
    assert name.endswith(".png")
    return colours(png)


def orange_and_blue(picture):
    """The shares of it that are clearly so."""
    warmth = picture[0] - picture[2]
    return (warmth > 0.2).mean(), (warmth < -0.2).mean()


def atoms(cif):
    """By Gemmi: each atom's position, under its model, chain, residue, residue name and name."""
    gemmi = pytest.importorskip("gemmi")
    block = gemmi.cif.read_string(cif.decode()).sole_block()
    return {
        (model.num, at.chain.name, str(at.residue.seqid), at.residue.name, at.atom.name): tuple(
            at.atom.pos.tolist()
        )
        for model in gemmi.make_structure_from_block(block)
        for at in model.all()
    }


def written_atoms(path, keep=lambda chain, residue_name, name: residue_name != "HOH"):
    every = atoms(Path(path).read_bytes())
    kept = {label: xyz for label, xyz in every.items() if keep(label[1], *label[3:])}
    assert kept
    return kept
