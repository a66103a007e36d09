"""Chromium and Firefox as a distribution installs them, driven with mouse, keys and touch.

The pages' tests and their picture use this. Playwright needs its own build of Firefox, and Selenium
a driver that Debian lacks, so each browser is spoken to directly: Chromium by the DevTools
protocol, and Firefox by WebDriver BiDi. Starting, every call and closing all have a time limit.
"""

import asyncio
import base64
import json
import os
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ClassVar, Self

from tornado.websocket import websocket_connect

TIME_LIMIT = 90  # s
_POLL_INTERVAL = 0.05  # s
_MAX_MESSAGE_BYTES = 2**28

Point = Sequence[float]
"""Pixels from the left and the top of the window."""

# Each key's virtual key code, for Chromium, and its character in WebDriver
_KEYS = {
    "Tab": (9, "\ue004"), "Enter": (13, "\ue006"), "Shift": (16, "\ue008"),
    "Escape": (27, "\ue00c"), " ": (32, " "), "End": (35, "\ue010"), "Home": (36, "\ue011"),
    "ArrowLeft": (37, "\ue012"), "ArrowUp": (38, "\ue013"), "ArrowRight": (39, "\ue014"),
    "ArrowDown": (40, "\ue015"), "+": (187, "+"),
}  # fmt: skip


def wait_for(condition: Callable[[], Any], what: str) -> Any:
    """Call a function until its result is true, and return that; raise after the time limit."""
    deadline = time.monotonic() + TIME_LIMIT
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {TIME_LIMIT} s for {what}")
        time.sleep(_POLL_INTERVAL)
    return result


class Browser:
    """A headless browser with one tab, which runs during a `with` block and resolves no host."""

    commands: tuple[str, ...]
    environment: ClassVar[dict[str, str]] = {}

    @classmethod
    def executable(cls) -> str | None:
        return next(filter(None, map(shutil.which, cls.commands)), None)

    def __enter__(self) -> Self:
        with ExitStack() as exits:
            self.folder = Path(exits.enter_context(TemporaryDirectory(ignore_cleanup_errors=True)))
            self.downloads = self.folder / "downloads"
            self.downloads.mkdir()
            self._log = self.folder / "log"
            self._process = subprocess.Popen(
                [self.executable(), *self._arguments()],
                stdin=subprocess.DEVNULL,
                stdout=exits.enter_context(self._log.open("w")),
                stderr=subprocess.STDOUT,
                env=os.environ | self.environment | {"TMPDIR": str(self.folder)},
                start_new_session=True,
            )
            exits.callback(self._stop)
            self._runner = exits.enter_context(asyncio.Runner(loop_factory=asyncio.new_event_loop))
            self._calls, self._events, self._routing = 0, [], {}
            self._start(wait_for(self._address, "the browser to start"))
            exits.callback(self._socket.protocol.stream.close)
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def _stop(self) -> None:
        """End the browser's processes, whose profile is not worth saving."""
        if os.name == "posix":
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait(TIME_LIMIT)

    def _address(self) -> str | None:
        log = self._log.read_text(errors="replace")
        if self._process.poll() is not None:
            raise RuntimeError(f"the browser did not start:\n{log}")
        return (found := re.search(r"listening on (ws://\S+)\s", log)) and found[1]

    def _in_time(self, start: Callable[[], Any]) -> Any:
        async def limited() -> Any:
            return await asyncio.wait_for(start(), TIME_LIMIT)

        return self._runner.run(limited())

    def _connect(self, address: str) -> None:
        self._socket = self._in_time(
            lambda: websocket_connect(address, max_message_size=_MAX_MESSAGE_BYTES)
        )

    async def _receive(self, is_wanted: Callable[[dict], bool]) -> dict:
        """Read messages up to a wanted one, and keep the events that come before it."""
        while text := await self._socket.read_message():
            if is_wanted(message := json.loads(text)):
                return message
            self._events.append(message)
        raise ConnectionError("the browser has gone")

    def _call(self, method: str, **params: Any) -> dict:
        self._calls += 1
        request = {"id": self._calls, "method": method, "params": params, **self._routing}
        self._in_time(lambda: self._socket.write_message(json.dumps(request)))
        reply = self._in_time(lambda: self._receive(lambda each: each.get("id") == self._calls))
        if "error" in reply or "exceptionDetails" in reply["result"]:
            raise RuntimeError(f"{method} {params}: {reply}")
        return reply["result"]

    def _event(self, method: str, **params: Any) -> None:
        """Wait for an event with these parameters, unless it has come since the last such wait."""

        def is_wanted(message: dict) -> bool:
            return message.get("method") == method and params.items() <= message["params"].items()

        if not any(map(is_wanted, self._events)):
            self._in_time(lambda: self._receive(is_wanted))
        self._events.clear()

    def evaluate(self, expression: str) -> Any:
        """Return the value of a JavaScript expression, or of its promise, by way of JSON."""
        return json.loads(
            self._evaluate(f"(async () => JSON.stringify((await ({expression})) ?? null))()")
        )

    def take_download(self) -> tuple[str, bytes]:
        """Wait until a file has been saved; remove it, and return its name and its content."""
        self._wait_for_download()
        (path,) = self.downloads.iterdir()
        content = path.read_bytes()
        path.unlink()
        return path.name, content


class Chromium(Browser):
    commands = ("chromium", "chromium-browser", "google-chrome")

    def _arguments(self) -> list[str]:
        return [
            *("--headless", "--remote-debugging-port=0", f"--user-data-dir={self.folder}/profile"),
            *("--no-sandbox", "--no-first-run", "--disable-extensions", "--disable-dev-shm-usage"),
            *("--disable-background-networking", "--disable-component-update"),
            *("--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"),
            *("--enable-unsafe-swiftshader", "--disable-smooth-scrolling", "--hide-scrollbars"),
            *("--no-startup-window", "--disable-features=IsolateSandboxedIframes"),
        ]

    def _start(self, address: str) -> None:
        self._connect(address)
        folder = {"behavior": "allow", "downloadPath": str(self.downloads)}
        self._call("Browser.setDownloadBehavior", **folder, eventsEnabled=True)
        target = self._call("Target.createTarget", url="about:blank")
        self._routing = self._call("Target.attachToTarget", **target, flatten=True)
        self._call("Page.enable")
        self._call("Emulation.setFocusEmulationEnabled", enabled=True)

    def _evaluate(self, script: str) -> str:
        return self._call("Runtime.evaluate", expression=script, awaitPromise=True)["result"][
            "value"
        ]

    def _wait_for_download(self) -> None:
        self._event("Browser.downloadProgress", state="completed")

    def open(self, path: Path) -> None:
        self._call("Page.navigate", url=path.as_uri())
        loaded = f"location.href === '{path.as_uri()}' && document.readyState === 'complete'"
        wait_for(lambda: self.evaluate(loaded), "the page to load")

    def resize(self, width: int, height: int) -> None:
        size = {"width": width, "height": height}
        self._call("Emulation.setDeviceMetricsOverride", **size, deviceScaleFactor=1, mobile=False)

    def screenshot(self) -> bytes:
        return base64.b64decode(self._call("Page.captureScreenshot")["data"])

    def mouse(self, point: Point, *, clicks: bool) -> None:
        place = {"x": point[0], "y": point[1]}
        self._call("Input.dispatchMouseEvent", type="mouseMoved", **place)
        for kind in ("mousePressed", "mouseReleased") if clicks else ():
            self._call("Input.dispatchMouseEvent", type=kind, **place, button="left", clickCount=1)

    def touch(self, *fingers: Sequence[Point]) -> None:
        """Put each finger down at its first point, move it through the rest, and lift it."""
        for step, points in enumerate(zip(*fingers, strict=True)):
            touches = [{"x": x, "y": y, "id": finger} for finger, (x, y) in enumerate(points)]
            kind = "touchMove" if step else "touchStart"
            self._call("Input.dispatchTouchEvent", type=kind, touchPoints=touches)
        self._call("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])

    def press(self, key: str, *, shift: bool = False) -> None:
        event = {"key": key, "windowsVirtualKeyCode": _KEYS[key][0], "modifiers": 8 * shift}
        text = "\r" if key == "Enter" else key if len(key) == 1 else ""
        self._call("Input.dispatchKeyEvent", type="keyDown", text=text, **event)
        self._call("Input.dispatchKeyEvent", type="keyUp", **event)


class Firefox(Browser):
    commands = ("firefox-esr", "firefox")
    # With no display, it finds WebGL only through Mesa's EGL.
    environment: ClassVar = {"MOZ_WEBGL_FORCE_EGL": "1", "EGL_PLATFORM": "surfaceless"}

    def _arguments(self) -> list[str]:
        preferences = {
            "network.dns.disabled": True,
            "network.proxy.type": 0,
            "webgl.force-enabled": True,
            "dom.w3c_touch_events.enabled": 1,
            "general.smoothScroll": False,
            "browser.download.alwaysOpenPanel": False,
            # Fewer processes start sooner.
            "fission.autostart": False,
            "dom.ipc.processPrelaunch.enabled": False,
            "browser.newtabpage.enabled": False,
        }
        lines = (f"user_pref({json.dumps(each)[1:-1]});\n" for each in preferences.items())
        (self.folder / "user.js").write_text("".join(lines))
        return ["--headless", "--remote-debugging-port=0", "--profile", str(self.folder)]

    def _start(self, address: str) -> None:
        self._connect(f"{address}/session")
        self._call("session.new", capabilities={})
        self._call("session.subscribe", events=["browsingContext.downloadEnd"])
        behaviour = {"type": "allowed", "destinationFolder": str(self.downloads)}
        self._call("browser.setDownloadBehavior", downloadBehavior=behaviour)
        self._tab = {"context": self._call("browsingContext.create", type="tab")["context"]}

    def _evaluate(self, script: str) -> str:
        reply = self._call(
            "script.evaluate", expression=script, target=self._tab, awaitPromise=True
        )
        return reply["result"]["value"]

    def _wait_for_download(self) -> None:
        self._event("browsingContext.downloadEnd", status="complete")

    def open(self, path: Path) -> None:
        self._call("browsingContext.navigate", **self._tab, url=path.as_uri(), wait="complete")

    def resize(self, width: int, height: int) -> None:
        size = {"width": width, "height": height}
        self._call("browsingContext.setViewport", **self._tab, viewport=size)

    def screenshot(self) -> bytes:
        return base64.b64decode(
            self._call("browsingContext.captureScreenshot", **self._tab)["data"]
        )

    def _point(self, kind: str, paths: Sequence[Sequence[Point]], *, presses: bool) -> None:
        sources = []
        for number, path in enumerate(paths):
            first, *rest = ({"type": "pointerMove", "x": x, "y": y} for x, y in path)
            down, up = ({"type": each, "button": 0} for each in ("pointerDown", "pointerUp"))
            source = {
                "type": "pointer",
                "id": f"{kind}{number}",
                "parameters": {"pointerType": kind},
            }
            sources.append(source | {"actions": [first, down, *rest, up] if presses else [first]})
        self._call("input.performActions", **self._tab, actions=sources)

    def mouse(self, point: Point, *, clicks: bool) -> None:
        self._point("mouse", [[point]], presses=clicks)

    def touch(self, *fingers: Sequence[Point]) -> None:
        """Put each finger down at its first point, move it through the rest, and lift it."""
        self._point("touch", fingers, presses=True)

    def press(self, key: str, *, shift: bool = False) -> None:
        values = [_KEYS[each][1] for each in ["Shift"] * shift + [key]]
        actions = [{"type": "keyDown", "value": value} for value in values]
        actions += [{"type": "keyUp", "value": value} for value in reversed(values)]
        source = {"type": "key", "id": "keys", "actions": actions}
        self._call("input.performActions", **self._tab, actions=[source])
