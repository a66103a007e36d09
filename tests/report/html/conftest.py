"""One Chromium for all the tests in this folder."""

import shutil
from contextlib import ExitStack
from functools import cache

import pytest
from report.html.reader import wait_until_drawn

_running = ExitStack()


@cache
def _browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (executable := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not on PATH")
    playwright = pytest.importorskip("playwright.sync_api").sync_playwright()
    return _running.enter_context(playwright).chromium.launch(
        executable_path=executable, args=["--enable-unsafe-swiftshader"]
    )


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(item, nextitem):
    """A session fixture would leave Playwright's event loop running in other folders' tests."""
    if nextitem is None or nextitem.path.parent != item.path.parent:
        _running.close()
        _browser.cache_clear()


@pytest.fixture
def show(tmp_path):
    """Opens a page with no network; any error, dialog or request fails the test.

    The window is narrow, which is also quicker to draw, and the page must fit it.
    """
    context = _browser().new_context(offline=True, viewport={"width": 360, "height": 740})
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
        wait_until_drawn(page.frames[-1])
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        return page

    yield show
    context.close()
    assert faults == []
