"""Robust Kalman filters with an unknown scale, a lane each."""

import math

import numpy as np

from streamreg._numba.packs import Pack, bits, double, either, load, single, store, where
from streamreg._types import Floats
from streamreg.live._native import inline, inner, vector, whole
from streamreg.live.filter import noise, scores
from streamreg.live.filter._single import exp2, log2
from streamreg.live.filter.priors import Priors
from streamreg.live.filter.state import LANES, Lanes, Parameters, Scores, Stream, Ties
from streamreg.live.filter.ties import grain

CONJUGATE_ROWS = 4.0
"""A scale that rests on fewer rows cannot tell an outlier, and learns as under a normal law."""
NEGLIGIBLE = 1e-15
"""Keeps fading counts away from subnormal numbers, which are slow."""
_IGNORED = 1e-4
"""A row that is less likely than this to be noise leaves the scale exactly as it was."""
FURTHEST, FINEST = 1e8, 1e-12
"""In deviations: what single precision can hold of an error, and of a grain."""
NUMBERS = np.arange(LANES, dtype=np.float32)
ROUNDING_DEVIATION = 1.0 / math.sqrt(6.0)
"""In grains: that of the difference between two rounded values. It floors every scale."""


@inline
def slab(square: float, width: float) -> float:
    """The Cauchy density of this half width, at the root of `square`."""
    return width / (math.pi * (width * width + square))


@inner
def look_up(lanes: Lanes, model: Parameters) -> None:
    """Make `model` the parameters of these lanes. Mostly it is already."""
    stale = bits(single(load(lanes.model, 0, LANES)) + 1.0 != load(model.known, 0, LANES))
    for i in range(LANES if stale else 0):
        if stale >> i & 1:
            model.known[i] = lanes.model[i] + 1
            for parameter in range(noise.PARAMETERS):
                model.table[parameter, i] = noise.GRID[parameter, lanes.model[i]]


@inline
def advance(model: Floats, lanes: Lanes, covariance: tuple[Pack, ...], count: int) -> Pack:
    """The covariances ll, ls, lw, ss, sw and ww a row later, before it is seen."""
    ll, ls, lw, ss, sw, ww = covariance
    phi = load(model, noise.PERSISTENCE * LANES, count)
    damping = load(model, noise.DAMPING * LANES, count)
    ss = damping * damping * ss + load(model, noise.SLOPE_VARIANCE * LANES, count)
    damped, sw = damping * ls, damping * phi * sw
    ls = damped + ss
    ll = ll + damped + ls + load(lanes.walk, 0, count)
    ww = phi * phi * ww + load(model, noise.SWING_VARIANCE * LANES, count)
    return ll, ls, phi * lw + sw, ss, sw, ww


@inline
def narrow(covariance: tuple[Pack, ...], shrink: Pack) -> Pack:
    """The covariances once a row is seen, and those of level, slope and swing with that row."""
    ll, ls, lw, ss, sw, ww = covariance
    level, slope, swing = ll + lw, ls + sw, lw + ww
    by_level, by_slope = shrink * level, shrink * slope
    ll, ls, lw = max(ll - by_level * level, 0.0), ls - by_level * slope, lw - by_level * swing
    ss, sw = max(ss - by_slope * slope, 0.0), sw - by_slope * swing
    return (ll, ls, lw, ss, sw, max(ww - shrink * swing * swing, 0.0)), level, slope, swing


@inline
def covariances(lanes: Lanes, count: int) -> Pack:
    ll, ls, lw = load(lanes.ll, 0, count), load(lanes.ls, 0, count), load(lanes.lw, 0, count)
    return ll, ls, lw, load(lanes.ss, 0, count), load(lanes.sw, 0, count), load(lanes.ww, 0, count)


@inline
def keep(lanes: Lanes, covariance: tuple[Pack, ...]) -> None:
    ll, ls, lw, ss, sw, ww = covariance
    store(lanes.ll, 0, ll)
    store(lanes.ls, 0, ls)
    store(lanes.lw, 0, lw)
    store(lanes.ss, 0, ss)
    store(lanes.sw, 0, sw)
    store(lanes.ww, 0, ww)


@vector
def update(
    lanes: Lanes,
    model: Floats,
    value: float,
    scored: tuple[float, float],
    ties: Ties,
    prior: Priors,
    frozen: int,
    count: int,
) -> None:
    """Predict a row, multiply each weight by its likelihood, and learn from it.

    Only the first `count` lanes run, which must be a constant. `model` is the table of their
    parameters, and `scored` the value's normal score and its Jacobian. The lane `frozen` only
    predicts. What has units is in double precision, and the rest in single.
    """
    cell, (score, stretch) = grain(ties, value), scored
    floor = ROUNDING_DEVIATION * cell
    cell = 0.0 if ties.dominant and value == ties.atom else cell
    slope = load(lanes.slope, 0, count) * double(load(model, noise.DAMPING * LANES, count))
    swing = load(lanes.swing, 0, count) * double(load(model, noise.PERSISTENCE * LANES, count))
    level, deviation = load(lanes.level, 0, count) + slope, load(lanes.deviation, 0, count)
    is_scored = load(model, noise.SCORED * LANES, count) > 0.0
    jacobian = either(is_scored, stretch, 1.0)
    unit = max(deviation, floor * jacobian)
    inverse = 1.0 / unit
    away = (either(is_scored, score, value) - level - swing) * inverse
    error, filled = max(min(single(away), FURTHEST), -FURTHEST), single(deviation * inverse)
    inverse *= jacobian
    width = cell * inverse
    coarse = max(single(width), FINEST * (cell > 0.0))
    filled, least = max(filled, FINEST), max(single(floor * inverse), FINEST)

    covariance = advance(model, lanes, covariances(lanes, count), count)
    ll, _, lw, _, _, ww = covariance
    unknown = max((ll + lw) + (lw + ww), NEGLIGIBLE)
    unrest, old = load(lanes.unrest, 0, count), filled * filled
    scale = max(unrest * old, least * least)
    blur = load(model, noise.NOISE_VARIANCE * LANES, count)
    variance, skew = (unknown + blur) * scale, load(model, noise.SKEW * LANES, count)
    side = 1.0 + where(error > 0.0, skew, -skew)

    # Student's density. Its constant is a series in the tail: low by 2% at one degree of freedom.
    tail, rows = load(model, noise.TAIL * LANES, count), load(lanes.rows, 0, count)
    heavy = tail + 1.0 / rows
    square = error * error / (variance * side * side)
    power = -(0.5 + 0.5 / heavy) * log2(1.0 + square * heavy)
    height = 2.0 * math.pi * variance * (1.0 + heavy * (0.5 + 0.125 * heavy))
    plain = exp2(power) * ((1.0 - prior.outlier_rate) / math.sqrt(height))
    spread = prior.step_width * math.sqrt(variance)
    density = plain + prior.outlier_rate / math.pi * spread / (spread * spread + error * error)

    learning = where(load(NUMBERS, 0, count) == frozen, 0.0, 1.0)
    atoms, repeats = load(lanes.atoms, 0, count), load(lanes.repeats, 0, count)
    others, believed = load(lanes.others, 0, count), load(lanes.believed, 0, count)
    atom = (atoms + prior.tie_rows) * (value == ties.atom)
    repeat = (believed * repeats + prior.tie_rows) * (value == ties.last)
    mass, each = (
        (others + 1.0) * coarse,
        1.0 / (atoms + repeats + others + 1.0 + 2 * prior.tie_rows),
    )
    share = learning / (atom + repeat + mass * density)
    likelihood = double((atom + repeat) * each) + width * double((others + 1.0) * density * each)
    store(lanes.weight, 0, load(lanes.weight, 0, count) * likelihood)
    restless = load(model, noise.RESTLESS * LANES, count)
    kept, inlier = 1.0 - learning * max(restless, noise.STEADY), share * (mass * plain)
    store(lanes.atoms, 0, kept * atoms + share * atom + NEGLIGIBLE)
    store(lanes.repeats, 0, kept * repeats + share * repeat + NEGLIGIBLE)
    store(lanes.others, 0, kept * others + share * mass * density + NEGLIGIBLE)
    store(lanes.believed, 0, inlier + share * (atom + believed * repeat) + NEGLIGIBLE)

    # A Student row tells less of the scale and of the mean than its weight says. Counted in
    # Fisher's information, as here, an early error fades as 1 / rows, and otherwise more slowly.
    judged = where(rows >= CONJUGATE_ROWS, square, min(square, rows + 1.0))
    trust, lost = (1.0 + tail) / (1.0 + tail * judged), 3.0 * tail
    shock = trust * square * scale
    rows += inlier * (1.0 - load(model, noise.FORGETTING * LANES, count) * rows)
    store(lanes.rows, 0, rows)
    counted = min((rows + lost * CONJUGATE_ROWS) / (1.0 + lost), rows)
    growth = math.sqrt(max(old + inlier * (shock - old) / counted, 0.0))
    store(lanes.deviation, 0, where(inlier > _IGNORED, unit * double(growth), deviation))
    pull = shock - unrest + prior.reversion * (1.0 - unrest)
    store(lanes.unrest, 0, unrest + inlier * restless * pull)
    trust, blur = trust * (2.0 - side), blur * side
    step = inlier * (trust / (unknown * trust + blur) * error)
    trust *= 1.0 + tail
    shrink = inlier * (trust / (unknown * trust + blur * (1.0 + lost)))
    covariance, by_level, by_slope, by_swing = narrow(covariance, shrink)
    keep(lanes, covariance)
    store(lanes.level, 0, level + unit * double(by_level * step))
    store(lanes.slope, 0, slope + unit * double(by_slope * step))
    store(lanes.swing, 0, swing + unit * double(by_swing * step))


@inner
def skip(lanes: Lanes, steps: int) -> None:
    """Predict across missing rows, in one stride."""
    for i in range(LANES):
        model = lanes.model[i]
        phi, damping = (
            1.0 * noise.GRID[noise.PERSISTENCE, model],
            1.0 * noise.GRID[noise.DAMPING, model],
        )
        faded, damped = phi ** (1.0 * steps), damping ** (1.0 * steps)
        reach = 1.0 * steps if damping == 1.0 else damping * (1.0 - damped) / (1.0 - damping)
        shocks = noise.GRID[noise.SLOPE_VARIANCE, model] * reach
        lanes.level[i] += reach * lanes.slope[i]
        lanes.slope[i] *= damped
        lanes.swing[i] *= faded
        lanes.ll[i] += reach * (2.0 * lanes.ls[i] + reach * lanes.ss[i] + steps * shocks / 3.0)
        lanes.ll[i] += steps * lanes.walk[i]
        lanes.ls[i] = damped * (lanes.ls[i] + reach * lanes.ss[i]) + 0.5 * reach * shocks
        lanes.lw[i] = faded * (lanes.lw[i] + reach * lanes.sw[i])
        lanes.ss[i] = damped * damped * lanes.ss[i] + shocks
        lanes.sw[i] *= damped * faded
        settled = noise.GRID[noise.SWING_VARIANCE, model] / (1.0 - phi * phi)
        lanes.ww[i] = settled + faded * faded * (lanes.ww[i] - settled)


@inline
def predict(lanes: Lanes, i: int) -> tuple[float, float]:
    """A lane's mean for the next row, and its variance in units of the scale."""
    model = lanes.model[i]
    phi, damping = (
        1.0 * noise.GRID[noise.PERSISTENCE, model],
        1.0 * noise.GRID[noise.DAMPING, model],
    )
    variance = (
        lanes.ll[i]
        + damping * (2.0 * lanes.ls[i] + damping * lanes.ss[i])
        + phi * (2.0 * (lanes.lw[i] + damping * lanes.sw[i]) + phi * lanes.ww[i])
    )
    variance = max(variance, 0.0) + noise.GRID[noise.SWING_VARIANCE, model] + lanes.walk[i]
    variance += (
        noise.GRID[noise.SLOPE_VARIANCE, model] + 1.0 * noise.GRID[noise.NOISE_VARIANCE, model]
    )
    return lanes.level[i] + damping * lanes.slope[i] + phi * lanes.swing[i], variance


@inline
def in_units(
    lanes: Lanes, i: int, learned: Scores, centre: float, deviation: float
) -> tuple[float, float]:
    """A centre and a deviation of lane i, in the stream's units."""
    if noise.GRID[noise.SCORED, lanes.model[i]]:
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
        _set_model(target, j, whole(source.model[i]))


@inline
def _set_model(lanes: Lanes, i: int, model: int) -> None:
    lanes.model[i], lanes.walk[i] = model, noise.GRID[noise.LEVEL_VARIANCE, model]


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
    shrink = min(rows / (lanes.atoms[i] + lanes.repeats[i] + lanes.others[i] + NEGLIGIBLE), 1.0)
    lanes.rows[i] = min(lanes.rows[i], rows)
    lanes.deviation[i] *= math.sqrt(lanes.unrest[i])
    lanes.unrest[i] = 1.0
    lanes.atoms[i] *= shrink
    lanes.repeats[i] *= shrink
    lanes.others[i] *= shrink
