"""What a reader does with a page, and what they then see or have."""

import io
import json
from pathlib import Path

import numpy as np
import pytest

MARKUP_NAME = "<img src=x onerror=alert(1)>"
WIDE, NARROW = (1366, 768), (400, 800)  # pixels
NO_WEBGL = """const real = HTMLCanvasElement.prototype.getContext;
HTMLCanvasElement.prototype.getContext = function (kind) {
  return kind === "2d" ? real.call(this, kind) : null;
};"""
_DRAWN = """new Promise(function check(done) {
  const isBusy = document.querySelector("main[aria-busy=true]") && !faults.length;
  isBusy ? setTimeout(check, 20, done) : requestAnimationFrame(() => done());
})"""


class Page:
    """The page in a browser. An element is the first match of a selector that has a given text."""

    def __init__(self, browser):
        self.browser, self.js = browser, browser.evaluate

    def wait_until_drawn(self):
        self.js(_DRAWN)

    def each(self, selector, expression="each.innerText"):
        matches = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return self.js(f"{matches}.map((each) => {expression})")

    def text(self, selector):
        return self.each(selector)[0]

    def count(self, selector):
        return len(self.each(selector, "0"))

    def style(self, selector, name):
        return self.each(selector, f"getComputedStyle(each).{name}")

    def box(self, selector):
        return self.each(selector, "each.getBoundingClientRect()")[0]

    def _element(self, selector, text):
        has_text = "true" if text is None else f"each.textContent.trim() === {json.dumps(text)}"
        return f"[...document.querySelectorAll({json.dumps(selector)})].find((each) => {has_text})"

    def point_in(self, selector, text=None):
        """Scrolls an element into view, and gives its centre."""
        element = self._element(selector, text)
        show = "each.scrollIntoView({block: 'nearest', inline: 'nearest'})"
        box = self.js(f"((each) => ({show}, each.getBoundingClientRect()))({element})")
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def bar(self, index):
        """Scrolls the plot into view, and gives a point above one of its bars."""
        _, y = self.point_in("#plot")
        return self.box("#plot")["x"] + self.js(f"stage.plot.x({index + 0.5})"), y

    def in_view(self, residue):
        """Scrolls the 3D view into view, and gives the point of a residue of the page's scripts."""
        self.point_in("#viewer")
        point = self.js(f"stage.viewer.gl.modelToScreen(position({residue}))")
        return round(point["x"] - self.js("scrollX")), round(point["y"] - self.js("scrollY"))

    def hover_at(self, point):
        self.browser.mouse(point, clicks=False)
        self.wait_until_drawn()

    def click_at(self, point):
        self.browser.mouse(point, clicks=True)
        self.wait_until_drawn()

    def click(self, selector, text=None):
        self.click_at(self.point_in(selector, text))

    def toggle(self, text):
        self.click(".chip", text)

    def choose(self, text):
        """Clicks a name or a heading of the list."""
        self.click("#list button", text)

    def touch(self, *fingers):
        self.browser.touch(*fingers)
        self.wait_until_drawn()

    def tap_at(self, point):
        """The click that a tap makes may come a little later."""
        self.js("void (clicked = new Promise((done) => addEventListener('click', () => done())))")
        self.browser.touch([point])
        self.js("clicked")
        self.wait_until_drawn()

    def press(self, *keys, on=None):
        if on:
            self.js(f"{self._element(on, None)}.focus()")
        for key in keys:
            self.browser.press(key.removeprefix("Shift+"), shift=key.startswith("Shift+"))
        self.wait_until_drawn()

    def resize(self, size):
        self.browser.resize(*size)
        self.js("new Promise((done) => requestAnimationFrame(() => done()))")
        self.wait_until_drawn()

    def save(self, label):
        """By keyboard. Gives the button's small print, the file's name and its bytes."""
        button = f"{self._element('#files b', label)}.parentElement"
        self.js(f"{button}.focus({{preventScroll: true}})")
        self.browser.press("Enter")
        return self.js(f"{button}.lastChild.textContent"), *self.browser.take_download()

    def saved_picture(self):
        _, name, png = self.save("Picture")
        assert name.endswith(".png")
        return colours(png)

    def on_screen(self, selector="#viewer"):
        self.point_in(selector)
        box = {side: round(value) for side, value in self.box(selector).items()}
        picture = colours(self.browser.screenshot())
        return picture[:, box["left"] : box["right"], box["top"] : box["bottom"]]

    def outlined_letters(self):
        is_outlined = "getComputedStyle(each).outlineStyle !== 'none'"
        return "".join(self.each("[data-start] span", f"{is_outlined} ? each.textContent : ''"))

    def is_marked_in_plot(self, index):
        """Whether the plot's outline is around this bar."""
        box = self.box("#plot .picked")
        return box["left"] < self.bar(index)[0] < box["right"]

    def check_layout(self):
        """In both windows the plot and the view fit the screen together, and nothing is wider."""
        for size in WIDE, NARROW:
            self.resize(size)
            assert self.box("#plot")["bottom"] - self.box("#viewer")["top"] < 0.85 * size[1]
            assert set(
                self.each("html, #sequences, pre", "each.scrollWidth - each.clientWidth")
            ) == {0}

    def check_small_print(self, folder):
        """No folder, backtick, percentage or key of a table is to be read."""
        text = self.js("document.title + document.body.innerText")
        assert [each for each in (str(folder), "`", "%", "tm_score") if each in text] == []


def colours(png):
    """The red, green and blue planes, from 0 to 1."""
    return pytest.importorskip("matplotlib.image").imread(io.BytesIO(png)).T[:3]


def orange_and_blue(picture):
    """The shares of it that are clearly so."""
    warmth = picture[0] - picture[2]
    return (warmth > 0.2).mean(), (warmth < -0.2).mean()


def has_mark(picture):
    """Whether it has both a magenta ball and a dark grey label."""
    red, green, blue = picture
    is_ball = (green < 0.2 * blue) & (red > blue) & (blue > 0.4)
    is_label = (red < 0.4) & (np.ptp(picture, axis=0) < 0.02)
    assert is_ball.any() == (is_label.mean() > 0.005)
    return is_ball.any()


def model_names(cif):
    block = pytest.importorskip("gemmi").cif.read_string(cif.decode()).sole_block()
    table = block.find("_ma_model_list.", ["ordinal_id", "model_name"])
    return {int(row[0]): row.str(1) for row in table}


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
