"""A span of a server's queries as the input of `detect`, read as the service reads it."""

import heapq
import math
from bisect import bisect_left
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import partial
from operator import attrgetter

import numpy as np

from streamreg._types import Ints
from streamreg.errors import InputError, LimitError
from streamreg.live.alert import Alert
from streamreg.live.config import Config
from streamreg_connectors.cli import terminal
from streamreg_connectors.cli.inputs import Feed
from streamreg_connectors.cli.outages import patiently
from streamreg_connectors.cli.patterns import Patterns
from streamreg_connectors.cli.span import Span
from streamreg_connectors.files.order import ParsedRows
from streamreg_connectors.files.streams import FEWEST_VALUES
from streamreg_connectors.files.table import counted, listed
from streamreg_connectors.processing.errors import ServiceError
from streamreg_connectors.promql.api import Api
from streamreg_connectors.promql.block import GridBlock
from streamreg_connectors.promql.grid import point_after, point_from, written
from streamreg_connectors.promql.pace import FIRST_POINTS
from streamreg_connectors.promql.reader import QueryReader, check_distinct
from streamreg_connectors.promql.settings import PrometheusSettings, Query
from streamreg_connectors.promql.trials import edge, read_past_refusals
from streamreg_connectors.report.changes import Subject

_MOST_DRAWN = 5_000_000
"""Observations in a report, which is made in memory."""
_MOST_WARNINGS, _LONGEST_TITLE = 20, 120
_TIME = attrgetter("time")


class _Cursor:
    """One query, and how far it has been read. Times are in milliseconds."""

    def __init__(self, number: int, query: Query, reader: QueryReader, span: Span) -> None:
        self.number, self.query, self.reader = number, query, reader
        self.position = point_from(span.first, query.step)
        self.stop = point_after(span.last, query.step)
        self.places: dict[str, int] = {}
        """Of its streams, in the input's names."""
        self.has_series = False
        self.alerts: list[Alert] = []
        """Those that wait for the other queries to be read as far."""
        self._rows = self._first_row = 0

    def advance(self, block: GridBlock) -> None:
        if len(block.times) and not self._rows:
            self._first_row = int(block.times[0])
        self._rows += len(block.times)
        self.position = block.end
        self.has_series |= bool(block.keys or block.ignored)

    @property
    def expected_rows(self) -> int:
        """By its end, if they go on coming as they have since the first."""
        read = max(self.position - self._first_row, FIRST_POINTS * self.query.step)
        return self._rows + self._rows * (self.stop - self.position) // read

    def alerts_before(self, time: int) -> list[Alert]:
        moment = datetime(1970, 1, 1) + timedelta(milliseconds=time)
        count = bisect_left(self.alerts, moment, key=_TIME)
        due, self.alerts = self.alerts[:count], self.alerts[count:]
        return due


class QueryInput:
    """Each query has its own detector. Alerts go by time, and then by query."""

    unit: str | None = None
    is_finite = zoned = are_several = True
    patience = math.inf
    widest_name = 120

    def __init__(
        self,
        api: Api,
        settings: PrometheusSettings,
        configs: list[Config],
        span: Span,
        commentary: terminal.Commentary,
        *,
        is_drawn: bool,
    ) -> None:
        self._present = partial(edge, api, settings)
        self._span, self._commentary, self._is_drawn = span, commentary, is_drawn
        queries = settings.resolved.values()
        self._cursors = [
            _Cursor(number, query, QueryReader(api, query, config), span)
            for number, (query, config) in enumerate(zip(queries, configs, strict=True))
        ]
        self._owners: dict[str, _Cursor] = {}
        self._values: Ints = np.zeros(0, np.int64)
        """How many each stream has had that are not missing."""
        self._warnings: set[str] = set()
        self.patterns = Patterns(*configs)
        self.names: list[str] = []
        asked = ", ".join(" ".join(query.expression.split()) for query in queries)
        self.title = f"Regimes in {asked[:_LONGEST_TITLE]}" + "..." * (len(asked) > _LONGEST_TITLE)

    def subject(self, name: str) -> Subject:
        cursor = self._owners[name]
        transform = self.patterns.settings(name, cursor.number).transform
        if not cursor.reader.is_rate(name):
            return Subject(["value"], transform)
        return Subject(["rate per second"], "rate" if transform == "none" else transform)

    def alerts(self, feed: Feed) -> Iterator[list[Alert]]:
        """The query that is furthest behind is read next, so few alerts are kept waiting."""
        span, cursors = self._span, self._cursors
        while (reached := min(each.position for each in cursors)) <= span.last:
            share = (reached - span.first) / max(span.last - span.first, 1)
            self._commentary.status(f"at {written(reached)}", share)
            cursor = next(each for each in cursors if each.position == reached)
            block = self._read(cursor)
            if block.keys:
                cursor.alerts += feed(cursor.number, self._batch(cursor, block))
            if self.names:
                settled = min(each.position for each in cursors)
                due = [each.alerts_before(settled) for each in cursors]
                yield list(heapq.merge(*due, key=_TIME))
        self._check_enough()

    def _read(self, cursor: _Cursor) -> GridBlock:
        start, step, note = cursor.position, cursor.query.step, self._commentary.note
        arguments = cursor.reader, start, cursor.stop, step, self._present(step)
        try:
            block = patiently(partial(read_past_refusals, *arguments), note)
        except ServiceError as error:
            raise ServiceError(f"{error}; stopped at {written(start)}") from None
        cursor.advance(block)
        for warning in (f"{cursor.query.name}: {each}" for each in block.warnings):
            if warning not in self._warnings and len(self._warnings) <= _MOST_WARNINGS:
                self._warnings.add(warning)
                is_last = len(self._warnings) > _MOST_WARNINGS
                note("further notes on the answers are left out" if is_last else warning)
        for key in block.ignored:
            if key not in self.patterns.ignored:
                self.patterns.ignores(key, cursor.number)
        expected = sum(each.expected_rows for each in self._cursors)
        if self._is_drawn and expected > _MOST_DRAWN:
            raise LimitError(
                f"--report draws at most {_MOST_DRAWN:,} observations, and this span would have"
                f" about {float(f'{expected:.2g}'):,.0f}: shorten it, raise --step, or select fewer"
                " series"
            )
        return block

    def _batch(self, cursor: _Cursor, block: GridBlock) -> ParsedRows:
        for key in block.keys:
            if key not in cursor.places:
                if (owner := self._owners.setdefault(key, cursor)) is not cursor:
                    check_distinct({each.query.name: [key] for each in (owner, cursor)})
                self.patterns.ignores(key, cursor.number)
                cursor.places[key] = len(self.names)
                self.names.append(key)
        keys = np.array([cursor.places[key] for key in block.keys], np.int64)[block.series]
        counts = np.bincount(keys[np.isfinite(block.values)], minlength=len(self.names))
        counts[: len(self._values)] += self._values
        self._values = counts
        times = (block.times * 1000).view("datetime64[us]")
        return ParsedRows(block.times, block.values[:, None], times, keys, None, None, None)

    def _check_enough(self) -> None:
        if empty := [each.query.expression for each in self._cursors if not each.has_series]:
            lack = (
                f"no series {self._span} for {listed(empty)}; check the names and labels, the"
                " span, and that a range such as [1m] holds two scrapes"
            )
            if len(empty) == len(self._cursors):
                raise InputError(lack)
            terminal.warn(lack)
        for cursor in self._cursors:
            most = int(self._values[list(cursor.places.values())].max(initial=0))
            if cursor.places and most < FEWEST_VALUES:
                terminal.warn(
                    f"no series of {cursor.query.name} has more than {counted(most, 'value')}, and"
                    f" it takes about {FEWEST_VALUES} to judge one; try a longer span or a"
                    " shorter --step"
                )
