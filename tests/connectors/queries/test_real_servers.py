"""One command, from a running Prometheus or VictoriaMetrics to a page in a real Alertmanager."""

import json
import math
import re
import time
from contextlib import ExitStack
from datetime import datetime

import numpy as np
import pytest

from streamreg.live.labels import join_labels
from streamreg_connectors.cli import run
from tests.servers.alertmanager import Alertmanager
from tests.servers.prometheus import NodeExporter, Prometheus, VictoriaMetrics
from tests.servers.service import Service, get

pytestmark = pytest.mark.kafka

LABELS = {"instance": 'web "1"\n<b>{{ .x }}', "job": "shop"}
KEY = join_labels("checkout_latency", LABELS)
RATE = 10
"""Samples a second."""


def samples(start, *stays):
    """From the second `start`, so many seconds at each level."""
    levels = np.concatenate([np.full(seconds * RATE, float(level)) for seconds, level in stays])
    noise = np.random.default_rng(len(levels)).normal(0, 2, len(levels))
    return {KEY: (start + np.arange(len(levels)) / RATE, (levels + noise).round(2))}


@pytest.mark.parametrize("kind", ["prometheus", "victoria"])
def test_a_shift_pages_and_its_return_resolves(kind, tmp_path, capfd, monkeypatch):
    monkeypatch.setenv("STREAMREG_PROMETHEUS__DELAY", "1s")
    with ExitStack() as stack:
        enter, queries = stack.enter_context, ["--query", "checkout_latency"]
        if kind == "prometheus":
            exporter = enter(NodeExporter(tmp_path))
            server = enter(Prometheus(tmp_path, targets=[exporter.address]))
        else:
            server = enter(VictoriaMetrics(tmp_path, flags=["-search.latencyOffset=1ms"]))
        routes = [{"receiver": "shop", "matchers": ['job="shop"']}]
        alertmanager = enter(Alertmanager(tmp_path / "alerts", routes))
        begun = int(time.time()) - 95
        server.write(samples(begun, (30, 212), (30, 150), (30, 212)))
        reading = ["--prometheus", server.url, "--step", f"{1 / RATE}s", *queries]
        flags = [*reading, "--history", "10m", "--alertmanager", alertmanager.url]
        if kind == "prometheus":
            flags += ["--query", "node_context_switches_total"]
        quick = {"STREAMREG_ALERTMANAGER__MIN_FIRING": "0.1s"}
        service = Service(tmp_path, {}, quick, flags=flags)
        stack.callback(service.kill)
        service.until(lambda: service.get("/readyz")[0] == 200, "the end of the history")
        assert (service.printed, alertmanager.active()) == ([], [])

        now = math.ceil(time.time())
        server.write(samples(now, (1, 212), (2, 293), (60, 212)))
        if kind == "prometheus":
            service.until_metric("streams", 2)
            server.stop()
            service.until_metric("connected", 0)
            server.start()
        hook = alertmanager.hook
        service.until(lambda: hook.alerts("/shop", "resolved"), "a page and its end")
        (page,) = hook.alerts("/shop", "firing")
        assert get(page["generatorURL"])[0] == 200
        service.stop()

        assert LABELS.items() <= page["labels"].items()
        assert (page["labels"]["direction"], page["labels"]["change"]) == ("up", "level")
        assert re.search(r" up 3[89]%, from 212 to 29\d, since", page["annotations"]["summary"])
        told = [each for each in service.printed if each["stream"] == KEY]
        assert [each["change_time"] - now for each in told] == [1, 3]
        assert page["annotations"]["id"] == told[0]["id"]

        capfd.readouterr()
        monkeypatch.setenv("STREAMREG_PROMETHEUS__DELAY", "0s")
        span = ["--since", str(begun), "--until", str(told[-1]["time"])]
        assert run(["detect", *reading, *span, "--format", "jsonl"]) == 0
    found = [json.loads(line) for line in capfd.readouterr().out.splitlines()]
    assert len(found) == 4
    for backtest, live in zip(found[2:], told, strict=True):
        for name in ("time", "change_time"):
            backtest[name] = datetime.fromisoformat(backtest[name]).timestamp()
        assert backtest.items() <= live.items()
