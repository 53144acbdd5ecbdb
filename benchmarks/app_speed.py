"""The browser app in real Chromium: frames a second, how soon a click is answered, and memory.

`python -m benchmarks app` prints the figures. The app's tests share the server and browser.
"""

import re
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from playwright.sync_api import Browser, BrowserContext, Page, Route, sync_playwright

RESETS = 50
GRID = """
format = 1
title = "Predators and prey on a 100 × 100 grid"
run = { until = 20, every = 0.1 }
parameters = { K = 100, attack = 0.02 }
species = { prey = 50, predator = 25 }
birth = [{ parent = "prey", rate = 1 }]
death = [{ of = "prey", rate = "prey / K" }, { of = "predator", rate = 1 }]
predation = [{ predator = "predator", prey = "prey", rate = "attack", efficiency = 1 }]
dispersal = [{ of = "prey", rate = 1 }, { of = "predator", rate = 1 }]
landscape = { grid = [100, 100], wrap = true }
"""

_CHROMIUM_NAMES = ("chromium", "chromium-browser", "google-chrome")
_NO_BACKGROUND_TRAFFIC = (
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--no-first-run", "--disable-quic"),
)
_WARM_UP_RESETS, _CLICKS = 5, 20

# Counts only painted frames in which the clock has moved on, or the animals on a map have.
_WATCH_FRAMES = """until => new Promise(done => {
    const frames = [];
    let shown = null;
    (function look() {
        const now = Number(document.querySelector("[data-now]").dataset.now);
        const state = now + (document.querySelector(".patch-details table")?.textContent ?? "");
        if (state !== shown) frames.push(performance.now());
        shown = state;
        now < until ? requestAnimationFrame(look) : done(frames.slice(1));
    })();
})"""

# From a click on "Log scale" to the first paint of charts on the other scale.
_TIME_A_CLICK = """() => new Promise(done => {
    const caption = () => document.querySelector(".charts figcaption").textContent;
    const before = caption(), start = performance.now();
    [...document.querySelectorAll("label")].find(l => l.textContent.includes("Log scale")).click();
    (function look() {
        caption() === before ? requestAnimationFrame(look) : done(performance.now() - start);
    })();
})"""


class Server(NamedTuple):
    """A running `heronry app`."""

    address: str
    process: subprocess.Popen[str]


def find_chromium() -> str | None:
    """The browser on the PATH, if there is one."""
    return next(filter(None, map(shutil.which, _CHROMIUM_NAMES)), None)


@contextmanager
def served(model: str = "pond", *, errors: int | None = None) -> Iterator[Server]:
    """Run `heronry app` on a free port. `errors` is a file descriptor for its standard error."""
    command = [sys.executable, "-m", "heronry", "app", model, "--port", "0", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True) as process:
        try:
            assert process.stdout is not None
            if not (address := re.search(r"http://\S+", process.stdout.readline())):
                raise RuntimeError("heronry app did not start")
            yield Server(address[0], process)
        finally:
            process.send_signal(signal.SIGTERM)
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()


@contextmanager
def chromium() -> Iterator[Browser]:
    """Headless Chromium, with its own traffic turned off."""
    if not (path := find_chromium()):
        raise RuntimeError(f"no browser on the PATH; install one of {', '.join(_CHROMIUM_NAMES)}")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_NO_BACKGROUND_TRAFFIC)
        try:
            yield browser
        finally:
            browser.close()


def offline_window(browser: Browser, server: Server, strays: list[str]) -> BrowserContext:
    """A laptop's window that can reach only the server. Other requests are added to `strays`."""

    def refuse(route: Route) -> None:
        strays.append(route.request.url)
        route.abort()

    window = browser.new_context(viewport={"width": 1366, "height": 768})
    window.route(re.compile(f"^(?!{re.escape(server.address)}/)"), refuse)
    return window


def open_tab(window: BrowserContext, server: Server) -> Page:
    """A new tab, once the app has drawn itself."""
    page = window.new_page()
    page.goto(server.address)
    page.wait_for_selector("[data-now]", timeout=120_000)
    return page


def measure() -> dict[str, float]:
    """Play the pond from start to end, click while it plays, and reset it many times."""
    strays: list[str] = []
    with served() as server, chromium() as browser:
        page = open_tab(offline_window(browser, server, strays), server)
        figures = _frames(page, 50) | _clicks(page) | _memory(page, server)
    return figures | {"requests_to_other_hosts": len(strays)}


def measure_grid() -> dict[str, float]:
    """Play 750,000 animals on 10,000 patches from start to end, with one patch's path shown."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "grid.toml")
        path.write_text(GRID, encoding="utf-8")
        with served(str(path)) as server, chromium() as browser:
            page = open_tab(offline_window(browser, server, []), server)
            page.locator("[data-map]").click()
            return _frames(page, 20) | {"server_mb": _resident_megabytes(server.process.pid)}


def _frames(page: Page, until: float) -> dict[str, float]:
    _press(page, "Play")
    times = page.evaluate(_WATCH_FRAMES, until)
    slowest_ten = max(later - earlier for earlier, later in zip(times, times[10:], strict=False))
    return {
        "frames_per_second": 1000 * (len(times) - 1) / (times[-1] - times[0]),
        "frames_per_second_over_slowest_ten": 10_000 / slowest_ten,
    }


def _clicks(page: Page) -> dict[str, float]:
    _reset(page)
    _press(page, "Play")
    waits = []
    for _ in range(_CLICKS):
        time.sleep(0.23)  # out of step with the frames
        waits.append(page.evaluate(_TIME_A_CLICK))
    return {"median_click_ms": statistics.median(waits), "slowest_click_ms": max(waits)}


def _memory(page: Page, server: Server) -> dict[str, float]:
    devtools = page.context.new_cdp_session(page)
    figures = {}
    for moment, resets in (("before", _WARM_UP_RESETS), ("after", RESETS)):
        for _ in range(resets):
            _reset(page)
            _press(page, "Play")
            page.evaluate(_WATCH_FRAMES, 0.5)
        _reset(page)
        devtools.send("HeapProfiler.collectGarbage")
        figures[f"server_mb_{moment}_resets"] = _resident_megabytes(server.process.pid)
        heap = devtools.send("Runtime.getHeapUsage")["usedSize"]
        figures[f"page_mb_{moment}_resets"] = heap / 2**20
    return figures


def _press(page: Page, button: str) -> None:
    page.get_by_role("button", name=button, exact=True).click()


def _reset(page: Page) -> None:
    _press(page, "Reset")
    page.wait_for_selector('[data-now="0.0"]')


def _resident_megabytes(pid: int) -> float:
    kilobytes = subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])
    return int(kilobytes) / 1024
