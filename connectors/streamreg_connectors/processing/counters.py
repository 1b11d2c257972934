"""Turn the totals and amounts of a feed into the rates and means that are watched."""

import math
from collections.abc import Callable, Mapping, Sequence, Set
from typing import NamedTuple

import numpy as np

from streamreg._types import Floats
from streamreg.live.config import Config
from streamreg_connectors.feeds.points import MetricKind
from streamreg_connectors.processing.rows import Rows

_ROUNDING = 4 * 2.0**-52


class Reading(NamedTuple):
    """A stream's last reading that was not missing."""

    time: float
    value: float
    weight: float
    result: float
    """The last rate or mean that was known."""


_NONE = Reading(math.nan, math.nan, math.nan, math.nan)


class Counters:
    def __init__(self, last: Mapping[str, Sequence[float | None]]) -> None:
        self.last = {
            key: Reading(*(math.nan if each is None else each for each in reading))
            for key, reading in last.items()
        }

    def convert(
        self, rows: Rows, is_raw: Callable[[str], bool] | None
    ) -> tuple[Floats, dict[str, Reading]]:
        """The values to watch, and what to put in `last` once the detector has taken them.

        A counter that `is_raw` is left as it is.
        """
        changed: dict[str, Reading] = {}
        if rows.readings is None:
            return rows.values, changed
        places, values = np.flatnonzero(rows.readings[:, 0]), rows.values.copy()
        table = np.column_stack([rows.times[places], values[places, 0], rows.readings[places]])
        results = []
        for place, (time, value, kind, start, weight) in zip(
            places.tolist(), table.tolist(), strict=True
        ):
            key = rows.keys[place]
            if not math.isfinite(value) or (is_raw and kind == MetricKind.COUNTER and is_raw(key)):
                results.append(value)
                continue
            last = changed.get(key) or self.last.get(key, _NONE)
            result, error = _RULES[kind](last, time, value, start, weight)
            # Results that differ only by the rounding of the totals and the times are the same.
            if abs(result - last.result) <= error:
                result = last.result
            results.append(result)
            if time != last.time:
                changed[key] = Reading(time, value, weight, result if error >= 0 else last.result)
        values[places, 0] = results
        return values, changed

    def keep(self, keys: Set[str]) -> None:
        """Forget every other stream."""
        self.last = {key: reading for key, reading in self.last.items() if key in keys}


def raw_counters(config: Config) -> Callable[[str], bool] | None:
    """Which counters the settings take in hand: with `rate` or `diff`, or by naming `none`."""

    def is_raw(pattern: str | None) -> bool:
        named = pattern is not None and config.overrides[pattern].get("transform") == "none"
        return named or config.settings(pattern).transform in ("rate", "diff")

    raw = set(filter(is_raw, (None, *config.overrides)))
    return (lambda key: config.pattern_for(key) in raw) if raw else None


def _per(amount: float, total: float, time: float, since: float) -> tuple[float, float]:
    """A rate, and its rounding error. With no times, it is a rate per reading."""
    if math.isnan(time):
        return amount, _ROUNDING * abs(total)
    if not time > since:
        return math.nan, math.nan
    rate = amount / (time - since)
    return rate, _ROUNDING * (abs(total) + abs(rate * time)) / (time - since)


def _counter(
    last: Reading, time: float, value: float, start: float, _: float
) -> tuple[float, float]:
    if last.time < start < time:
        return _per(value, value, time, start)
    if not value >= last.value:  # The first; or it was reset, and nothing says when.
        return math.nan, math.nan
    return _per(value - last.value, value, time, last.time)


def _delta(last: Reading, time: float, value: float, start: float, _: float) -> tuple[float, float]:
    return _per(value, value, time, start if start < time else last.time)


def _mean(
    last: Reading, time: float, value: float, start: float, weight: float
) -> tuple[float, float]:
    amount, count = value - last.value, weight - last.weight
    if last.time < start < time or count < 0:
        amount, count = value, weight
    if not count > 0 or time <= last.time:
        return math.nan, math.nan
    # Each of the things added to the total was rounded to its size.
    return amount / count, _ROUNDING * abs(value)


_RULES: dict[float, Callable[..., tuple[float, float]]] = {
    MetricKind.COUNTER: _counter,
    MetricKind.DELTA: _delta,
    MetricKind.MEAN: _mean,
}
