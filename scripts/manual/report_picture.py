"""Draws docs/images/report.png: the page of two bundled structures, as Chromium shows it.

Run it from the repository's root, with Playwright installed and `chromium` on PATH.
"""

import shutil

from playwright.sync_api import sync_playwright

from lovoalign_dfo import align

PICTURE = "docs/images/report.png"
WINDOW = {"width": 1240, "height": 900}  # pixels


def main() -> None:
    markup = align("structures/1ldm_A.pdb", "structures/1bdm_A.pdb").report("html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--enable-unsafe-swiftshader"]
        )
        page = browser.new_page(viewport=WINDOW)
        page.set_content(markup)
        page.wait_for_selector("main[aria-busy=false]")
        last = page.locator("section", has=page.locator("#sequences")).bounding_box()
        clip = {"x": 0, "y": 0, "width": WINDOW["width"], "height": last["y"] + last["height"] + 11}
        page.screenshot(path=PICTURE, full_page=True, clip=clip)


if __name__ == "__main__":
    main()
