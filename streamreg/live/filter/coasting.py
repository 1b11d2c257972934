"""Taking the noise models over rows that the screen has passed, with no change beside them.

This is `kalman.update` for rows that are neither ties nor outliers, and for the stay's lanes alone.
No lane's state waits for a density, and a group of rows needs only one, so it is far quicker.
"""

import math

from streamreg._elementary import log
from streamreg._numba.packs import (
    bits,
    double,
    either,
    first,
    largest,
    load,
    single,
    store,
    total,
    where,
)
from streamreg.live._native import vector, whole
from streamreg.live.filter import drift, hypotheses, kalman, noise, scores, ties
from streamreg.live.filter._single import exp2, log2
from streamreg.live.filter.state import LANES, STAYS, Stream, Work
from streamreg.live.filter.window import place

_GROUP = 8
"""Rows share a logarithm, a step of the scale and one of the weights, so many at a time."""
_FURTHEST, _MOST = 100.0, 1e37
"""In deviations, an error that has long ruled its model out; and the top of single precision."""
_LEAST_GROWTH = 0.25


@vector
def coast(stream: Stream, start: int, end: int, work: Work) -> None:
    """Filter a stretch of a scalar stream that has no gap in it, and give up every change."""
    lanes, own, prior = stream.lanes[0], stream.ties[0], stream.priors
    kalman.look_up(lanes, work.models[0])
    model = work.models[0].table
    damping = double(load(model, noise.DAMPING * LANES, STAYS))
    phi = double(load(model, noise.PERSISTENCE * LANES, STAYS))
    tail, skew = load(model, noise.TAIL * LANES, STAYS), load(model, noise.SKEW * LANES, STAYS)
    blur = load(model, noise.NOISE_VARIANCE * LANES, STAYS)
    restless = load(model, noise.RESTLESS * LANES, STAYS)
    memory = 1.0 - load(model, noise.FORGETTING * LANES, STAYS)
    is_scored = load(model, noise.SCORED * LANES, STAYS) * stream.scores[0].knots > 0.0
    kept, lost = 1.0 - max(restless, noise.STEADY), 3.0 * tail

    level, slope = load(lanes.level, 0, STAYS), load(lanes.slope, 0, STAYS)
    swing, covariance = load(lanes.swing, 0, STAYS), kalman.covariances(lanes, STAYS)
    rows, unrest = load(lanes.rows, 0, STAYS), load(lanes.unrest, 0, STAYS)
    others, fading = load(lanes.others, 0, STAYS), 1.0 + 0.0 * rows
    tied = load(lanes.atoms, 0, STAYS) + load(lanes.repeats, 0, STAYS)
    cell = ties.grain(own, own.last)
    unit = max(load(lanes.deviation, 0, STAYS), either(is_scored, 1e-6, 0.1 * cell))
    inverse, old, weights = 1.0 / unit, fading, single(load(lanes.weight, 0, STAYS))
    deviation, one = 1.0 / stream.screen.precision, fading
    widths = single(either(is_scored, 1.0, deviation) * inverse)
    maps = bits(is_scored) != 0
    for group in range(start, end, _GROUP):
        count, heavy = min(_GROUP, end - group), tail + 1.0 / rows
        rate = max((1.0 + lost) / (rows + lost * kalman.CONJUGATE_ROWS), 1.0 / rows)
        # The scale is as at the group's start, but for a restless one's passing factor.
        squares = variances = one
        shocks, stretches, precision = 0.0 * one, 1.0, 1.0 / old
        for position in range(group, group + count):
            value = stream.values[0, place(stream, position)]
            ties.refine(own, value)
            ties.pass_row(own, value)
            score, stretch = scores.score(stream.scores[0], value, cell) if maps else (value, 1.0)
            slope, swing = slope * damping, swing * phi
            level += slope
            away = (either(is_scored, score, value) - level - swing) * inverse
            error = max(min(single(away), _FURTHEST), -_FURTHEST)
            covariance = kalman.advance(model, lanes, covariance, STAYS)
            ll, _, lw, _, _, ww = covariance
            unknown = max((ll + lw) + (lw + ww), kalman.NEGLIGIBLE)
            variance, side = (unknown + blur) * unrest, 1.0 + where(error > 0.0, skew, -skew)
            square = error * error * (precision / (variance * side * side))
            squares, variances = squares * (1.0 + square * heavy), variances * variance
            weight, stretches = 1.0 + tail * square, stretches * stretch * deviation
            shock = (1.0 + tail) * square * unrest / weight
            shocks += shock - 1.0
            unrest += restless * (shock - unrest + prior.reversion * (1.0 - unrest))
            trust, weight = (1.0 + tail) * (2.0 - side), weight * (blur * side)
            step = trust * error / (unknown * trust + weight)
            trust *= 1.0 + tail
            shrink = trust / (unknown * trust + weight * (1.0 + lost))
            covariance, by_level, by_slope, by_swing = kalman.narrow(covariance, shrink)
            level += unit * double(by_level * step)
            slope += unit * double(by_slope * step)
            swing += unit * double(by_swing * step)
            others, fading, rows = kept * others + 1.0, kept * fading, memory * rows + 1.0

        # The log likelihoods, in bits. A value's density is in units of the screen's deviation.
        fresh = widths * (others + 1.0) / (tied * fading + others + 1.0 + 2.0 * prior.tie_rows)
        height = fresh * fresh * precision / (1.0 + heavy * (0.5 + 0.125 * heavy))
        evidence = 0.5 * (count * log2(height) - log2(variances))
        evidence -= (0.5 + 0.5 / heavy) * log2(min(squares, _MOST))
        evidence += where(is_scored, log(min(stretches, _MOST)) / math.log(2.0), 0.0)
        weights *= exp2(evidence - largest(evidence))
        weights = weights * (1.0 / total(weights)) + count * prior.leak / noise.MODELS
        best = lanes.model[first(weights == largest(weights))]
        drift.note_rows(stream, whole(0), best, group + count, count)
        old = max(old * max(1.0 + rate * shocks, _LEAST_GROWTH), kalman.FINEST)
        fading = max(fading, kalman.NEGLIGIBLE)

    kalman.keep(lanes, covariance)
    store(lanes.level, 0, level)
    store(lanes.slope, 0, slope)
    store(lanes.swing, 0, swing)
    store(lanes.deviation, 0, unit * double(math.sqrt(old)))
    store(lanes.rows, 0, rows)
    store(lanes.unrest, 0, unrest)
    store(lanes.others, 0, others)
    store(lanes.atoms, 0, load(lanes.atoms, 0, STAYS) * fading + kalman.NEGLIGIBLE)
    store(lanes.repeats, 0, load(lanes.repeats, 0, STAYS) * fading + kalman.NEGLIGIBLE)
    store(lanes.weight, 0, double(weights))
    hypotheses.drop(stream, whole(0))
    hypotheses.normalise(stream, whole(0))
