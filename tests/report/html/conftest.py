import shutil

import pytest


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
