"""Order statistics and means of arrays that have gaps, which are NaN."""

import numpy as np

from streamreg._types import Floats

TINY = 1e-300


def median(table: Floats, axis: int = 0) -> Floats:
    """As `numpy.nanmedian` of a matrix, but quick, and with no warning for an empty line."""
    ordered = np.sort(table.T if axis == 0 else table, axis=1)
    count, lines = (~np.isnan(ordered)).sum(axis=1), np.arange(len(ordered))
    found: Floats = 0.5 * (ordered[lines, (count - 1) // 2] + ordered[lines, count // 2])
    return found


def quantile(values: Floats, share: float) -> float:
    """0 if there are none."""
    present = values[~np.isnan(values)]
    at = min(int(share * len(present)), len(present) - 1)
    return float(np.partition(present, at)[at]) if len(present) else 0.0


def weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(below, 0.5 * below[-1])]])


def bulk(deviations: Floats) -> float:
    """A standard deviation, from the four fifths of the values that are nearest to zero."""
    return quantile(np.abs(deviations), 0.8) / 1.28


def mean(table: Floats, axis: int) -> Floats:
    present = ~np.isnan(table)
    count = present.sum(axis=axis)
    return np.where(count > 0, table.sum(axis=axis, where=present) / np.maximum(count, 1), np.nan)


def others(table: Floats) -> Floats:
    """For each entry, the mean of the others in its column."""
    present, known = ~np.isnan(table), np.nan_to_num(table)
    count = present.sum(axis=0) - present
    return np.where(count > 0, (known.sum(axis=0) - known) / np.maximum(count, 1), np.nan)


def in_rows(values: Floats, length: int) -> Floats:
    """As a matrix whose last row ends with the last value. The first is padded."""
    padding = np.full(-len(values) % length, np.nan)
    return np.concatenate([padding, values.ravel()]).reshape(-1, length)


def bridge(ring: Floats) -> Floats:
    """Fill the gaps of a closed curve with straight lines."""
    gaps = np.isnan(ring)
    if not gaps.any() or gaps.all():
        return np.nan_to_num(ring)
    return np.interp(np.arange(len(ring)), np.flatnonzero(~gaps), ring[~gaps], period=len(ring))


def around(ring: Floats, reach: int) -> Floats:
    """Each point of a closed curve with its neighbours on both sides: (points, 2 reach + 1)."""
    places = np.arange(len(ring))[:, None] + np.arange(-reach, reach + 1)
    return ring[places % len(ring)]


def garrote(values: Floats, chance: Floats | float) -> Floats:
    """The share of each value to believe, if squares up to `chance` are noise."""
    shares: Floats = 1.0 - chance / np.maximum(values**2, np.maximum(chance, TINY))
    return shares


def inflation(scores: Floats, longest: int) -> float:
    """How many times more a mean of up to `longest` values varies than independent ones would."""
    present = scores[np.abs(scores) <= 4.0].clip(-3.0, 3.0)
    found, variance, length = 1.0, float(np.mean(present**2)) if len(present) else 0.0, 2
    while variance and length <= min(longest, len(present) // 6):
        means = present[len(present) % length :].reshape(-1, length).mean(axis=1)
        # Less a standard error, since the largest of several estimates is taken.
        chance = 1.0 + (2.0 / len(means)) ** 0.5
        square = np.mean(np.minimum(means**2, (2.5 * bulk(means)) ** 2))  # Of no incident.
        found = max(found, length * float(square) / variance / chance)
        length *= 2
    return found
