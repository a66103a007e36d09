"""Draws docs/images/report.png: the page of two bundled structures, as Chromium shows it.

Run it from the repository's root, with the test dependencies installed and `chromium` on PATH.
"""

from pathlib import Path

from lovoalign_dfo import align
from scripts.manual.browsers import Chromium, wait_for

PICTURE = Path("docs/images/report.png")
WIDTH = 1240  # pixels
HEIGHT = 900  # pixels
# The window is cut below the alignment.
STYLE = "<style>#viewer { height: 400px } #details section ~ *, #saving, footer { display: none }"
MARKED = "A:224"  # in a loop that differs


def main() -> None:
    markup = align("structures/1ldm_A.pdb", "structures/1bdm_A.pdb").report("html")
    with Chromium() as browser:
        path = browser.folder / "report.html"
        path.write_text(markup.replace("</head>", f"{STYLE}</style></head>", 1), encoding="utf-8")
        browser.resize(WIDTH, HEIGHT)
        browser.open(path)
        wait_for(lambda: browser.evaluate("selection.places.length"), "the page to be drawn")
        browser.evaluate(f"selection.pick(selection.places.find((k) => k.name === '{MARKED}'))")
        browser.resize(WIDTH, browser.evaluate("document.body.offsetHeight"))
        PICTURE.write_bytes(browser.screenshot())


if __name__ == "__main__":
    main()
