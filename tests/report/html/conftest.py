"""One Chromium and one Firefox for all the tests in this folder, each of which runs in both."""

from contextlib import ExitStack
from functools import cache
from itertools import count
from pathlib import Path

import pytest
from report.html.reader import NARROW, NO_WEBGL, Page

_RECORD_FAULTS = """faults = [];
for (const kind of ["error", "unhandledrejection", "securitypolicyviolation"]) {
  addEventListener(kind, (it) => faults.push(`${it.message ?? it.reason ?? it.blockedURI}`));
}
alert = console.error = (text) => faults.push(`${text}`);"""

_running = ExitStack()


@cache
def _browser(name):
    pytest.importorskip("tornado")
    from scripts.manual import browsers

    if not (kind := getattr(browsers, name)).executable():
        pytest.skip(f"{name} is not on PATH")
    return _running.enter_context(kind())


def _close_browsers():
    _browser.cache_clear()
    _running.close()


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(item, nextitem):
    """A session fixture would leave the browsers running through other folders' tests."""
    if nextitem is None or nextitem.path.parent != item.path.parent:
        _close_browsers()


@pytest.fixture(params=["Chromium", "Firefox"])
def show(request, tmp_path):
    """Opens a page, given as markup or as a path; any error, dialog or request fails the test.

    The window is narrow, which is quicker to draw. The 3D view is drawn only `with_webgl`, since
    that takes most of the time, and without the antialiasing that quadruples its pixels.
    """
    page, numbers, is_open = Page(_browser(request.param)), count(), False

    def check_faults():
        try:
            faults = page.js("faults") if is_open else []
        except (OSError, RuntimeError):
            _close_browsers()  # The next test gets a browser that answers.
            raise
        assert faults == []

    def show(source, with_webgl=False):
        nonlocal is_open
        check_faults()
        markup = source.read_text(encoding="utf-8") if isinstance(source, Path) else source
        first = f'<script id="probe">{_RECORD_FAULTS}{"" if with_webgl else NO_WEBGL}</script>'
        path = tmp_path / f"shown{next(numbers)}.html"
        markup = markup.replace("antialias: true", "antialias: false")
        path.write_text(markup.replace("<title>", f"{first}<title>", 1), encoding="utf-8")
        is_open = True
        page.browser.resize(*NARROW)
        page.browser.open(path)
        page.wait_until_drawn()
        if with_webgl and page.count("#viewer p"):
            pytest.skip(f"{request.param} has no WebGL here")
        return page

    yield show
    check_faults()
