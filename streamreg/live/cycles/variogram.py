"""The lag at which a stretch of cells is most like itself."""

import math

import numpy as np

from streamreg._types import Floats
from streamreg.live._native import inner, vector
from streamreg.live._order import select
from streamreg.live.filter.state import Work

_PARTS = 5
_CHANCE = 4.5
"""Noise does not dip by this share of the greatest distance, over the root of the pairs."""
_LEAST_DIP = 0.25
_AS_DEEP = 0.75
"""A shorter lag is the period, and a longer one its multiple, if it has this share of the dip."""


@vector
def _distance(cells: Floats, count: int, lag: int) -> tuple[float, float]:
    """The mean distance between cells `lag` apart, each at most 1, and how many pairs there are."""
    total = pairs = np.int32(0)
    later = cells[lag:]
    for at in range(count - lag):
        apart = abs(later[at] - cells[at])
        # Whole numbers add up alike in any order, so every processor gives the same sum.
        total = np.int32(total + np.int32(np.float32(65536.0) * min(np.float32(1.0), apart)))
        pairs = np.int32(pairs + (apart >= 0.0))
    absent = count - lag - pairs
    return float((total / 65536.0 - absent) / max(float(pairs), 1.0)), float(pairs)


@inner
def _standardise(count: int, work: Work) -> bool:
    """Take out what trend all parts agree on, and divide by the range of a typical part."""
    cells, ranges, size = work.cells, work.sample, count // _PARTS
    least, most, last, centre = math.inf, -math.inf, math.nan, 0.0
    for part in range(_PARTS):
        low, high, total, present = math.inf, -math.inf, 0.0, 0.0
        for value in cells[part * size : (part + 1) * size]:
            if not math.isnan(value):
                low, high, total, present = (
                    min(low, value),
                    max(high, value),
                    total + value,
                    present + 1,
                )
        ranges[part] = max(high - low, 0.0)
        if present:
            rise, last, centre = total / present - last, total / present, low
            least, most = (min(least, rise), max(most, rise)) if rise == rise else (least, most)
    scale = select(ranges, _PARTS, _PARTS // 2)
    slope = (max(least, 0.0) + min(most, 0.0)) / size if least <= most else 0.0
    for at in range(count if scale else 0):
        work.standard[at] = (cells[at] - centre - slope * (at - count)) / scale
    return bool(scale > 0.0)


@inner
def _lowest(distances: Floats, near: float, longest: int) -> float:
    """Where the dip nearest to a lag is, between lags."""
    lag = min(max(int(near + 0.5), 2), longest)
    while lag > 2 and distances[lag - 1] < distances[lag]:
        lag -= 1
    while lag < longest and distances[lag + 1] < distances[lag]:
        lag += 1
    before, here, after = distances[lag - 1], distances[lag], distances[lag + 1]
    return lag + max(min(0.5 * (before - after) / (max(before, after) - here + 1e-12), 0.5), -0.5)


@inner
def period(count: int, longest: int, calendar: float, work: Work) -> float:
    """A period of the first `count` of `work.cells`, or 0.

    It is at most `longest` cells, or else it is `calendar`.
    """
    last, distances = max(longest, int(calendar + 0.5)), work.distances
    if longest < 4 or not _standardise(count, work):
        return 0.0
    peak = deepest = 0.0
    for lag in range(1, last + 2):
        distances[lag], pairs = _distance(work.standard, count, lag)
        distances[lag] = distances[lag] if pairs > count / 16 else distances[lag - 1] * (lag > 1)
        peak = max(peak, distances[lag])
        dip = peak - distances[lag]
        is_plain = dip > peak * max(_LEAST_DIP, _CHANCE / math.sqrt(pairs + 1.0))
        work.dips[lag] = dip * (is_plain and (lag <= longest or abs(lag - calendar) <= 0.5))
        deepest = max(deepest, work.dips[lag])
    for lag in range(2, last + 1 if deepest else 0):
        if work.dips[lag] >= _AS_DEEP * deepest:
            if lag > longest:
                return calendar
            found, multiple = _lowest(distances, float(lag), last), 2.0
            while multiple * found <= last - 1:
                dip = _lowest(distances, multiple * found, last)
                if abs(dip - multiple * found) > 0.5 * found:
                    break
                found, multiple = dip / multiple, 2.0 * multiple
            return found
    return 0.0
