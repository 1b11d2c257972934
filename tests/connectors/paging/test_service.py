"""The whole way: a file, `streamreg serve`, a real Alertmanager and a webhook."""

import time
from base64 import b64encode
from datetime import UTC, datetime

import numpy as np
import pytest

from streamreg.live.labels import join_labels
from tests.connectors.paging.helpers import told
from tests.connectors.service.helpers import serve
from tests.servers.alertmanager import Alertmanager
from tests.servers.deployment import EPOCH, encode
from tests.servers.service import Service

pytestmark = pytest.mark.xdist_group("paging")

HOSTILE = '"a"\\\n{{ .Labels }} <b>\0'


class Feed:
    def __init__(self, path, epoch=EPOCH):
        self.path, self.now, self._noise = path, epoch, np.random.default_rng(0)

    def add(self, ticks, levels):
        with self.path.open("ab") as file:
            for _ in range(ticks):
                for key, level in levels.items():
                    file.write(encode(key, level + self._noise.normal(), self.now) + b"\n")
                self.now += 1


@pytest.fixture
def feed(tmp_path):
    return Feed(tmp_path / "input.jsonl")


@pytest.fixture
def run(tmp_path, stack, feed):
    def run(alertmanager=None, min_firing="0.01s", **settings):
        if alertmanager:
            settings["alertmanager"] = {"url": alertmanager, "min_firing": min_firing}
        service = Service(tmp_path, {"input": feed.path, **settings})
        stack.callback(service.kill)
        return service

    return run


def notified(service, alertmanager, status, stream, path=None):
    found = service.until(lambda: alertmanager.hook.alerts(path, status, stream=stream), status)
    return found[0]


def test_pages_are_routed_by_their_labels_and_resolve_on_return(run, feed, alertmanager, hook):
    latency = join_labels("latency", {"job": "db", "instance": "db-1:9100", "note": HOSTILE})
    orders = join_labels("orders", {"job": "db", "instance": "db-2:9100"})
    feed.add(300, {latency: 100, orders: 100})
    feed.add(60, {latency: 150, orders: 50})
    detector = {"overrides": {"orders*": {"direction": "down"}}}
    service = run(alertmanager.url, webhook={"url": hook.url}, detector=detector)

    firing = notified(service, alertmanager, "firing", latency, "/db")
    assert firing["labels"]["note"] == HOSTILE
    began = datetime.fromtimestamp(EPOCH + 300, UTC)
    words = f" up 50%, from 99.9 to 150, since {began:%Y-%m-%d %H:%M:%S} UTC"
    assert firing["annotations"]["summary"] == latency + words
    assert firing["generatorURL"].startswith(f"http://{service.address}/?stream=latency%7B")
    falling = notified(service, alertmanager, "firing", orders, "/default")
    assert (falling["labels"]["direction"], falling["labels"]["severity"]) == ("down", "warning")

    feed.add(60, {latency: 100, orders: 100})
    for stream in (latency, orders):
        resolved = notified(service, alertmanager, "resolved", stream)
        assert resolved["annotations"]["resolution"] == "the stream has returned"
    service.stop()
    named = {each["id"] for body in hook.bodies for each in (body, body["ended_by"]) if each}
    assert named == {alert["id"] for alert in service.printed}
    assert (len(named), len(hook.bodies)) == (3, 4)


def test_old_alerts_page_nobody_and_a_page_ends_in_time(run, feed, alertmanager, hook):
    feed.now = time.time() - 4000
    feed.add(300, {"old": 100})
    feed.add(60, {"old": 150})
    feed.now = time.time() - 400
    feed.add(300, {"fresh": 100})
    feed.add(60, {"fresh": 150})
    pages = {"max_age": "30m", "resolve_after": "1.5s"}
    service = run(alertmanager.url, "1h", webhook={"url": hook.url}, pages=pages)
    resolved = notified(service, alertmanager, "resolved", "fresh")
    service.until(lambda: len(hook.bodies) == 2, "the webhook's resolve")
    service.stop()
    assert [alert["stream"] for alert in service.printed] == ["old", "fresh"]
    assert told(hook) == [("fresh", "firing"), ("fresh", "resolved")]
    assert hook.bodies[1]["ending"] == "expired"
    assert resolved["labels"]["alert_id"] == hook.bodies[1]["id"]
    assert not alertmanager.hook.alerts(stream="old")


def test_an_outage_and_a_crash_lose_no_page_and_show_no_secret(run, feed, down, stack, tmp_path):
    alertmanager = Alertmanager(tmp_path / "alertmanager")
    stack.callback(alertmanager.__exit__)
    url = alertmanager.url.replace("//", "//user:SECRET-1@")
    webhook = {"url": f"{down.url}/SECRET-2?key=SECRET-3", "token": "SECRET-4"}
    webhook["headers"] = {"X-Key": "SECRET-5"}
    feed.add(300, {"cpu": 100})
    feed.add(60, {"cpu": 150})
    crashed = run(url, webhook=webhook)
    crashed.until_logged("cannot be reached .* 1 pages wait", times=2)
    crashed.until_metric("alerts_total", 1)
    scraped = crashed.get("/metrics")[1]
    crashed.kill()
    stored = [each.read_bytes() for each in (tmp_path / "streamreg-state").rglob("*.*")]
    assert any(f"{crashed.printed[0]['id']}-".encode() in each for each in stored)

    alertmanager.__enter__()
    down.start()
    service = run(url, webhook=webhook)
    firing = notified(service, alertmanager, "firing", "cpu")
    assert firing["labels"]["alert_id"] == crashed.printed[0]["id"]
    feed.add(60, {"cpu": 100})
    assert notified(service, alertmanager, "resolved", "cpu")["labels"] == firing["labels"]
    service.stop()
    assert told(down) == [("cpu", "firing"), ("cpu", "resolved")]
    assert down.calls[0].path == "/SECRET-2?key=SECRET-3"
    stored += [
        each.read_bytes() for each in (tmp_path / "streamreg-state").rglob("*") if each.is_file()
    ]
    for data in (*stored, (crashed.log + service.log + scraped).encode()):
        assert b"SECRET" not in data
        assert b64encode(b"user:SECRET-1") not in data


def test_the_page_of_a_stream_that_new_settings_ignore_ends(run, feed, hook):
    feed.add(300, {"cpu": 100})
    feed.add(60, {"cpu": 150})
    first = run(webhook={"url": hook.url})
    first.until_metric("alerts_total", 1)
    first.stop()
    second = run(webhook={"url": hook.url}, detector={"ignore": ["cpu"]})
    second.until(lambda: len(hook.bodies) == 2, "the page to end")
    second.stop()
    assert [body["ending"] for body in hook.bodies] == [None, "gone"]


@pytest.mark.parametrize("direction", ["both", "up"])
def test_a_pipe_ends_only_once_its_pages_are_out(feed, hook, tmp_path, direction):
    for ticks, level in ((300, 100), (60, 150), (60, 100)):
        feed.add(ticks, {"cpu": level})
    lines = feed.path.read_bytes().splitlines()
    variables = {"STREAMREG_DETECTOR__DIRECTION": direction}
    result = serve(tmp_path, "--webhook", hook.url, lines=lines, **variables)
    assert result.returncode == 0, result.stderr
    assert told(hook) == [("cpu", "firing"), ("cpu", "resolved")]
