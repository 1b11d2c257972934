"""What the tests of reading share."""

import math
from contextlib import closing, contextmanager

from streamreg import Config
from streamreg_connectors.promql.api import Api
from streamreg_connectors.promql.reader import QueryReader
from streamreg_connectors.promql.settings import PrometheusSettings

T = 1_700_000_040
"""In seconds. It is on the grid of every step that divides a minute."""


@contextmanager
def connected(server, query="x", step="15s", **more):
    """The API and the query. `query` is an expression or a table."""
    settings = PrometheusSettings(**{"url": server.url, "queries": [query], "step": step} | more)
    with closing(Api(settings)) as api:
        yield api, *settings.resolved.values()


@contextmanager
def opened(server, query="x", step="15s", config=None, counters=(), **more):
    with connected(server, query, step, **more) as (api, resolved):
        yield QueryReader(api, resolved, config or Config(), dict(counters))


def blocks(reader, start, stop, most=math.inf):
    """From `start` up to `stop`, at `most` so many seconds at a time."""
    at, stop = round(start * 1000), round(stop * 1000)
    while at < stop:
        block = reader.read(at, min(stop, at + most * 1000))
        assert block.end > at
        assert ((at <= block.times) & (block.times < min(block.end, stop))).all()
        assert set(block.series.tolist()) == set(range(len(block.keys)))
        rows = [(time, key) for key, time, _ in rows_of([block])]
        assert rows == sorted(set(rows))
        yield block
        at = block.end


def rows_of(blocks):
    """(key, seconds, value), with None for a missing value."""
    return [
        (block.keys[series], time / 1000, None if math.isnan(value) else value)
        for block in blocks
        for series, time, value in zip(
            block.series.tolist(), block.times.tolist(), block.values.tolist(), strict=True
        )
    ]


def read(server, query="x", start=T, stop=T + 600, most=math.inf, **more):
    """The rows and the warnings."""
    with opened(server, query, **more) as reader:
        found = list(blocks(reader, start, stop, most))
    return rows_of(found), {warning for block in found for warning in block.warnings}


def values_of(rows, key=None):
    return [value for each, _, value in rows if key in (None, each)]
