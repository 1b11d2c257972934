"""The band in which a regime expects its values, and where the regime before would have gone on.

A regime keeps still, trends or walks, as the detector has found. Its level, its slope and the
band's edges are measured here on its rows in the window, since the detector's own figures for them
date from its last look.
"""

import math
from itertools import pairwise
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamreg._types import Bools, Floats
from streamreg.live.filter.state import STILL, WALKS
from streamreg.live.recall.copies import Known
from streamreg.live.recall.views import RecalledStay, RecalledWindow

SHARE = 0.95
"""Of a regime's values, how many are expected inside its band."""
_TAILS = np.array([1.0 - SHARE, 1.0 + SHARE]) / 2.0
_NORMAL: Floats = np.array([[NormalDist().inv_cdf(share)] for share in (_TAILS[0], 0.5, _TAILS[1])])
_FEWEST_ROWS = 3
_MANY_ROWS = 100
"""From so many rows the edges are quantiles, which suit skewed and heavy-tailed noise too."""
_WILD = 5.0
"""Deviations past which a value is an outlier, and says nothing of the spread."""
_LATEST_ROWS = 32
_BETTER_GAIN = 0.8
"""A gain of the cycle that leaves this share of the detector's misses is taken in its place."""


class Bands(NamedTuple):
    """Each is (3, rows): the low edge, the middle and the high edge. NaN where there is none."""

    own: Floats
    former: Floats
    """What the stay before each one would have expected."""


def _tamed(values: Floats) -> Floats:
    middle = np.median(values)
    reach = _WILD * 1.4826 * np.median(np.abs(values - middle))
    tamed: Floats = values.clip(middle - reach, middle + reach) if reach else values
    return tamed


def _slope(along: Floats, values: Floats) -> float:
    """By least squares, again after the outliers of a first fit are pulled in."""
    along, slope = along - along.mean(), 0.0
    for _ in range(3 if along.any() else 0):
        slope += float(along @ _tamed(values - slope * along) / (along @ along))
    return slope


def _edges(misses: Floats, spread: float | None = None) -> Floats:
    """Where a further miss is expected. `spread` is known from more rows than these."""
    count, middle = len(misses), float(np.median(misses))
    if count >= _MANY_ROWS:
        low, high = np.quantile(misses, _TAILS, method="weibull")
    elif spread is not None:
        return np.array(spread * _NORMAL)
    else:
        from scipy.special import stdtrit

        tamed = _tamed(misses - middle) if count > 2 * _FEWEST_ROWS else misses - middle
        reach = tamed.std(ddof=1) * math.sqrt(1.0 + 1.0 / count) * stdtrit(count - 1, _TAILS)
        low, high = middle + tamed.mean() + reach
    return np.array([[low], [middle], [high]])


def _gain(window: RecalledWindow, rows: Bools) -> float:
    """How large the cycle is in these rows. A change often scales it, and an outage flattens it."""
    if (curve := window.curve) is None:
        return 0.0
    values, heights = window.values[rows], curve.heights[rows]

    def miss(course: tuple[float, float]) -> float:
        return float(np.median(np.abs(values - course[0] - course[1] * heights)[-_LATEST_ROWS:]))

    if np.mean(values == np.median(values)) > 0.75:
        return 0.0
    gain = min(curve.courses, key=miss)[1]
    if len(values) < _LATEST_ROWS:
        return gain
    left = values - gain * heights
    more = _slope(heights, left)
    is_better = _tamed(left - more * heights).std() < _BETTER_GAIN * _tamed(left).std()
    # Over a small part of a turn, a drift would pass for any gain at all.
    return gain + more * (is_better and np.ptp(heights) > curve.amplitude)


def _walking(
    stay: RecalledStay, rest: Floats, steps: Floats, scales: Floats, rows: Bools
) -> Floats:
    """Each row is expected near the latest value of `rest` before it, and less so after a gap."""
    moves, gaps = np.diff(rest[rows]), np.diff(steps[rows])
    drift = float(_tamed(moves / gaps).mean()) * stay.is_sloped
    edges = _edges((moves - drift * gaps) / np.sqrt(gaps) / scales[rows][1:])
    known = np.flatnonzero(~np.isnan(rest))
    latest = known[(np.searchsorted(known, np.arange(len(rows))) - 1).clip(0)]
    ahead = np.where(steps > steps[latest], steps - steps[latest], np.nan)
    band: Floats = rest[latest] + drift * ahead + edges * scales * np.sqrt(ahead)
    return band


def _predict(window: RecalledWindow, stay: RecalledStay, inside: Bools) -> Floats | None:
    """The band of one stay at every row, also after it has ended. None if it has too few rows."""
    curve, fewest = window.curve, _FEWEST_ROWS + (stay.motion != STILL)
    scales = np.ones(len(inside)) if curve is None else curve.scales
    rows = inside & window.is_sample & ~np.isnan(scales)
    if np.count_nonzero(settled := rows & (window.indices < window.doubted)) >= fewest:
        rows = settled  # A change that is not yet told must not widen the band that it leaves.
    count, steps = np.count_nonzero(rows), (window.indices - window.indices[-1]).astype(float)
    if count < fewest:
        return None
    gain = _gain(window, rows)
    cycle = 0.0 * steps if curve is None else gain * curve.heights
    rest = window.values - cycle
    if stay.motion == WALKS:
        return cycle + _walking(stay, np.where(inside, rest, np.nan), steps, scales, rows)
    trend = steps * (0.0 if stay.motion == STILL else _slope(steps[rows], rest[rows]))
    level, spread = float(np.median((rest - trend)[rows])), None
    if stay.motion == STILL and count < _LATEST_ROWS <= stay.rows and (curve is None or gain):
        level, spread = stay.level if curve is None else level, stay.spread
    middle = cycle + trend + level
    band: Floats = middle + _edges(((window.values - middle) / scales)[rows], spread) * scales
    return band


def bands(window: RecalledWindow, left: Known | None) -> Bands:
    """`left` is the regime before the latest stay, if it is of interest even without its rows."""
    own, former = np.full((2, 3, len(window.indices)), np.nan)
    edges = [*(stay.start for stay in window.stays), math.inf]
    before = None
    for stay, (start, end) in zip(window.stays, pairwise(edges), strict=True):
        inside = (window.indices >= start) & (window.indices < end)
        if before is not None:
            former[:, inside] = before[:, inside]
        if (before := _predict(window, stay, inside)) is not None:
            own[:, inside] = before[:, inside]
    # From its figures alone, only a regime that keeps still and has no cycle can be carried on.
    if left and left.motion == STILL and window.curve is None and np.isnan(former[:, inside]).all():
        former[:, inside] = left.level + left.spread * _NORMAL
    return Bands(own, former)
