"""Read one query along its grid. A point's rows depend on nothing but the server's data."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import compress

import numpy as np

from streamreg._types import Bools, Floats
from streamreg.live.config import Config
from streamreg.live.intake.batch import shown
from streamreg_connectors.http_client import TimedOutError
from streamreg_connectors.processing.errors import NotYetError
from streamreg_connectors.promql import pace
from streamreg_connectors.promql.answers import AnswerSeries, Samples, samples_in
from streamreg_connectors.promql.api import AmbiguousError, Api, QueryError, Result, TooMuchError
from streamreg_connectors.promql.block import GridBlock
from streamreg_connectors.promql.expressions import Selector, as_selector, keeps_meaning
from streamreg_connectors.promql.freshness import LOOKBACK, repeated_points
from streamreg_connectors.promql.keys import Keys, Named, key_name
from streamreg_connectors.promql.rates import is_counter, rates, types_for
from streamreg_connectors.promql.sampling import TIMED_POINTS, sample_times
from streamreg_connectors.promql.settings import Query

_TRIES = 3
"""Of a span that times out, and of the metadata."""
_AMBIGUOUS = (
    "points are left out at which the server finds duplicate series in a join or in the result:"
    " make each side unique, as with max by (...)",
)


class QueryReader:
    """For one thread at a time."""

    def __init__(
        self, api: Api, query: Query, config: Config, counters: Mapping[str, bool] = {}
    ) -> None:
        self._api, self._query = api, query
        self.config = config
        """It may be replaced between reads."""
        self.counters = dict(counters)
        """Whether each metric is one. Once decided it stays, so that a stream keeps its meaning."""
        self._keys = Keys(config, query.metric)
        self._selector = as_selector(query.expression)
        self._has_totals = keeps_meaning(query.expression)
        self._pace = pace.Pace()
        self._metadata_faults = 0

    def is_rate(self, key: str) -> bool:
        """Whether that stream's values are a counter's rate."""
        is_total = self._has_totals and self.counters.get(key.partition("{")[0], False)
        return is_total and not self._current_keys().is_raw(key)

    def _current_keys(self) -> Keys:
        keys, config = self._keys, self.config
        if keys.config is not config:
            keys = self._keys = Keys(config, self._query.metric)
        return keys

    def read(self, start: int, stop: int) -> GridBlock:
        """A leading part, of at least one point, of the grid's points from `start` up to `stop`.

        Raises `NotYetError` for an outage, `QueryError`, and `SetupError` for a refused login.
        """
        wanted, timeouts = max(-((start - stop) // self._query.step), 1), 0
        while True:
            points = min(self._pace.points, wanted)
            try:
                points = self._scout(start, points) if self._pace.is_bold(points) else points
                return self._read(start, points)
            except (TooMuchError, TimedOutError) as error:
                self._pace.refused(points)
                timeouts += isinstance(error, TimedOutError)
                if points == 1 or timeouts == _TRIES:
                    raise
            except AmbiguousError:
                # As while one pod takes over from another. Only those points are given up.
                self._pace.halve(points)
                if points == 1:
                    none = np.zeros(0, np.int64)
                    return GridBlock(
                        [], none, none, np.zeros(0), start + self._query.step, _AMBIGUOUS
                    )
            except ValueError:
                raise NotYetError(
                    f"{self._api.who} answers the query {self._query.name} with malformed series"
                ) from None

    def blocks(self, start: int, stop: int) -> Iterator[GridBlock]:
        """All of that span."""
        while start < stop:
            yield (block := self.read(start, stop))
            start = block.end

    def _scout(self, start: int, points: int) -> int:
        """A long stride over thin history must not land deep among thousands of series."""
        query = self._query
        while points > pace.FIRST_POINTS:
            last = start + (points - 1) * query.step
            count = len(self._api.range(query, query.expression, last, 1).series)
            if count * points <= 2 * pace.SAMPLES:
                break
            points = max(points // 4, pace.FIRST_POINTS)
        return points

    def _ask(self, start: int, points: int) -> tuple[Result, Selector | None]:
        api, query, selector = self._api, self._query, self._selector
        if not (selector and api.is_victoria(query)):
            result = api.range(query, query.expression, start, points)
            if not (selector and api.is_victoria(query)):  # The first answer tells.
                return result, selector
        selector = selector._replace(window=max(LOOKBACK, query.step))
        return api.range(query, selector.values(), start, points), selector

    def _read(self, start: int, points: int) -> GridBlock:
        # The point before `start` tells what is new, and by how much a counter has grown.
        query, first = self._query, start - self._query.step
        (found, warnings), selector = self._ask(first, points + 1)
        named = self._current_keys().of(found)
        is_kept = self._sift(found, named, warnings)
        streams = {each.key: each for each in compress(named, is_kept)}
        numbers = {key: number for number, key in enumerate(sorted(streams))}
        own = [numbers[each.key] for each in compress(named, is_kept)]
        samples = samples_in(list(compress(found, is_kept)), own, first, query.step, points + 1)
        keys, asked, most = list(numbers), points, pace.MAX_POINTS
        selector = selector if len(samples.points) else None
        if selector:
            most = TIMED_POINTS
            points = min(points, int(samples.points.min()) + most)
            samples = samples.at(samples.points <= points)
        self._check_single(samples, keys)
        self._decide({each.name for each in streams.values()})
        is_rate = np.array([bool(streams[key].name) and self.is_rate(key) for key in keys], bool)
        times = np.full(len(samples.points), np.nan)
        if selector:
            times = sample_times(
                self._api, query, selector, self._keys, named, numbers, samples, first
            )
            if np.isnan(times).any():
                warnings.append(
                    "the server does not tell when its samples were taken, so each point of the"
                    " grid counts as one: make the step a multiple of the scrape interval"
                )
        elif not self._selector and is_rate.any():
            warnings.append(
                "a counter's rate is taken between the grid's points, and is uneven unless the step"
                " is a multiple of the scrape interval: use rate() in the query"
            )
        rows = _observations(samples, times, is_rate, query.step)
        if not self._selector and len(rows.points):
            repeated = repeated_points(self._api, query, first, points + 1)
            rows = rows.at(~np.isin(rows.points, repeated))
        series, places, values = rows
        self._pace.answered(asked, len(found), most)
        has_rows = np.bincount(series, minlength=len(keys)) > 0
        return GridBlock(
            list(compress(keys, has_rows.tolist())),
            (np.cumsum(has_rows) - 1)[series],
            first + places * query.step,
            values,
            start + points * query.step,
            tuple(dict.fromkeys(warnings)),
            tuple(each.key for each in named if each.is_ignored),
        )

    def _sift(
        self, found: list[AnswerSeries], named: list[Named], warnings: list[str]
    ) -> list[bool]:
        """Which series are wanted. A warning names only the metric, so that its text is steady."""
        longest, is_kept = self.config.max_key_length, []
        for series, (key, name, is_ignored) in zip(found, named, strict=True):
            is_kept.append(not is_ignored and len(key) <= longest)
            if is_ignored:
                continue
            if len(key) > longest:
                warnings.append(
                    f"series of {shown(name or self._query.metric)} are left out, since their keys"
                    f" are over {longest:,} characters: raise max_key_length, or drop some labels"
                )
            elif series.has_histograms:
                warnings.append(
                    f"the native histograms of {shown(name or self._query.metric)} are left out:"
                    " watch histogram_quantile(0.9, rate(...)) or histogram_count(rate(...))"
                )
        return is_kept

    def _check_single(self, samples: Samples, keys: list[str]) -> None:
        twice = np.flatnonzero((np.diff(samples.series) == 0) & (np.diff(samples.points) == 0))
        if len(twice):
            raise QueryError(
                f"two series of the query {self._query.name} would both be the stream"
                f" {shown(keys[samples.series[twice[0]]])}: give the query another `name`, or tell"
                " them apart with label_replace"
            )

    def _decide(self, names: set[str]) -> None:
        new = sorted(name for name in names if name and key_name(name) not in self.counters)
        if not (new and self._has_totals):
            return
        try:
            types = types_for(self._api, new)
            self._metadata_faults = 0
        except NotYetError as error:
            # The choice is for good, so it is worth a wait, but not one without end.
            self._metadata_faults += 1
            if self._metadata_faults < _TRIES:
                raise NotYetError(str(error), error.retry_after) from None
            types = {}
        # A new dict, since another thread may be saving the old one.
        self.counters = self.counters | {key_name(name): is_counter(name, types) for name in new}


def _observations(samples: Samples, times: Floats, is_rate: Bools, step: int) -> Samples:
    """What is new after point 0, with rates for totals. It is by point, and then by series."""
    series, points, values = samples
    follows = (np.diff(series, prepend=-1) == 0) & (np.diff(points, prepend=0) == 1)
    elapsed = np.where(follows, np.diff(times, prepend=np.nan), np.nan)
    rows = np.flatnonzero((points > 0) & (elapsed != 0))
    rows = rows[np.argsort(points[rows].astype(np.int16), kind="stable")]
    watched, is_total = values[rows], is_rate[series[rows]]
    totals = rows[is_total]
    before = np.where(follows[totals], values[totals - 1], np.nan)
    spans = np.where(elapsed[totals] > 0, elapsed[totals], step)
    watched[is_total] = rates(before, values[totals], spans)
    return Samples(series[rows], points[rows], watched)


def check_distinct(keys_by_query: Mapping[str, Iterable[str]]) -> None:
    """Raises `QueryError` if two of these queries give one key."""
    owners: dict[str, str] = {}
    for name, keys in keys_by_query.items():
        for key in keys:
            if (owner := owners.setdefault(key, name)) != name:
                raise QueryError(
                    f"the queries {owner} and {name} both give the stream {shown(key)}: select each"
                    " series once, or give one query another `name` if its series have none, or"
                    " else a label of its own with label_replace"
                )
