"""Robust Kalman filters with an unknown scale, a lane each."""

import math

from streamreg._elementary import exp, log
from streamreg.live._native import inline, inner, vector
from streamreg.live.filter import noise, priors
from streamreg.live.filter.priors import Priors
from streamreg.live.filter.state import LANES, Lanes, Ties
from streamreg.live.filter.ties import grain

_NORMAL = 1.0 / math.sqrt(2.0 * math.pi)
_CONJUGATE_ROWS = 4.0
"""A scale that rests on fewer rows cannot tell an outlier, and learns as under a normal law."""
_NEGLIGIBLE = 1e-20
"""Keeps fading counts away from subnormal numbers, which are slow."""
ROUNDING_VARIANCE = 1.0 / 6.0
"""In squared grains: that of the difference between two rounded values. It floors every scale."""


@inline
def slab(square: float, width: float) -> float:
    """The Cauchy density of this half width, at the root of `square`."""
    return width / (math.pi * (width * width + square))


@inline
def student(square: float, tail: float) -> float:
    """Student's density with 1 / `tail` degrees of freedom, at the root of `square`.

    Its constant is a series in `tail`, low by 2% at one degree of freedom and 0.3% at two.
    """
    kernel = exp(-0.5 * (1.0 + 1.0 / tail) * log(1.0 + square * tail))
    return _NORMAL * kernel / math.sqrt(1.0 + tail * (0.5 + 0.125 * tail))


@vector
def update(lanes: Lanes, value: float, ties: Ties, prior: Priors, frozen: int) -> None:
    """Predict a row, multiply each weight by its likelihood, and learn from it.

    The lane `frozen` only predicts.
    """
    is_atom, is_repeat = 1.0 * (value == ties.atom), 1.0 * (value == ties.last)
    cell = grain(ties, value)
    floor = ROUNDING_VARIANCE * cell * cell
    cell = 0.0 if ties.dominant and value == ties.atom else cell
    outlier_rate, width, tie_rows = prior.outlier_rate, prior.step_width, prior.tie_rows
    model = lanes.parameters
    for i in range(LANES):
        phi, damping = 1.0 * model[noise.PERSISTENCE, i], 1.0 * model[noise.DAMPING, i]
        tail, forgetting = 1.0 * model[noise.TAIL, i], 1.0 * model[noise.FORGETTING, i]
        white, rows = 1.0 * model[noise.NOISE_VARIANCE, i], 1.0 * lanes.rows[i]
        slope, swing = damping * lanes.slope[i], phi * lanes.swing[i]
        level = lanes.level[i] + slope
        ss = damping * damping * lanes.ss[i] + model[noise.SLOPE_VARIANCE, i]
        ls = damping * lanes.ls[i] + ss
        ll = lanes.ll[i] + damping * lanes.ls[i] + ls + model[noise.LEVEL_VARIANCE, i]
        sw = damping * phi * lanes.sw[i]
        lw = phi * lanes.lw[i] + sw
        ww = phi * phi * lanes.ww[i] + model[noise.SWING_VARIANCE, i]
        with_level, with_slope, with_swing = ll + lw, ls + sw, lw + ww
        unknown = max(with_level + with_swing, 0.0)

        error = value - level - swing
        side = 1.0 + (model[noise.SKEW, i] if error > 0.0 else -model[noise.SKEW, i])
        scale = max(lanes.scale[i], floor)
        precision = 1.0 / ((unknown + white) * scale)
        square = min(error * error * precision / (side * side), priors.LARGEST_VALUE)
        plain = (1.0 - outlier_rate) * student(square, tail + 1.0 / rows)
        density = plain + outlier_rate * slab(square * side * side, width)

        atoms, repeats, others = 1.0 * lanes.atoms[i], 1.0 * lanes.repeats[i], 1.0 * lanes.others[i]
        mass = (others + 1.0) * cell * math.sqrt(precision)
        atom, repeat = is_atom * (atoms + tie_rows), is_repeat * (repeats + tie_rows)
        total = atom + repeat + mass * density
        lanes.weight[i] *= total / (atoms + repeats + others + 1.0 + 2.0 * tie_rows)

        learning = 0.0 if i == frozen else 1.0
        fading = forgetting if forgetting > noise.RESTLESS else noise.STEADY
        kept, share = 1.0 - learning * fading, learning / total
        lanes.atoms[i] = kept * atoms + share * atom + _NEGLIGIBLE
        lanes.repeats[i] = kept * repeats + share * repeat + _NEGLIGIBLE
        lanes.others[i] = kept * others + share * mass * density + _NEGLIGIBLE

        inlier = share * mass * plain
        judged = square if rows >= _CONJUGATE_ROWS else min(square, rows + 1.0)
        trust = (1.0 + tail) / (1.0 + tail * judged)
        rows += inlier * (1.0 - forgetting * rows)
        lanes.rows[i] = rows
        lanes.scale[i] += inlier * (trust * square * scale - lanes.scale[i]) / rows
        gain = inlier / (unknown + white * side / (trust * (2.0 - side)))
        lanes.level[i] = level + gain * with_level * error
        lanes.slope[i] = slope + gain * with_slope * error
        lanes.swing[i] = swing + gain * with_swing * error
        lanes.ll[i] = max(ll - gain * with_level * with_level, 0.0)
        lanes.ls[i] = ls - gain * with_level * with_slope
        lanes.lw[i] = lw - gain * with_level * with_swing
        lanes.ss[i] = max(ss - gain * with_slope * with_slope, 0.0)
        lanes.sw[i] = sw - gain * with_slope * with_swing
        lanes.ww[i] = max(ww - gain * with_swing * with_swing, 0.0)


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


@inner
def copy(source: Lanes, i: int, target: Lanes, j: int) -> None:
    """All of lane i but its weight, to lane j."""
    target.level[j], target.slope[j] = source.level[i], source.slope[i]
    target.swing[j], target.scale[j] = source.swing[i], source.scale[i]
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
    lanes.level[i], lanes.scale[i], lanes.rows[i] = level, scale, rows
    lanes.slope[i] = lanes.swing[i] = 0.0
    lanes.ll[i] = lanes.ls[i] = lanes.lw[i] = lanes.ss[i] = lanes.sw[i] = 0.0
    lanes.ww[i] = noise.GRID[noise.SWING_VARIANCE, model] / (1.0 - phi * phi)
    lanes.atoms[i] = lanes.repeats[i] = lanes.others[i] = 0.0


@inner
def loosen(lanes: Lanes, i: int, rows: float) -> None:
    """Let a lane's scale and its shares of ties count for no more than `rows`."""
    shrink = min(rows / (lanes.atoms[i] + lanes.repeats[i] + lanes.others[i] + _NEGLIGIBLE), 1.0)
    lanes.rows[i] = min(lanes.rows[i], rows)
    lanes.atoms[i] *= shrink
    lanes.repeats[i] *= shrink
    lanes.others[i] *= shrink
