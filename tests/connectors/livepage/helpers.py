"""A service with no loop, and requests to its live page with no socket."""

import json
import time
from urllib.parse import urlencode
from wsgiref.util import setup_testing_defaults
from wsgiref.validate import validator

import numpy as np

from streamreg_connectors.livepage.app import live_page
from streamreg_connectors.processing.records import Records, Source
from streamreg_connectors.processing.rows import Rows
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.shard import Shard
from streamreg_connectors.processing.status import Status

START = 1_750_000_000.0


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def stepped(*levels, rows=150, seed=0):
    return np.repeat(levels, rows) + noise(rows * len(levels), seed)


def until_now(count, step):
    return time.time() // step * step - step * np.arange(count)[::-1]


class Service:
    def __init__(self, **settings):
        detector = {"threads": 0} | settings.pop("detector", {})
        self.status = Status(ServiceSettings(metrics={"port": 0}, detector=detector, **settings))
        self.status.connected = self.status.joined = True
        self.application, self.shards, self._fed = validator(live_page(self.status)), {}, {}

    def shard(self, partition=0):
        if partition not in self.shards:
            self.shards[partition] = Shard(Source("metrics", partition), self.status, None, 0, 0)
        return self.shards[partition]

    def feed(self, keys, values, times="even", partition=0):
        """One key, or one for each value. `even` times go on from the last, 15 s apart."""
        values, shard = np.array(values, float).reshape(len(values), -1), self.shard(partition)
        count, places = len(values), np.arange(len(values))
        if isinstance(times, str):
            fed = self._fed.get((str(keys), partition), 0)
            times, self._fed[str(keys), partition] = START + 15.0 * (fed + places), fed + count
        times = np.full(count, np.nan) if times is None else np.array(times, float)
        keys = [keys] * count if isinstance(keys, str) else keys
        rows = Rows(places, keys, values, times, ~np.isnan(times), np.zeros(count))
        offsets, nothing = shard.position + places, [None] * count
        shard.feed(Records(offsets, times, nothing, nothing, shard.position + count, rows))
        alerts = shard.pending.alerts
        assert not shard.pending.dead_letters
        shard.settle()
        return alerts

    def request(self, path, method="GET", headers=None, **query):
        """The status, the headers and the body."""
        environ = {"REQUEST_METHOD": method, "PATH_INFO": path, "QUERY_STRING": urlencode(query)}
        environ |= {"SCRIPT_NAME": "", **(headers or {})}
        setup_testing_defaults(environ)
        begun = []
        answer = self.application(environ, lambda *start: begun.extend(start))
        body = b"".join(answer)
        answer.close()
        return int(begun[0][:3]), dict(begun[1]), body

    def get(self, route, expected=200, **query):
        code, _, body = self.request(f"/live/{route}", **query)
        assert code == expected, body
        return json.loads(body)

    def chart(self, key, **query):
        """A stream, with its lists of numbers as arrays."""
        found = self.get("stream", stream=key, **query)
        for name in ("values", "band", "former", "times"):
            found[name] = None if found[name] is None else np.array(found[name], float)
        return found | {"indices": np.array(found["indices"], int)}
