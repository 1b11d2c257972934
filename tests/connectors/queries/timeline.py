"""A stand-in Prometheus whose present can be moved on, and services that watch it."""

import re
import time
from datetime import datetime

import numpy as np

from tests.servers.deployment import by_stream, uninterrupted
from tests.servers.prometheus import STALE, FakePrometheus
from tests.servers.service import Service

TICKS = 1500


def shifting(seed, level=20.0):
    """It moves by 8 deviations every 200 ticks, at its own moments."""
    regimes = (np.arange(TICKS) + 13 * seed) // 200 % 2
    return level + 8 * regimes + np.random.default_rng(seed).normal(size=TICKS).round(3)


class Timeline:
    """A tick is a second. All are past, since the service follows a server clock that is behind."""

    def __init__(self, directory, stack, origin=None):
        self.directory, self._stack = directory, stack
        self.origin, self.watched = origin or int(time.time()) - 2 * TICKS, {}
        self.server = stack.enter_context(FakePrometheus())
        self.move_to(450)

    def add(self, key, values, ticks=slice(None), watched=None):
        """`watched` are the values that the detector should be given, if they are others."""
        times = self.origin + np.arange(TICKS, dtype=float)[ticks]
        self.server.write({key: (np.r_[times, times[-1] + 1], np.r_[values[ticks], STALE])})
        self.watched[key] = times, np.asarray(values if watched is None else watched)[ticks]

    def move_to(self, tick):
        lag = time.time() - self.origin - tick
        self.server.clock = lambda: time.time() - lag

    def table(self, *queries, **more):
        base = {"url": self.server.url, "step": "1s", "delay": "0s", "history": "1h"}
        return base | {"queries": list(queries)} | more

    def start(self, *queries, **settings):
        service = Service(self.directory, {"prometheus": self.table(*queries)} | settings)
        self._stack.callback(service.kill)
        return service

    def live_at(self, service, name, times=1):
        """The time from which a query's alerts are told."""
        said = service.until_logged(rf"\b{re.escape(name)}\[0\]: live at (\S+)", times)[times - 1]
        return datetime.fromisoformat(said).timestamp()

    def run_to(self, tick, service):
        """Move the present, and wait until the service has used all before it."""
        self.move_to(tick)
        target = self.origin + tick

        def has_asked():
            return any(float(each["start"]) >= target - 2 for each in self.server.ranges[count:])

        count = len(self.server.ranges)
        service.until(has_asked, f"a read at tick {tick}")
        service.until(lambda: service.get("/readyz")[0] == 200, "the end of the replays")
        service.until(lambda: service.metric("query_lag_seconds") <= 1, "the present")

    def expected(self, keys, since, names=None, **settings):
        """What one detector says of these series from the time `since`."""
        rows = [
            ((names or {}).get(key, key), value, when)
            for key in keys
            for when, value in zip(*self.watched[key], strict=True)
        ]
        alerts = [each for each in uninterrupted(rows, **settings) if each["time"] >= since]
        assert len(alerts) >= len(keys)
        return by_stream(alerts)
