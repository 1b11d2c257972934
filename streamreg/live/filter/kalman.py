"""Robust Kalman filters with an unknown scale, a lane each."""

import math

import numpy as np

from streamreg.live._native import inline, inner, vector
from streamreg.live.filter import noise, scores
from streamreg.live.filter._single import HALF, ONE, TWO, ZERO, exp2, log2, per_lane, single
from streamreg.live.filter.priors import Priors
from streamreg.live.filter.state import LANES, Lanes, Scores, Stream, Ties
from streamreg.live.filter.ties import grain

_CONJUGATE_ROWS = single(4.0)
"""A scale that rests on fewer rows cannot tell an outlier, and learns as under a normal law."""
_NEGLIGIBLE = single(1e-15)
"""Keeps fading counts away from subnormal numbers, which are slow."""
_IGNORED = single(1e-4)
"""A row that is less likely than this to be noise leaves the scale exactly as it was."""
_FURTHEST, _FINEST = 1e8, 1e-12
"""In deviations: what single precision can hold of an error, and of a grain."""
_STEADY, _PI, _EIGHTH, _THREE = (single(each) for each in (noise.STEADY, math.pi, 0.125, 3.0))
ROUNDING_DEVIATION = 1.0 / math.sqrt(6.0)
"""In grains: that of the difference between two rounded values. It floors every scale."""


@inline
def slab(square: float, width: float) -> float:
    """The Cauchy density of this half width, at the root of `square`."""
    return width / (math.pi * (width * width + square))


@vector
def update(
    lanes: Lanes,
    value: float,
    scored: tuple[float, float],
    ties: Ties,
    prior: Priors,
    frozen: int,
    count: int,
) -> None:
    """Predict a row, multiply each weight by its likelihood, and learn from it.

    Only the first `count` lanes run: give a constant, so that each has its own unrolled code.
    `scored` is the value's normal score and its Jacobian. The lane `frozen` only predicts. What has
    units is in double precision and the rest in single, in loops short enough for the processor to
    overlap their rounds.
    """
    model, cell = lanes.parameters, grain(ties, value)
    floor, (score, stretch) = ROUNDING_DEVIATION * cell, scored
    cell = 0.0 if ties.dominant and value == ties.atom else cell
    unit, width = per_lane(np.float64), per_lane(np.float64)
    error, filled, coarse = per_lane(single), per_lane(single), per_lane(single)
    least = per_lane(single)
    for i in range(count):
        lanes.slope[i] *= model[noise.DAMPING, i]
        lanes.swing[i] *= model[noise.PERSISTENCE, i]
        lanes.level[i] += lanes.slope[i]
        is_scored = model[noise.SCORED, i] > ZERO
        seen, jacobian = score if is_scored else value, stretch if is_scored else 1.0
        unit[i] = max(lanes.deviation[i], floor * jacobian)
        inverse = 1.0 / unit[i]
        away = (seen - lanes.level[i] - lanes.swing[i]) * inverse
        error[i] = max(min(away, _FURTHEST), -_FURTHEST)
        filled[i] = max(lanes.deviation[i] * inverse, _FINEST)
        inverse *= jacobian
        width[i] = cell * inverse
        coarse[i], least[i] = max(width[i], _FINEST * (cell > 0.0)), max(floor * inverse, _FINEST)

    unknown, side, variance = per_lane(single), per_lane(single), per_lane(single)
    for i in range(count):
        phi, damping = model[noise.PERSISTENCE, i], model[noise.DAMPING, i]
        ss = damping * damping * lanes.ss[i] + model[noise.SLOPE_VARIANCE, i]
        ls, sw = damping * lanes.ls[i] + ss, damping * phi * lanes.sw[i]
        ll = lanes.ll[i] + damping * lanes.ls[i] + ls + model[noise.LEVEL_VARIANCE, i]
        lw = phi * lanes.lw[i] + sw
        ww = phi * phi * lanes.ww[i] + model[noise.SWING_VARIANCE, i]
        lanes.ll[i], lanes.ls[i], lanes.lw[i] = ll, ls, lw
        lanes.ss[i], lanes.sw[i], lanes.ww[i] = ss, sw, ww
        unknown[i] = max((ll + lw) + (lw + ww), _NEGLIGIBLE)
        scale = max(lanes.unrest[i] * filled[i] * filled[i], least[i] * least[i])
        variance[i] = (unknown[i] + model[noise.NOISE_VARIANCE, i]) * scale
        side[i] = ONE + (model[noise.SKEW, i] if error[i] > ZERO else -model[noise.SKEW, i])

    # Student's density. Its constant is a series in the tail: low by 2% at one degree of freedom.
    square, power, height = per_lane(single), per_lane(single), per_lane(single)
    for i in range(count):
        tail = model[noise.TAIL, i] + ONE / lanes.rows[i]
        square[i] = error[i] * error[i] / (variance[i] * side[i] * side[i])
        power[i] = -(HALF + HALF / tail) * log2(ONE + square[i] * tail)
        height[i] = TWO * _PI * variance[i] * (ONE + tail * (HALF + _EIGHTH * tail))
    rare, reach = single(prior.outlier_rate), single(prior.step_width)
    plain, density = per_lane(single), per_lane(single)
    for i in range(count):
        plain[i] = (ONE - rare) * exp2(power[i]) / np.sqrt(height[i])
        spread = reach * np.sqrt(variance[i])
        density[i] = plain[i] + rare * spread / (_PI * (spread * spread + error[i] * error[i]))

    is_atom, is_repeat = single(value == ties.atom), single(value == ties.last)
    tie_rows, restlessness = single(prior.tie_rows), single(prior.reversion)
    tied, fresh, inlier = per_lane(single), per_lane(single), per_lane(single)
    learning = per_lane(single)
    for i in range(count):
        learning[i] = ONE
    learning[frozen] = single(frozen < 0)
    for i in range(count):
        atoms, repeats, others = lanes.atoms[i], lanes.repeats[i], lanes.others[i]
        believed, counted = lanes.believed[i], atoms + repeats + others + ONE + TWO * tie_rows
        atom, repeat = is_atom * (atoms + tie_rows), is_repeat * (believed * repeats + tie_rows)
        mass = (others + ONE) * coarse[i]
        share, each = learning[i] / (atom + repeat + mass * density[i]), ONE / counted
        tied[i], fresh[i] = (atom + repeat) * each, (others + ONE) * density[i] * each
        kept = ONE - learning[i] * max(model[noise.RESTLESS, i], _STEADY)
        lanes.atoms[i] = kept * atoms + share * atom + _NEGLIGIBLE
        lanes.repeats[i] = kept * repeats + share * repeat + _NEGLIGIBLE
        lanes.others[i] = kept * others + share * mass * density[i] + _NEGLIGIBLE
        inlier[i] = share * mass * plain[i]
        lanes.believed[i] = inlier[i] + share * (atom + believed * repeat) + _NEGLIGIBLE

    # A Student row tells less of the scale and of the mean than its weight says. Counted in
    # Fisher's information, as here, an early error fades as 1 / rows, and otherwise more slowly.
    gain, growth, shrink = per_lane(single), per_lane(single), per_lane(single)
    for i in range(count):
        tail, rows, unrest = model[noise.TAIL, i], lanes.rows[i], lanes.unrest[i]
        judged = square[i] if rows >= _CONJUGATE_ROWS else min(square[i], rows + ONE)
        trust = (ONE + tail) / (ONE + tail * judged)
        old = filled[i] * filled[i]
        scale = max(unrest * old, least[i] * least[i])
        shock = trust * square[i] * scale
        lanes.rows[i] = rows = rows + inlier[i] * (ONE - model[noise.FORGETTING, i] * rows)
        lost = _THREE * tail
        counted = min((rows + lost * _CONJUGATE_ROWS) / (ONE + lost), rows)
        growth[i] = np.sqrt(max(old + inlier[i] * (shock - old) / counted, ZERO))
        pull = shock - unrest + restlessness * (ONE - unrest)
        lanes.unrest[i] = unrest + inlier[i] * model[noise.RESTLESS, i] * pull
        trust *= TWO - side[i]
        blur = model[noise.NOISE_VARIANCE, i] * side[i]
        gain[i] = inlier[i] * trust / (unknown[i] * trust + blur)
        trust *= ONE + tail
        shrink[i] = inlier[i] * trust / (unknown[i] * trust + blur * (ONE + lost))

    by_level, by_slope, by_swing = per_lane(single), per_lane(single), per_lane(single)
    for i in range(count):
        level, slope = lanes.ll[i] + lanes.lw[i], lanes.ls[i] + lanes.sw[i]
        swing, step = lanes.lw[i] + lanes.ww[i], gain[i] * error[i]
        by_level[i], by_slope[i], by_swing[i] = level * step, slope * step, swing * step
        lanes.ll[i] = max(lanes.ll[i] - shrink[i] * level * level, ZERO)
        lanes.ls[i] -= shrink[i] * level * slope
        lanes.lw[i] -= shrink[i] * level * swing
        lanes.ss[i] = max(lanes.ss[i] - shrink[i] * slope * slope, ZERO)
        lanes.sw[i] -= shrink[i] * slope * swing
        lanes.ww[i] = max(lanes.ww[i] - shrink[i] * swing * swing, ZERO)

    for i in range(count):
        lanes.weight[i] *= tied[i] + width[i] * fresh[i]
        lanes.level[i] += unit[i] * by_level[i]
        lanes.slope[i] += unit[i] * by_slope[i]
        lanes.swing[i] += unit[i] * by_swing[i]
        lanes.deviation[i] = unit[i] * growth[i] if inlier[i] > _IGNORED else lanes.deviation[i]


@inner
def skip(lanes: Lanes, steps: int) -> None:
    """Predict across missing rows, in one stride."""
    model = lanes.parameters
    for i in range(LANES):
        phi, damping = 1.0 * model[noise.PERSISTENCE, i], 1.0 * model[noise.DAMPING, i]
        faded, damped = phi ** (1.0 * steps), damping ** (1.0 * steps)
        reach = 1.0 * steps if damping == 1.0 else damping * (1.0 - damped) / (1.0 - damping)
        shocks = model[noise.SLOPE_VARIANCE, i] * reach
        lanes.level[i] += reach * lanes.slope[i]
        lanes.slope[i] *= damped
        lanes.swing[i] *= faded
        lanes.ll[i] += reach * (2.0 * lanes.ls[i] + reach * lanes.ss[i] + steps * shocks / 3.0)
        lanes.ll[i] += steps * model[noise.LEVEL_VARIANCE, i]
        lanes.ls[i] = damped * (lanes.ls[i] + reach * lanes.ss[i]) + 0.5 * reach * shocks
        lanes.lw[i] = faded * (lanes.lw[i] + reach * lanes.sw[i])
        lanes.ss[i] = damped * damped * lanes.ss[i] + shocks
        lanes.sw[i] *= damped * faded
        settled = model[noise.SWING_VARIANCE, i] / (1.0 - phi * phi)
        lanes.ww[i] = settled + faded * faded * (lanes.ww[i] - settled)


@inline
def predict(lanes: Lanes, i: int) -> tuple[float, float]:
    """A lane's mean for the next row, and its variance in units of the scale."""
    model = lanes.parameters
    phi, damping = 1.0 * model[noise.PERSISTENCE, i], 1.0 * model[noise.DAMPING, i]
    variance = (
        lanes.ll[i]
        + damping * (2.0 * lanes.ls[i] + damping * lanes.ss[i])
        + phi * (2.0 * (lanes.lw[i] + damping * lanes.sw[i]) + phi * lanes.ww[i])
    )
    variance = max(variance, 0.0) + model[noise.SWING_VARIANCE, i] + model[noise.LEVEL_VARIANCE, i]
    variance += model[noise.SLOPE_VARIANCE, i] + 1.0 * model[noise.NOISE_VARIANCE, i]
    return lanes.level[i] + damping * lanes.slope[i] + phi * lanes.swing[i], variance


@inline
def in_units(
    lanes: Lanes, i: int, learned: Scores, centre: float, deviation: float
) -> tuple[float, float]:
    """A centre and a deviation of lane i, in the stream's units."""
    if lanes.parameters[noise.SCORED, i]:
        return scores.unscore(learned, centre, deviation)
    return centre, deviation


@inner
def level_and_scale(stream: Stream, channel: int, i: int) -> tuple[float, float]:
    """A lane's level and scale, in the stream's units."""
    lanes = stream.lanes[channel]
    return in_units(lanes, i, stream.scores[channel], lanes.level[i], lanes.deviation[i])


@vector
def copy(source: Lanes, i: int, target: Lanes, j: int) -> None:
    """All of lane i but its weight, to lane j."""
    target.level[j], target.slope[j] = source.level[i], source.slope[i]
    target.swing[j], target.deviation[j] = source.swing[i], source.deviation[i]
    target.unrest[j], target.believed[j] = source.unrest[i], source.believed[i]
    target.ll[j], target.ls[j], target.lw[j] = source.ll[i], source.ls[i], source.lw[i]
    target.ss[j], target.sw[j], target.ww[j] = source.ss[i], source.sw[i], source.ww[i]
    target.rows[j], target.atoms[j] = source.rows[i], source.atoms[i]
    target.repeats[j], target.others[j] = source.repeats[i], source.others[i]
    if target.model[j] != source.model[i]:
        _set_model(target, j, source.model[i])


@inner
def _set_model(lanes: Lanes, i: int, model: int) -> None:
    lanes.model[i] = model
    for parameter in range(noise.PARAMETERS):
        lanes.parameters[parameter, i] = noise.GRID[parameter, model]


@inner
def start(lanes: Lanes, i: int, model: int, level: float, scale: float, rows: float) -> None:
    """Begin a lane with no slope and a swing at rest. Its level is known, and ties are unseen."""
    _set_model(lanes, i, model)
    phi = 1.0 * noise.GRID[noise.PERSISTENCE, model]
    lanes.level[i], lanes.deviation[i], lanes.rows[i] = level, math.sqrt(scale), rows
    lanes.unrest[i] = lanes.believed[i] = 1.0
    lanes.slope[i] = lanes.swing[i] = 0.0
    lanes.ll[i] = lanes.ls[i] = lanes.lw[i] = lanes.ss[i] = lanes.sw[i] = 0.0
    lanes.ww[i] = noise.GRID[noise.SWING_VARIANCE, model] / (1.0 - phi * phi)
    lanes.atoms[i] = lanes.repeats[i] = lanes.others[i] = 0.0


@inner
def loosen(lanes: Lanes, i: int, rows: float) -> None:
    """Let a lane's scale and its shares of ties count for no more than `rows`."""
    shrink = min(rows / (lanes.atoms[i] + lanes.repeats[i] + lanes.others[i] + _NEGLIGIBLE), 1.0)
    lanes.rows[i] = min(lanes.rows[i], rows)
    lanes.deviation[i] *= math.sqrt(lanes.unrest[i])
    lanes.unrest[i] = 1.0
    lanes.atoms[i] *= shrink
    lanes.repeats[i] *= shrink
    lanes.others[i] *= shrink
