"""The live page in a real browser, behind a proxy's path prefix."""

import io
import threading
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

from streamreg.live.labels import join_labels
from streamreg_connectors.processing import pipeline
from streamreg_connectors.processing.pages import link_to
from streamreg_connectors.prometheus.server import serve_metrics
from tests.connectors.livepage.helpers import Service, noise, stepped
from tests.connectors.report.conftest import browser  # noqa: F401

pytestmark = pytest.mark.xdist_group("livepage")

PREFIX = "/tools/streamreg"
LATENCY = 'latency_seconds{instance="web-1:8080",job="orders"}'
MARKUP = "</script><img src=x onerror=alert(1)>"
HOSTILE = join_labels(MARKUP, {"a": f'" &#+%41?{MARKUP}\n\u202e\U0001f600', "__proto__": "x" * 200})


class Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True


class Handler(WSGIRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture
def service():
    service = Service()
    service.feed(LATENCY, np.repeat([100, 150], 200) + 3 * noise(400))
    service.feed('queue{job="orders"}', stepped(5))
    service.feed('queue{job="mail"}', stepped(7))
    return service


@pytest.fixture
def address(service):
    def proxy(environ, start_response):
        assert environ["PATH_INFO"].startswith(PREFIX)
        environ["PATH_INFO"] = environ["PATH_INFO"].removeprefix(PREFIX)
        return service.application(environ, start_response)

    with make_server("127.0.0.1", 0, proxy, Server, Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}{PREFIX}"
        server.shutdown()


@pytest.fixture
def page(browser, address):  # noqa: F811
    """The test fails on any script error, breach of the policy or request to another place."""
    context, problems = browser.new_context(timezone_id="America/New_York"), []
    page = context.new_page()
    page.clock.install()
    page.on("pageerror", problems.append)
    page.on("dialog", problems.append)
    page.on("console", lambda entry: "Policy" in entry.text and problems.append(entry.text))
    page.on("request", lambda ask: ask.url.startswith(f"{address}/") or problems.append(ask.url))
    yield page
    context.close()
    assert not problems


def visit(page, address, key):
    page.goto(link_to(address, key))
    page.wait_for_selector("#chart canvas")
    page.wait_for_selector("#results a")


def wait_until(page, selector, text):
    """Let the page's clock run on until it has refreshed."""
    for _ in range(100):
        page.clock.fast_forward(5000)
        if text in page.locator(selector).inner_text():
            return
        page.wait_for_timeout(30)
    raise AssertionError(f"{selector} never said {text}")


def reading(page, *keys):
    for key in keys:
        page.locator("#chart").press(key)
    return page.locator("#readout").inner_text()


def test_the_service_serves_it_at_its_root(browser, service):  # noqa: F811
    with serve_metrics(service.status), browser.new_context() as context:
        page = context.new_page()
        visit(page, service.status.desk.address, LATENCY)
        expect(page.locator("#totals")).to_contain_text("3 streams \u00b7 1 open page")


def test_links_the_back_button_and_a_reload_lead_to_the_stream(page, address):
    page.goto(f"{address}/")
    change = page.locator("#all-changes a")
    expect(change).to_contain_text("latency_seconds up 47%, from 100 to 147")
    expect(change).to_contain_text("page open")
    expect(change).to_contain_text("since 2025-06-15 15:56:40")
    change.click()
    expect(page.locator("#labels button")).to_have_text(['instance="web-1:8080"', 'job="orders"'])
    assert page.url == link_to(address, LATENCY)
    page.locator("#labels button").last.click()
    expect(page.locator("#shown")).to_have_text("2 streams")
    page.locator("#results a").last.click()
    expect(page.locator("#name")).to_have_text("queue")
    page.go_back()
    expect(page.locator("#name")).to_have_text("latency_seconds")
    page.reload()
    expect(page.locator("#chart canvas")).to_be_visible()
    page.go_back()
    expect(page.locator("#stream")).to_be_hidden()


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_the_chart_is_shaded_by_regime_with_both_bands(page, address, scheme):
    page.emulate_media(color_scheme=scheme)
    visit(page, address, LATENCY)
    area = page.locator("#chart .area").bounding_box()
    pixels = imread(io.BytesIO(page.screenshot(clip=area)))[..., :3]

    def colour(across, down):
        """The commonest in a strip, which the line of the values and the grid only cross."""
        row, column = int(down * len(pixels)), int(across * pixels.shape[1])
        strip = pixels[row - 3 : row + 3, column - 60 : column + 60].reshape(-1, 3)
        colours, counts = np.unique(strip, axis=0, return_counts=True)
        return colours[counts.argmax()]

    def warmth(across, down):
        red, _, blue = colour(across, down)
        return red - blue

    low, high, between = 0.85, 0.24, 0.55
    assert warmth(0.25, low) < warmth(0.25, between) - 0.1 < -0.13
    assert warmth(0.75, high) > warmth(0.75, between) + 0.1 > 0.13
    assert (colour(0.25, high) == colour(0.25, between)).all()
    assert np.abs(colour(0.75, low) - colour(0.75, between)).max() > 0.03
    assert (colour(0.25, between).mean() < 0.3) == (scheme == "dark")


def test_a_refresh_keeps_the_search_the_focus_and_the_zoom(page, address, service):
    visit(page, address, LATENCY)
    page.locator("#to-change").click()
    edge = reading(page, "ArrowLeft")
    page.locator("#search").fill("ord que")
    page.locator("#search").press("ArrowDown")
    expect(page.locator("#results a")).to_have_count(1)
    service.feed(LATENCY, 150 + 3 * noise(50))
    service.feed('a_queue{job="orders"}', stepped(0, 9))
    wait_until(page, "#facts", "450 observations")
    wait_until(page, "#shown", "2 streams")
    expect(page.locator("#all-changes a")).to_have_count(2)
    expect(page.locator("#search")).to_have_value("ord que")
    expect(page.locator("#results a").last).to_be_focused()
    expect(page.locator("#readout")).to_contain_text(edge.split("expects")[0])
    area = page.locator("#chart .area").bounding_box()
    page.mouse.move(area["x"] + 2, area["y"] + 50)
    # 40 rows before the change.
    expect(page.locator("#readout")).to_contain_text("2025-06-15 15:46:40")


def test_it_asks_for_nothing_while_it_is_hidden(page, address, service):
    def set_hidden(is_hidden):
        page.evaluate(
            """value => {
                Object.defineProperty(document, "hidden", { value, configurable: true });
                document.dispatchEvent(new Event("visibilitychange"));
            }""",
            is_hidden,
        )

    visit(page, address, LATENCY)
    asked = []
    set_hidden(True)
    page.on("request", lambda ask: asked.append(ask.url))
    page.clock.run_for(60_000)
    page.wait_for_timeout(100)
    assert not asked
    service.feed(LATENCY, [150.0])
    set_hidden(False)
    expect(page.locator("#facts")).to_contain_text("401 observations")


def test_the_keyboard_finds_a_stream_and_reads_its_values(page, address, service):
    service.feed("tiny", 1e-30 * np.r_[1.25, 2 + noise(98) / 10, 2.5], None)
    page.goto(f"{address}/")
    page.keyboard.type("/tin\n")
    expect(page.locator("#name")).to_be_focused()
    expect(page.locator("#chart canvas")).to_be_visible()
    page.keyboard.press("Tab")
    expect(page.locator("#chart")).to_be_focused()
    assert reading(page, "Home").startswith("row 0 \u00b7 1.25e-30 \u00b7 regime 0 expects 1.")
    assert reading(page, "Shift+ArrowRight", "ArrowLeft", "+").startswith("row 9 ")
    expect(page.locator("#show-all")).to_be_enabled()
    assert reading(page, "End", "0").startswith("row 99 \u00b7 2.5e-30")
    expect(page.locator("#show-all")).to_be_disabled()
    area = page.locator("#chart").bounding_box() | {"width": 60, "height": 250}
    assert imread(io.BytesIO(page.screenshot(clip=area)))[5:, 5:, :3].min() < 0.6, "no tick labels"


def test_hostile_text_stays_text_and_fits_a_phone(page, address, service):
    service.feed(HOSTILE, stepped(0, 9))
    page.set_viewport_size({"width": 360, "height": 740})
    visit(page, address, HOSTILE)
    expect(page.locator("#name")).to_have_text(MARKUP)
    expect(page.locator("#labels button").last).to_contain_text(MARKUP)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.locator("#labels button").last.click()
    expect(page.locator("#shown")).to_have_text("1 stream")
    page.goto(page.locator("#results a").evaluate("link => link.href"))
    expect(page.locator("#facts")).to_contain_text("300 observations")
    assert page.locator("img").count() == 0


def test_a_source_and_a_column_can_be_chosen(page, address, service):
    service.feed("s", [[1.0, 2.0]] * 5)
    service.feed("s", [3.0], partition=1)
    visit(page, address, "s")
    page.locator("#column").select_option("column 1")
    expect(page.locator("#shown-as")).to_contain_text("column 1")
    page.reload()
    assert "\u00b7 2 \u00b7" in reading(page, "End")
    page.locator("#source").select_option("metrics[1]")
    expect(page.locator("#facts")).to_contain_text("1 observation ")
    assert "\u00b7 3 \u00b7" in reading(page, "End")


def test_it_says_what_is_wrong_and_recovers(page, address, service, monkeypatch):
    monkeypatch.setattr(pipeline, "_SCRAPE_WAIT_SECONDS", 0.05)
    page.goto(link_to(address, "late"))
    expect(page.locator("#problem")).to_contain_text("another worker")
    service.feed("late", [np.nan])
    wait_until(page, "#notes", "no values")
    service.feed("late", noise(9))
    service.status.waiting_for = "learning from history"
    wait_until(page, "#notice", "Not ready: learning from history.")
    expect(page.locator("#chart canvas")).to_be_visible()
    service.status.waiting_for = None
    with service.shard().pipeline.reading():
        wait_until(page, "#notice", "busy; retrying")
        expect(page.locator("#chart canvas")).to_be_visible()
    page.route("**/live/*", lambda route: route.abort())
    wait_until(page, "#notice", "does not answer")
    page.unroute("**/live/*")
    service.feed("late", [0.0])
    wait_until(page, "#facts", "11 observations")
    expect(page.locator("#notice")).to_be_hidden()
