"""What it costs to watch 10,000 series at a 15 s step on a real Prometheus, on both sides.

Half are gauges and half are counters. Prometheus has four hours of them, and goes on scraping.
"""

import os
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.harness import Limit
from streamreg_connectors.processing.warming import warm_up
from tests.servers.loopback import LoopbackServer
from tests.servers.processes import wait_for
from tests.servers.prometheus import Prometheus
from tests.servers.service import Service

STEP = 15


class _Exporter(LoopbackServer):
    content_type = "text/plain; version=0.0.4"

    def __init__(self, count: int) -> None:
        super().__init__()
        self._random, self._totals = np.random.default_rng(0), np.zeros(count // 2)
        self.keys = [
            f'{name}{{instance="host-{n // 50}:9100",job="node",device="sd{n % 50}"}}'
            for name in ("queue_length", "requests_total")
            for n in range(count // 2)
        ]

    def scrape(self) -> np.ndarray:
        self._totals += self._random.poisson(300, len(self._totals))
        return np.r_[self._random.normal(20, 1, len(self._totals)).round(3), self._totals]

    def respond(self, handler, body):
        lines = map("{} {!r}\n".format, self.keys, self.scrape().tolist())
        return 200, "".join(lines).encode()


def _cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _megabytes(pid: int, name: str) -> float:
    return int(re.search(rf"{name}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1000


def _shares(seconds: float, *pids: int) -> np.ndarray:
    """Each process's use of a core over the next `seconds`, in per cent."""
    before = np.array([_cpu_seconds(pid) for pid in pids])
    time.sleep(seconds)
    return 100 * (np.array([_cpu_seconds(pid) for pid in pids]) - before) / seconds


def rows(quick: bool) -> Iterator[Limit]:
    count, points, seconds = (200, 100, STEP) if quick else (10_000, 960, 20 * STEP)
    warm_up()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        exporter = stack.enter_context(_Exporter(count))
        times = time.time() - STEP * np.arange(points, 0, -1)
        values = np.array([exporter.scrape() for _ in times]).T
        history = {key: (times, each) for key, each in zip(exporter.keys, values, strict=True)}
        job = {"job_name": "node", "honor_labels": True}
        job["static_configs"] = [{"targets": [exporter.url.removeprefix("http://")]}]
        config = {"scrape_configs": [job]}
        server = Prometheus(folder, history, scrape_interval=f"{STEP}s", config=config)
        theirs = stack.enter_context(server).process.pid
        wait_for(lambda: server.query("up == 1"), "the first scrape")
        (idle,) = _shares(min(seconds, 4 * STEP), theirs)

        table = {"url": server.url, "step": f"{STEP}s"}
        table["queries"] = ["queue_length", "requests_total"]
        started, used = time.monotonic(), _cpu_seconds(theirs)
        service = Service(folder, {"prometheus": table}, stdin=subprocess.DEVNULL)
        stack.callback(service.kill)
        ours = service.process.pid
        wait_for(lambda: service.log.count("live at") == 2, "the end of the history", 1800, 0.2)
        assert service.metric("streams") == count, service.log
        each = 1e6 / (count * points)
        work = f"Learning from history, {count:,} series"
        yield Limit(f"{work}: time a point", (time.monotonic() - started) * each, "µs")
        yield Limit(f"{work}: CPU a point", _cpu_seconds(ours) * each, "µs")
        yield Limit(f"{work}: the server's CPU a point", (_cpu_seconds(theirs) - used) * each, "µs")

        time.sleep(STEP / 3)  # For the snapshot that follows.
        before = service.metric("observations_total")
        own, busy = _shares(seconds, ours, theirs)
        assert service.metric("observations_total") - before >= count * (seconds / STEP - 1)
        work = f"Watching {count:,} series every {STEP} s"
        yield Limit(f"{work}: CPU", own, "% of a core")
        yield Limit(f"{work}: the server's CPU", busy, "% of a core")
        yield Limit(f"{work}: the server's CPU before, only scraping them", idle, "% of a core")
        yield Limit(f"{work}: memory", _megabytes(ours, "VmRSS"), "MB")
        yield Limit(f"{work}: memory at its peak", _megabytes(ours, "VmHWM"), "MB")
        yield Limit(f"{work}: the server's memory at its peak", _megabytes(theirs, "VmHWM"), "MB")
        service.stop()
