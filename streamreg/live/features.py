"""The two features of a ranked residual, and the two-sample test on either.

The normal score stands for the level, and its square for the spread. Both are tables over the
bins, so a test costs the same however many rows it covers.
"""

import math

from streamreg.live import tuning
from streamreg.live._native import inner
from streamreg.live.layout import BINS, LEVEL, Record, Work


@inner
def accumulate(channel: Record, feature: int, count: int, work: Work) -> tuple[float, float]:
    """Standardise a feature by bin and sum it over time. Returns the rows present and its skew."""
    counts, table = work.counts, work.feature
    present = mean = square = cube = 0.0
    for b in range(BINS):
        table[b] = channel.score[b] if feature == LEVEL else channel.score[b] ** 2
        present += counts[b]
        mean += counts[b] * table[b]
    for b in range(BINS):
        table[b] -= mean / present
        square += counts[b] * table[b] ** 2
    if not square > 1e-4:
        return 0.0, 0.0
    unit = math.sqrt(present / square)
    for b in range(BINS):
        table[b] *= unit
        cube += counts[b] * table[b] ** 3
    table[0] = running = work.sums[0] = 0.0
    for t in range(count):
        running += table[work.bins[t]]
        work.sums[t + 1] = running
    return present, cube / present


@inner
def tail_evidence(score: float, skew: float) -> float:
    """Minus the log chance of a standardised `score`, by a gamma distribution with this skew."""
    tilt = max(0.5 * skew * score, -0.9)
    bend = 2.0 * (tilt - math.log(1.0 + tilt)) / (tilt * tilt) if abs(tilt) > 0.01 else 1.0
    return 0.5 * score * score * bend


@inner
def likelihood_ratio(
    work: Work, present: float, recent: float, slope: float
) -> tuple[float, float, float]:
    """Regress being recent on the feature, by Newton's method on the bins.

    Returns the log likelihood ratio, and the intercept and slope of the log density ratio.
    """
    share = recent / present
    base = math.log(share / (1.0 - share))
    null = recent * math.log(share) + (present - recent) * math.log(1.0 - share)
    slope = max(min(slope, 1.0), -1.0)
    intercept = base - 0.5 * slope * slope * (1.0 - 2.0 * share)
    best, best_intercept, best_slope = null - 1e9, base, 0.0
    for _ in range(12):
        loglik = along = across = weight = moment = inertia = 0.0
        for b in range(1, BINS):
            if work.counts[b] > 0.0:
                x = work.feature[b]
                logit = min(intercept + slope * x, 300.0)
                odds = math.exp(logit)
                chance = odds / (1.0 + odds)
                loglik += work.recent[b] * logit - work.counts[b] * math.log(1.0 + odds)
                error = work.recent[b] - work.counts[b] * chance
                variance = work.counts[b] * chance * (1.0 - chance)
                along, across = along + error, across + error * x
                weight, moment = weight + variance, moment + variance * x
                inertia += variance * x * x
        if loglik < best:
            intercept, slope = 0.5 * (intercept + best_intercept), 0.5 * (slope + best_slope)
            continue
        best, best_intercept, best_slope = loglik, intercept, slope
        determinant = weight * inertia - moment * moment
        if determinant < 1e-12:
            break
        rise = (inertia * along - moment * across) / determinant
        turn = (weight * across - moment * along) / determinant
        if rise * along + turn * across < 0.05:
            best += 0.5 * (rise * along + turn * across)
            break
        intercept, slope = intercept + rise, slope + turn
    return max(best - null, 0.0), best_intercept - base, best_slope


@inner
def locate(
    work: Work, count: int, shortest: int, longest: int, intercept: float, slope: float
) -> int:
    """The likeliest length of the new regime, or 0 if it is too short or already over."""
    best, length, running, support, supporters = 0.0, 0, 0.0, 0, 0
    for back in range(1, longest + 1):
        b = work.bins[count - back]
        ratio = intercept + slope * work.feature[b] if b else 0.0
        ratio = max(min(ratio, tuning.RATIO_CAP), -tuning.RATIO_CAP)
        running += ratio
        support += ratio > 0.0
        if running > best:
            best, length, supporters = running, back, support
        elif length == 0 and running < -tuning.ALREADY_OVER:
            return 0
    return length if supporters >= (shortest + 1) // 2 + 1 and length >= shortest else 0
