"""A channel's learned distribution: a piecewise-linear map from values to normal scores."""

import math

import numpy as np

from streamreg._numba.packs import first, load, where
from streamreg._types import Floats
from streamreg.live._native import inline, inner, whole
from streamreg.live._order import select
from streamreg.live.filter.state import KNOTS, Scores

_SCORES = np.linspace(-2.5, 2.5, KNOTS - 2)
_SHARES = np.array([0.5 * math.erfc(-score / math.sqrt(2.0)) for score in _SCORES])
_SEGMENTS = KNOTS - 1
_WIDEST = 4.0
"""About how much a Cauchy tail widens for each score."""
_FEWEST, _PLENTY = 24, 128
"""Fewer rows than the first give no map, and fewer than the second one with every other knot."""


@inline
def _segment(x: Floats, knots: int, at: float) -> int:
    """The first and the last segments run straight on."""
    return min(whole(first(where(load(x, 1, _SEGMENTS) < at, 0.0, 1.0) > 0.0)), knots - 2)


@inline
def _along(x: Floats, y: Floats, k: int, at: float) -> tuple[float, float]:
    """The height and the slope of segment k."""
    slope = (y[k + 1] - y[k]) / (x[k + 1] - x[k])
    return y[k] + slope * (at - x[k]), slope


@inner
def _line(x: Floats, y: Floats, knots: int, at: float) -> tuple[float, float]:
    return _along(x, y, _segment(x, knots, at), at)


@inline
def _is_coarse(value: float, grain: float) -> bool:
    """Whether the ends of a value's interval are far enough apart to be subtracted."""
    return grain > 1e-10 * abs(value) + 1e-90


@inner
def _rank(scores: Scores, values: Floats, count: int, runs: int, grain: float) -> bool:
    """Lay the intervals of a few values that recur side by side, each one score wide."""
    knots, done, below, top, mean = 0, 0, -math.inf, 0.0, 0.0
    while done < count:
        value, ties = math.inf, 0
        for t in range(count):
            if below < values[t] <= value:
                value, ties = values[t], 1 + ties * (values[t] == value)
        if knots + 2 > KNOTS:
            return False
        if value - below > 1.5 * grain:  # The values between share a sliver.
            top += 1.0 / count
            scores.value[knots], scores.score[knots] = value - 0.5 * grain, top
            knots += 1
        done, below, top, mean = done + ties, value, top + 1.0, mean + (top + 0.5) * ties / count
        scores.value[knots], scores.score[knots] = value + 0.5 * grain, top
        knots += 1
    for k in range(knots):
        scores.score[k] -= mean
    scores.knots = knots if 2 < knots <= runs else 0
    return True


@inner
def _extend(scores: Scores) -> None:
    """Add a knot at each end, so that a tail that widens goes on widening past the rows seen."""
    for k in range(scores.knots, 0, -1):
        scores.value[k], scores.score[k] = scores.value[k - 1], scores.score[k - 1]
    scores.knots += 2
    for end, inward in ((0, 1), (scores.knots - 1, -1)):
        last, middle, first = end + inward, end + 3 * inward, end + 5 * inward
        width = scores.value[last] - scores.value[middle]
        growth = max(width / (scores.value[middle] - scores.value[first]), 1.0)
        scores.value[end] = scores.value[last] + width * min(growth, _WIDEST)
        scores.score[end] = 2.0 * scores.score[last] - scores.score[middle]


@inner
def learn(scores: Scores, values: Floats, count: int, runs: int, grain: float) -> None:
    """Put the knots at quantiles of the first `count` values, which are reordered.

    They came in so many `runs`: a value that is held for some rows is one draw.
    """
    if count and _is_coarse(values[0], grain) and _rank(scores, values, count, runs, grain):
        return
    knots, tied, done = 0, 1.0, 0
    for k in range(len(_SCORES) if runs >= _FEWEST else 0):
        beyond = min(_SHARES[k], 1.0 - _SHARES[k]) * (runs + 1)
        if beyond < 0.5 or (runs < _PLENTY and k % 2 == 0):
            continue
        rank = int(_SHARES[k] * (count + 1) - 0.5)
        value, done = select(values[done:], count - done, rank - done), rank
        if knots and value == scores.value[knots - 1]:
            tied += 1.0
            scores.score[knots - 1] += (_SCORES[k] - scores.score[knots - 1]) / tied
        else:
            scores.value[knots], scores.score[knots] = value, _SCORES[k]
            knots, tied = knots + 1, 1.0
    scores.knots = knots if knots > 2 else 0
    if knots > 6:
        _extend(scores)


@inner
def _across(scores: Scores, low: float, high: float, grain: float) -> tuple[float, float]:
    low = _line(scores.value, scores.score, scores.knots, low)[0]
    high = _line(scores.value, scores.score, scores.knots, high)[0]
    return 0.5 * (low + high), (high - low) / grain


@inline
def score(scores: Scores, value: float, grain: float) -> tuple[float, float]:
    """The middle of the scores of a value's interval, and their width over its own."""
    if scores.knots == 0:
        return value, 1.0
    low, high = value - 0.5 * grain, value + 0.5 * grain
    k = _segment(scores.value, scores.knots, low)
    if high <= scores.value[k + 1] or k + 2 == scores.knots or not _is_coarse(value, grain):
        return _along(scores.value, scores.score, k, value)
    return _across(scores, low, high, grain)


@inner
def unscore(scores: Scores, centre: float, deviation: float) -> tuple[float, float]:
    """A centre and a deviation of scores, in the stream's units."""
    if scores.knots == 0:
        return centre, deviation
    middle, slope = _line(scores.score, scores.value, scores.knots, centre)
    low = _line(scores.score, scores.value, scores.knots, centre - deviation)[0]
    high = _line(scores.score, scores.value, scores.knots, centre + deviation)[0]
    return middle, 0.5 * (high - low) if high > low else slope * deviation


@inner
def adopt(scores: Scores, source: Scores) -> None:
    scores.knots = source.knots
    for k in range(KNOTS):
        is_used = k < source.knots
        scores.value[k] = source.value[k] if is_used else 0.0
        scores.score[k] = source.score[k] if is_used else 0.0
