"""The app in real Chromium. The tests share one server and one browser."""

import os

import pytest
from playwright.sync_api import expect

from benchmarks.app_speed import chromium, find_chromium, offline_window, open_tab, served

pytestmark = pytest.mark.slow

PATIENCE = 60_000  # milliseconds; only a failing test waits this long

# Pausing from within the page keeps a busy machine from overshooting.
PAUSE_AFTER = """time => document.querySelector("[data-now]").dataset.now >= time
    && !document.querySelector("button.main").click()"""

expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def server_errors(tmp_path_factory):
    return tmp_path_factory.mktemp("server") / "errors.txt"


@pytest.fixture(scope="module")
def server(server_errors):
    if not find_chromium():
        if os.environ.get("CI"):
            pytest.fail("CI must have Chromium on the PATH")
        pytest.skip("no Chromium on the PATH")
    with server_errors.open("w") as errors, served(errors=errors.fileno()) as running:
        yield running


@pytest.fixture(scope="module")
def faults():
    """Requests to other hosts, files that the server lacks, and errors in the page's scripts."""
    return []


@pytest.fixture(scope="module")
def window(server, faults):
    with chromium() as browser:
        window = offline_window(browser, server, faults)
        window.set_default_timeout(PATIENCE)
        window.on("weberror", lambda error: faults.append(str(error.error)))
        window.on("response", lambda reply: reply.status >= 400 and faults.append(reply.url))
        yield window


@pytest.fixture
def page(window, server, faults, server_errors):
    faults.clear()
    page = open_tab(window, server)
    yield page
    assert faults == []
    assert "Traceback" not in server_errors.read_text() + page.inner_text("body")
    page.close()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def control(page, label):
    return page.get_by_label(label, exact=True)


def enter(page, label, text):
    control(page, label).fill(text)
    control(page, label).press("Enter")


def expect_time(page, text):
    expect(page.locator("[data-now]")).to_have_text(text)


def play_past(page, time, speed="20"):
    control(page, "Speed").select_option(speed)
    press(page, "Play")
    page.wait_for_function(PAUSE_AFTER, arg=time)
    expect(page.get_by_role("button", name="Play")).to_be_visible()


def count(page, stock):
    return int(page.locator(f'[data-count="{stock}"]').inner_text().replace(",", ""))


def download(page, button):
    with page.expect_download() as started:
        press(page, button)
    return started.value.path().read_bytes()


def test_the_invasion_is_played_steered_and_repeated(page, repeated):
    assert (count(page, "newt.mature"), count(page, "bullfrog.mature")) == (4000, 0)
    play_past(page, 25)
    assert count(page, "newt.mature") < 400
    assert count(page, "bullfrog.mature") > 10

    control(page, "Animals to release or remove").select_option("bullfrog.tadpole")
    control(page, "How many").fill("100%")
    press(page, "Remove")
    expect(page.locator('[data-count="bullfrog.tadpole"]')).to_have_text("0")
    page.get_by_label("Collect every bullfrog egg").check()
    expect(page.locator(".history li")).to_contain_text(["removed 100%", "started egg"])
    expect(page.locator(".charts figure").first.locator(".mark line")).to_have_count(2)
    play_past(page, float(page.locator("[data-now]").inner_text()) + 2, speed="5")
    assert count(page, "bullfrog.egg") < 50

    counts = download(page, "Counts").decode()
    end = page.locator("[data-now]").inner_text()
    assert repeated(download(page, "Scenario file").decode(), "--until", end) == counts
    assert download(page, "Figure").startswith(b"\x89PNG")


def test_a_value_outlives_two_resets_and_a_bad_one_gets_a_message(page):
    page.locator("summary", has_text="newt").click()
    enter(page, "eggs_per_newt", "0")
    for _ in range(2):
        press(page, "Step")
        expect_time(page, "0.1")
        assert count(page, "newt.egg") < 4000  # what is left of 8,000, with none laid
        press(page, "Reset")
        expect_time(page, "0.0")
        expect(control(page, "eggs_per_newt")).to_have_value("0")

    enter(page, "eggs_per_newt", "-5")
    expect(page.get_by_role("alert")).to_contain_text("negative")
    expect(control(page, "eggs_per_newt")).to_have_value("0")
    control(page, "Slide eggs_per_newt").fill("250")
    expect(page.get_by_role("alert")).to_have_count(0)
    assert b"value = 250.0" in download(page, "Scenario file")


def test_a_patch_is_clicked_on_the_map_and_emptied(page):
    control(page, "Model").select_option("predator-prey-grid")
    side = page.locator("[data-map]").bounding_box()["width"] / 16
    page.locator("[data-map]").click(position={"x": 2.5 * side, "y": 0.5 * side})
    expect(control(page, "Patch")).to_have_value("x2y15")
    control(page, "How many").fill("100%")
    press(page, "Remove")
    expect(page.locator('[data-here="prey"]')).to_have_text("0")
    assert count(page, "prey") == 255 * 20
    control(page, "Stock on the map").select_option("prey")
    expect(page.locator(".patch-details")).to_contain_text("255 of 256 patches hold prey")
    read = "canvas => [...canvas.getContext('2d').getImageData(1, 0, 3, 1).data]"
    pixels = page.locator("[data-map] canvas").evaluate(read)
    assert pixels[:4] == pixels[8:] != pixels[4:8]


def test_two_tabs_do_not_share_a_run(page, window, server):
    other = open_tab(window, server)
    control(other, "Model").select_option("lotka-volterra")
    expect(other.locator("h1")).to_contain_text("Hares and lynx")
    press(other, "Step")
    expect_time(other, "1900.05")

    page.bring_to_front()
    press(page, "Step")
    expect_time(page, "0.1")
    expect(page.locator("h1")).to_contain_text("bullfrogs")

    other.bring_to_front()
    press(other, "Run 200 futures from here")
    expect(other.locator("[data-risk]")).to_have_count(2)
    expect_time(other, "1900.05")
    other.locator("use[data-animal]").last.dispatch_event("pointerdown")
    expect(other.locator(".animal")).to_contain_text("kills")

    control(other, "Model").select_option("sucker-carp")
    expect(other.locator(".notice")).to_contain_text("over the limit")
    other.close()


def test_another_sites_page_is_turned_away(window, server):
    assert window.request.get(server.address).ok
    assert window.request.get(server.address, headers={"Origin": "null"}).status == 403


# Whatever is cut short, or sticks out of its panel.
CLIPPED = """() => [...document.querySelectorAll(".heronry section *, .heronry header *")]
    .filter(each => {
        const box = each.getBoundingClientRect();
        const room = each.closest("section, header").getBoundingClientRect();
        const isCut = each instanceof HTMLElement && each.scrollWidth > each.clientWidth + 1;
        return box.width && (isCut || box.left < room.left || box.right > room.right);
    }).map(each => each.outerHTML.slice(0, 120))"""


def test_nothing_is_clipped_on_a_laptop_or_a_tablet(page):
    page.get_by_label("Every stage").check()
    page.locator("summary", has_text="bullfrog").click()
    expect(page.locator(".charts figure")).to_have_count(12)
    for width in (1366, 1280, 1024, 768):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(CLIPPED) == [], width
