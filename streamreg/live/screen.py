"""Normal scores, and the cheap screen that runs on them at every observation.

Residuals are ranked on a grid, and each bin stands for the normal quantile of its middle rank.
That makes the scores look alike for heavy tails, skew and counts. The screen runs the odds
recursion of an absorbing change against eight alternatives, in logs and with the sum replaced by
its larger term:

    evidence = max(0, evidence + log likelihood ratio of the score)

It decides nothing. It only says when a review is worth its cost.
"""

import math

import numpy as np

from streamreg._types import Floats
from streamreg.live import tuning
from streamreg.live._native import inline, inner
from streamreg.live.layout import ALTERNATIVES, BINS, Record, Work
from streamreg.live.numerics import median_and_bulk, normal_quantile

_MIDDLE = BINS // 2
_EVEN_BINS = 14
"""Bins on each side that have equal width. Beyond them, each is twice as wide as the last."""
_BINS_IN_BULK = 8.0137
"""Not a round number, so that counts do not land on an edge, where rounding would decide."""

# A log likelihood ratio is _LINEAR * score + _SQUARE * score**2, less its drift: the level up and
# down by 1 and 0.45, and the spread times 2, 1.35, 0.5 and 0.74.
_LINEAR = np.array([1.0, -1.0, 0.45, -0.45, 0.0, 0.0, 0.0, 0.0], dtype=np.float32)
_SQUARE = np.array([0.0, 0.0, 0.0, 0.0, 0.375, 0.225, -1.5, -0.41], dtype=np.float32)


@inline
def bin_of(offset: float) -> int:
    """The bin of a residual that lies `offset` bin widths from the centre."""
    size = abs(offset) + 0.5
    if size < _EVEN_BINS + 1:
        away = int(size)
    else:
        away, edge = _EVEN_BINS + 1, _EVEN_BINS + 3.0
        while away < _MIDDLE - 1 and size >= edge:
            away, edge = away + 1, 2.0 * edge - (_EVEN_BINS - 1.0)
    return _MIDDLE + away if offset > 0.0 else _MIDDLE - away


@inner
def rank_residuals(channel: Record, values: Floats, work: Work) -> None:
    """Lay a grid over `work.residuals`, and fill `work.bins`, `work.counts` and the scores."""
    count = len(values)
    residuals, bins, counts = work.residuals[:count], work.bins, work.counts
    centre, bulk = median_and_bulk(residuals, work.sample)
    floor = tuning.ROUNDING * abs(channel.origin) * channel.gain + 1e-300
    if channel.order > 0 or channel.slope != 0.0:
        floor += tuning.PERFECT_FIT
    if bulk <= floor:
        # Nearly all are tied, so the few others set the scale.
        others = bulk = 0.0
        for t in range(count):
            if abs(residuals[t] - centre) > floor:
                others, bulk = others + 1.0, bulk + abs(residuals[t] - centre)
        bulk = max(bulk / max(others, 1.0), 4.0 * _BINS_IN_BULK * floor)
    zoom = _BINS_IN_BULK / bulk
    for b in range(BINS):
        counts[b] = 0.0
    furthest = 0.0
    for t in range(count):
        offset = (residuals[t] - centre) * zoom
        if math.isnan(offset):
            bins[t] = 0
        elif channel.order > 0 and values[t] == values[t - 1]:
            # A value that is merely held is no surprise, whatever its level.
            bins[t] = _MIDDLE
        else:
            bins[t] = bin_of(offset)
            furthest = max(furthest, abs(offset))
        counts[bins[t]] += 1.0
    channel.centre, channel.zoom = centre, zoom
    channel.reach = tuning.LEAP_REACH * max(furthest, _BINS_IN_BULK)

    present = count - counts[0]
    counts[0] = below = 0.0
    beyond = 0.5 - normal_quantile(0.5 / (present + 1.0))
    score = -beyond
    channel.score[0] = 0.0
    for b in range(1, BINS):
        if counts[b] > 0.0:
            score = normal_quantile((below + 0.5 * counts[b]) / present)
            below += counts[b]
        elif below == present:
            score = beyond
        channel.score[b] = score
    for alternative in range(ALTERNATIVES):
        mean = 0.0
        for b in range(1, BINS):
            if counts[b] > 0.0:
                mean += counts[b] * math.exp(_log_ratio(alternative, channel.score[b]))
        channel.drift[alternative] = math.log(mean / present) if present > 0.0 else 0.0
    channel.ready = present > 0.0


@inline
def _log_ratio(alternative: int, score: np.float32) -> np.float32:
    ratio: np.float32 = score * (_LINEAR[alternative] + _SQUARE[alternative] * score)
    return ratio


@inline
def screen(channel: Record, score: np.float32) -> float:
    """Take one score, and return the evidence for the strongest alternative."""
    strongest = zero = np.float32(0.0)
    for alternative in range(ALTERNATIVES):
        evidence = channel.evidence[alternative] + (
            _log_ratio(alternative, score) - channel.drift[alternative]
        )
        evidence = evidence if evidence > zero else zero
        channel.evidence[alternative] = evidence
        strongest = evidence if evidence > strongest else strongest
    return float(strongest)
