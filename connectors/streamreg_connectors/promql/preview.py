"""`streamreg serve --preview` for Prometheus: the series that each query gives now."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

from streamreg._printing import printable
from streamreg.live.config import Config
from streamreg_connectors.processing.errors import NotYetError, ServiceError
from streamreg_connectors.processing.listing import StreamLine, plain_watch, stream_table
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.promql.api import Api
from streamreg_connectors.promql.expressions import as_selector
from streamreg_connectors.promql.reader import QueryReader, check_distinct
from streamreg_connectors.promql.settings import Query
from streamreg_connectors.promql.trials import edge

_SPAN, _FEWEST_POINTS, _MOST_POINTS = 300_000, 20, 600
"""The latest five minutes are read, which hold a few scrapes, within these numbers of points."""
_REPEATS, _LEAST_CHANGES = 0.3, 3
"""A series is held between scrapes if it changes so often, yet repeats this share of its values."""


@dataclass(slots=True)
class _SeenSeries:
    rows: int = 0
    changes: int = 0
    value: float = math.nan
    time: int = 0

    @property
    def is_held(self) -> bool | None:
        """None if it changes too seldom to tell."""
        if self.changes < _LEAST_CHANGES:
            return None
        return self.changes <= (1 - _REPEATS) * (self.rows - 1)


class _QueryPreview:
    def __init__(self, api: Api, query: Query, config: Config, stop: int) -> None:
        self._query, self._config = query, config
        self._reader = QueryReader(api, query, config)
        self.streams: dict[str, _SeenSeries] = {}
        self._ignored: set[str] = set()
        self._warnings: dict[str, None] = {}
        self._points = min(max(_SPAN // query.step, _FEWEST_POINTS), _MOST_POINTS)
        for block in self._reader.blocks(stop - self._points * query.step, stop):
            streams = [self.streams.setdefault(key, _SeenSeries()) for key in block.keys]
            columns = block.series.tolist(), block.times.tolist(), block.values.tolist()
            for series, time, value in zip(*columns, strict=True):
                stream = streams[series]
                stream.rows += 1
                stream.changes += abs(value - stream.value) > 0
                stream.value, stream.time = value, time
            self._ignored.update(block.ignored)
            self._warnings |= dict.fromkeys(block.warnings)

    def lines(self) -> Iterator[str]:
        query, ignored = self._query, f", and {len(self._ignored):,} ignored" * bool(self._ignored)
        yield f"Query {query.name}: {printable(' '.join(query.expression.split()))}"
        span = f"the last {self._points} points, {query.step / 1000:g} s apart"
        yield f"Streams in {span}: {len(self.streams):,}{ignored}.\n"
        yield from stream_table(self.streams.keys() | self._ignored, self._line)
        yield from (f"WARNING: {each}" for each in self._warnings)
        if len(self.streams) > (most := self._config.max_streams):
            yield f"WARNING: that is over the limit of {most:,} streams: raise max_streams"
        yield from (f"Hint: {each}" for each in self._hints())

    def _line(self, key: str) -> StreamLine:
        if not (stream := self.streams.get(key)):
            return StreamLine(0, "ignored", "", math.nan)
        watched = "rate" if self._reader.is_rate(key) else plain_watch(self._config, key)
        value = "missing" if math.isnan(stream.value) else f"{stream.value:.6g}"
        return StreamLine(stream.rows, watched, value, stream.time / 1000)

    def _hints(self) -> Iterator[str]:
        if not (self.streams or self._ignored or self._warnings):
            yield (
                "the query gives no series. Check its names and labels, and that a range such as"
                " [1m] holds at least two scrapes"
            )
        elif not as_selector(self._query.expression):
            held = Counter(each.is_held for each in self.streams.values())
            if held[True] > held[False]:
                yield (
                    "values repeat from point to point, so the step is likely shorter than the"
                    " scrape interval. A repeat counts as a new reading: raise the step"
                )


def preview_queries(settings: ServiceSettings) -> None:
    assert settings.prometheus
    keys: dict[str, list[str]] = {}
    try:
        with closing(Api(settings.prometheus)) as api:
            for name, query in settings.prometheus.resolved.items():
                api.check(query)
                stop = edge(api, settings.prometheus, query.step)
                preview = _QueryPreview(api, query, settings.config_for(name), stop)
                print("\n" * bool(keys) + "\n".join(preview.lines()), flush=True)
                keys[name] = list(preview.streams)
    except NotYetError as error:
        raise ServiceError(str(error)) from None
    check_distinct(keys)
    if not any(keys.values()):
        raise ServiceError("these queries make no stream")
