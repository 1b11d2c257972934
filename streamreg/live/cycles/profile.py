"""The profile of one column, from its cells laid out by turn and phase.

    cell = level + gain * profile + noise

The level may step or wander, and each turn has its own gain. Turns vote on each phase, so that an
incident is not learnt.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamreg._types import Floats, Ints
from streamreg.live.cycles import robust, sharpness, spread

WILD = 4.0
"""A cell this many spreads from the vote of its phase does not count."""
_MOST_ROUNDS = 5
_BLOCKS = 8
"""The level is the median of a turn's worth of so many blocks, and one more."""
_FEWEST_CELLS = 32
"""That a level or a gain is taken from."""
_FLAT = 0.3
"""A turn with less gain than this has no vote."""
_PLAIN = 2.5
"""Standard errors within which a gain is 1, and a wiggle of the profile is noise."""
_LEAST_SCALE = 0.1
_ODD = 2.0
"""A turn whose cells miss by this many times the usual is odd."""
_ALONE = 3.0
"""A phase with one vote lies within so many ranges of those that have more."""


class Estimate(NamedTuple):
    """Arrays are by phase, or by turn and phase."""

    profile: Floats  # with a mean of zero, and before smoothing
    votes: Floats  # how many turns it rests on
    disputed: Floats  # 1 where turns disagree, and none has a second
    scale: Floats  # the relative spread
    deviation: float  # at a relative spread of 1
    inflation: float
    residuals: Floats  # NaN where they are wild
    misses: Floats  # the same, with the wild ones
    left_out: Floats  # the profile of the other turns
    gains: Floats  # by turn, as a column
    level: float  # of the latest cells
    growth: float  # in a turn
    wander: float


def _growth(table: Floats) -> float:
    """What three quarters of the past agree on: a step shows in one turn only."""
    rises = (table[1:] - table[:-1]).ravel()
    blocks = robust.median(robust.in_rows(rises, max(table.shape[1] // _BLOCKS, 4)), axis=1)
    low, middle, high = (robust.quantile(blocks, share) for share in (0.2, 0.5, 0.8))
    return middle if low * high > 0.0 else 0.0


def _first_guess(table: Floats) -> Floats:
    counts = (~np.isnan(table)).sum(axis=1)
    whole = table[counts >= 0.6 * robust.quantile(counts[counts > 0].astype(float), 0.5)]
    ordered, count = np.sort(whole, axis=1), (~np.isnan(whole)).sum(axis=1)
    cut, lines = (count + 7) // 10 * (count > 2), np.arange(len(whole))
    clipped = whole.clip(ordered[lines, cut][:, None], ordered[lines, count - 1 - cut][:, None])
    return robust.bridge(robust.median(whole - robust.mean(clipped, 1)[:, None]))


def _level(rest: Floats, density: float) -> Floats:
    """A running median over a turn, which keeps a step sharp."""
    length = max(rest.shape[1] // _BLOCKS, round(_FEWEST_CELLS / _BLOCKS / density))
    blocks = robust.median(robust.in_rows(rest.ravel(), length), axis=1)
    count = min(_BLOCKS + 1, len(blocks))
    firsts = (np.arange(len(blocks)) - _BLOCKS // 2).clip(0, len(blocks) - count)
    running = robust.median(blocks[firsts[:, None] + np.arange(count)], axis=1)
    return np.repeat(running, length)[-rest.size :].reshape(rest.shape)


def _loss(misses: Floats, noise: float) -> Floats:
    """By row, about its median, under Cauchy's distribution."""
    scores = (misses - robust.median(misses, axis=1)[:, None]) / noise
    return robust.mean(np.log1p(scores.clip(-1e6, 1e6) ** 2), 1)


def _gains(
    rest: Floats, profile: Floats, gains: Floats, inflation: float, density: float
) -> Floats:
    """By turn. `rest` is the cells less their level."""
    turns = -int(-_FEWEST_CELLS / density // len(profile))
    misses = rest - gains * profile
    reach = max(WILD * robust.bulk(misses), robust.quantile(np.abs(profile), 0.9))
    values = robust.in_rows(
        (gains * profile + misses.clip(-reach, reach)).ravel(), turns * len(profile)
    )
    heights = np.where(np.isnan(values), np.nan, np.tile(profile, turns))
    heights = np.nan_to_num(heights - robust.mean(heights, 1)[:, None])
    squares = (heights**2).sum(axis=1) + robust.TINY
    found = (np.nan_to_num(values) * heights).sum(axis=1) / squares
    usual = max(robust.quantile(np.where(found > _FLAT, found, np.nan), 0.5), _FLAT)
    noise = robust.bulk(misses) + 1e-3 * reach + robust.TINY
    is_plain = (found / usual - 1.0) ** 2 * squares > _PLAIN**2 * inflation * noise**2
    # An incident also pulls at a turn's gain, but that fits the rest of the turn worse.
    is_plain &= _loss(values - found[:, None] * heights, noise) < _loss(
        values - usual * heights, noise
    )
    found = np.where(is_plain, (found / usual).clip(0.0), 1.0)
    return np.repeat(found, turns)[-len(rest) :, None]


def _settle(votes: Floats, counts: Ints, centre: Floats, prior: Floats | None) -> Floats:
    """The vote of each phase, where too few turns have one to outvote an outlier."""
    if prior is None:
        tie = robust.median(robust.around(centre, 2), axis=1)
    else:
        tie = prior + robust.quantile(centre - prior, 0.5)
    centre = np.where(counts == 2, robust.median(np.vstack([votes, tie])), centre)
    sure = centre[counts > 1]
    if 2 * len(sure) < np.count_nonzero(counts) or not len(sure):
        return centre
    return centre.clip(sure.min() - _ALONE * np.ptp(sure), sure.max() + _ALONE * np.ptp(sure))


def _is_usual(scores: Floats) -> NDArray[np.bool_]:
    """By turn, as a column. One in which the gain changed is off all round, and has no vote."""
    sizes = np.sort(np.abs(scores), axis=1)
    counts = np.count_nonzero(~np.isnan(sizes), axis=1)
    sizes = sizes[np.arange(len(sizes)), counts * 3 // 4 - (counts > 0)]
    is_odd = (sizes > _ODD * robust.quantile(sizes, 0.4) + 0.1) & (counts >= _FEWEST_CELLS // 2)
    found: NDArray[np.bool_] = ~(is_odd & (len(sizes) > 3))[:, None]
    return found


def estimate(table: Floats, prior: Floats | None = None, base: Floats | None = None) -> Estimate:
    """`prior` is the profile so far, and breaks ties. A `base` stands where no turn has a vote."""
    (turns, phases), density = table.shape, float(np.mean(~np.isnan(table)))
    density = min(density * len(table) / max(len(table) - 1.0, 1.0), 1.0)
    growth, day = _growth(table), phases if base is None else phases // 7
    ramp = growth / phases * np.arange(1 - table.size, 1).reshape(table.shape)
    table, gains, scale, inflation = table - ramp, np.ones((turns, 1)), np.ones(phases), 1.0
    profile = _first_guess(table) if base is None else base
    rounds = [0, 1, 2]
    for done in rounds:
        level = _level(table - gains * profile, density)
        if done and base is None:
            gains = _gains(table - level, profile, gains, inflation, density)
            level = _level(table - gains * profile, density)
            if done == 1 and len(rounds) < _MOST_ROUNDS and np.ptp(gains) > _FLAT:
                rounds.insert(-1, 1)  # Level, gains and profile have further to go.
        votes = np.where(gains > _FLAT, (table - level) / np.maximum(gains, _FLAT), np.nan)
        counts, centre = (~np.isnan(votes)).sum(axis=0), robust.median(votes)
        centre = _settle(votes, counts, centre, prior)
        if done == 0:
            profile = robust.bridge(centre) if base is None else np.where(counts, centre, base)
        lost = np.sqrt(counts / np.where(counts > 1, counts - 1.0, np.nan))
        misses = (table - level - gains * profile) * lost
        deviation = robust.bulk(misses / np.maximum(scale, _LEAST_SCALE))
        if done == 1:
            mistimed = sharpness.find(profile, misses, deviation, day).mistimed
            scale = spread.by_height(np.where(mistimed, np.nan, np.abs(misses)), profile, inflation)
            deviation = robust.bulk(np.where(scale > _LEAST_SCALE, misses, np.nan) / (scale + 1e-9))
        reach = WILD * deviation * np.maximum(scale, _LEAST_SCALE) + 1e-3 * np.ptp(profile)
        is_usual = _is_usual(misses / reach.clip(robust.TINY)) if done else True
        weights = (np.abs(votes - centre) * gains <= reach) * gains**2 * is_usual
        weighted, weight = np.nan_to_num(votes) * weights, weights.sum(axis=0)
        profile = np.where(weight > 0.0, weighted.sum(axis=0) / (weight + robust.TINY), centre)
        profile = robust.bridge(profile) if base is None else np.where(counts, profile, base)
        if done != 1:
            inflation = robust.inflation(
                WILD * np.where(is_usual, misses, np.nan) / (reach + robust.TINY),
                max(phases // 8, 16),
            )

    others, agreeing = weight - weights, (weights > 0.0).sum(axis=0)
    alone = np.nan if base is None else base
    left_out = (weighted.sum(axis=0) - weighted) / np.maximum(others, 1e-9)
    left_out = np.where(others > 1e-9, left_out, np.where(counts > 1, profile, alone))
    if base is not None:
        left_out = np.where(others > 1e-9, left_out, base)
    misses = (table - level - gains * profile) * lost
    residuals = np.where((np.abs(misses) <= 2.0 * reach) & is_usual, misses, np.nan)
    middle = float(profile.mean())
    levels = (level + gains * middle).ravel()
    levels = levels[~np.isnan(levels)]
    wander = robust.quantile(np.abs(levels[phases:] - levels[:-phases]), 0.3)
    return Estimate(
        profile - middle,
        agreeing.astype(float),
        ((agreeing == 0) & (counts > 0)).astype(float),
        scale,
        deviation,
        inflation,
        residuals,
        misses,
        left_out - middle + ramp,
        gains,
        float(levels[-1]),
        growth,
        wander,
    )


def smooth(found: Estimate, base: Floats | None = None) -> tuple[Floats, Floats]:
    """The profile less what is noise at each scale, and the share of its noise that is left.

    This is a stationary wavelet transform with the non-negative garrote, so edges stay sharp.
    """
    rough = found.profile if base is None else found.profile - base
    phases, scale = len(rough), np.maximum(found.scale, _LEAST_SCALE)
    noise = np.nan_to_num(found.residuals[-_BLOCKS:] / scale)
    share = max(float(np.mean(~np.isnan(found.residuals[-_BLOCKS:]))), 1e-9)
    errors = scale**2 / np.maximum(robust.around(found.votes, 1).mean(axis=1), 0.5) / share
    kept, left, stride = np.zeros(phases), np.ones(phases), 1

    def blur(curves: Floats) -> Floats:
        return 0.5 * curves + 0.25 * (np.roll(curves, stride, -1) + np.roll(curves, -stride, -1))

    while stride <= phases // 24:
        smoother, calmer = blur(rough), blur(noise)
        wiggle, chance = rough - smoother, _PLAIN**2 * np.mean((noise - calmer) ** 2) * errors
        trust = robust.garrote(wiggle, chance)
        kept += trust * wiggle
        left -= (1.0 - robust.around(trust, 2).mean(axis=1)) / (2 * stride)
        rough, noise, stride = smoother, calmer, 2 * stride
    return kept + rough + (0.0 if base is None else base), left
