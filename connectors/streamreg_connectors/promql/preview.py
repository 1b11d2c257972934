"""`streamreg serve --preview` for Prometheus: the series that each query gives now."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta
from itertools import pairwise

from streamreg.live.config import Config
from streamreg_connectors.printing import printable
from streamreg_connectors.processing.errors import NotYetError, ServiceError
from streamreg_connectors.processing.listing import Line, plain_watch, stream_table
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.promql.api import Api
from streamreg_connectors.promql.expressions import as_selector
from streamreg_connectors.promql.reader import QueryReader, check_distinct
from streamreg_connectors.promql.settings import Query

POINTS = 20
"""So many of the latest are read."""
_REPEATS, _LEAST_CHANGES = 0.4, 3
"""A series is held between scrapes if it changes so often, yet repeats this share of its values."""


class _Preview:
    def __init__(self, api: Api, query: Query, config: Config, until: float) -> None:
        self._query, self._config = query, config
        self._reader = QueryReader(api, query, config)
        self.rows: dict[str, list[tuple[int, float]]] = {}
        self._ignored: set[str] = set()
        self._warnings: dict[str, None] = {}
        stop = (int(until * 1000) // query.step + 1) * query.step
        start = stop - POINTS * query.step
        while start < stop:
            block = self._reader.read(start, stop)
            rows = zip(block.times.tolist(), block.values.tolist(), strict=True)
            for series, row in zip(block.series.tolist(), rows, strict=True):
                self.rows.setdefault(block.keys[series], []).append(row)
            self._ignored.update(block.ignored)
            self._warnings |= dict.fromkeys(block.warnings)
            start = block.end

    def lines(self) -> Iterator[str]:
        query, ignored = self._query, f", and {len(self._ignored):,} ignored" * bool(self._ignored)
        yield f"Query {query.name}: {printable(' '.join(query.expression.split()))}"
        span = f"the last {POINTS} points, {query.step / 1000:g} s apart"
        yield f"Streams in {span}: {len(self.rows):,}{ignored}.\n"
        yield from stream_table(self.rows.keys() | self._ignored, self._line)
        yield from (f"WARNING: {each}" for each in self._warnings)
        if len(self.rows) > (most := self._config.max_streams):
            yield f"WARNING: that is over the limit of {most:,} streams: raise max_streams"
        yield from (f"Hint: {each}" for each in self._hints())

    def _line(self, key: str) -> Line:
        if not (rows := self.rows.get(key)):
            return Line(0, "ignored", "", math.nan)
        watched = "rate" if self._reader.is_rate(key) else plain_watch(self._config, key)
        time, value = rows[-1]
        value_text = "missing" if math.isnan(value) else f"{value:.6g}"
        return Line(len(rows), watched, value_text, time / 1000)

    def _hints(self) -> Iterator[str]:
        if not (self.rows or self._ignored or self._warnings):
            yield (
                "the query gives no series. Check its names and labels, that a range such as [1m]"
                " holds at least two scrapes, and that the step is not far shorter than a scrape"
            )
        elif not as_selector(self._query.expression):
            held = Counter(map(_is_held, self.rows.values()))
            if held[True] > held[False]:
                yield (
                    "values repeat from point to point, so the step is likely shorter than the"
                    " scrape interval. A repeat counts as a new reading: raise the step"
                )


def _is_held(rows: list[tuple[int, float]]) -> bool | None:
    """None if it changes too seldom to tell."""
    values = [value for _, value in rows if not math.isnan(value)]
    changes = sum(one != other for one, other in pairwise(values))
    if changes < _LEAST_CHANGES:
        return None
    return changes <= (1 - _REPEATS) * (len(values) - 1)


def preview_queries(settings: ServiceSettings) -> None:
    assert settings.prometheus
    keys: dict[str, list[str]] = {}
    delay = (settings.prometheus.delay or timedelta()).total_seconds()
    try:
        with closing(Api(settings.prometheus)) as api:
            for name, query in settings.prometheus.resolved.items():
                api.check(query)
                preview = _Preview(api, query, settings.config_for(name), api.now() - delay)
                print("\n" * bool(keys) + "\n".join(preview.lines()), flush=True)
                keys[name] = list(preview.rows)
    except NotYetError as error:
        raise ServiceError(str(error)) from None
    check_distinct(keys)
    if not any(keys.values()):
        raise ServiceError("these queries make no stream")
