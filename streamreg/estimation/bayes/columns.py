"""Constant columns, and copies or sums of other columns, are left out of a fit and put back after.

Along such a column a regime's variance is the prior's over the regime's size. That favours large
regimes on every row, enough to merge regimes that the other columns tell apart.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from streamreg._types import Floats, Ints
from streamreg.estimation.bayes.design import FLAT_SPREAD
from streamreg.estimation.bayes.rows import gram

# A column is redundant when the others leave this share of its variance, which is what rounding to
# float32 leaves with a margin.
_REDUNDANT = 1e-12
# The share of its variance that it gets as noise of its own, to keep the covariance invertible.
_OWN_NOISE = 1e-8


class KeptColumns(NamedTuple):
    """values = offset + values[:, kept] @ lift"""

    kept: Ints
    lift: Floats  # (kept, d)
    offset: Floats  # (d,)

    @property
    def complete(self) -> bool:
        return len(self.kept) == len(self.offset)

    def expand(self, array: Floats) -> Floats:
        """Coefficients (..., kept) as (..., d)."""
        return array if self.complete else array @ self.lift

    def expand_covariances(self, covariances: Floats) -> Floats:
        """(K, kept, kept) as (K, d, d). The noise added is the same in every regime."""
        if self.complete:
            return covariances
        full = self.lift.T @ covariances @ self.lift
        variances = full.diagonal(axis1=1, axis2=2).max(axis=0)
        flat = (FLAT_SPREAD * np.where(self.offset == 0, 1.0, self.offset)) ** 2
        noise = np.where(variances > 0, _OWN_NOISE * variances, np.maximum(flat, 1e-300))
        noise[self.kept] = 0.0
        return np.asarray(full + np.diag(noise))


def independent_columns(values: Floats) -> KeptColumns:
    """Linear relations are looked for only with enough whole rows for them to be no accident."""
    width = values.shape[1]
    if width == 1:
        return KeptColumns(np.arange(1), np.eye(1), np.zeros(1))
    offset = np.fmax.reduce(values, axis=0)
    varying = np.flatnonzero(offset > np.fmin.reduce(values, axis=0))
    kept = varying if len(varying) else np.arange(1)
    lift = np.eye(width)[kept]
    whole = values[~np.isnan(values).any(axis=1)].take(kept, axis=1)
    offset[kept] = 0.0
    if len(whole) <= 2 * len(kept) or not np.ptp(whole, axis=0).all():
        return KeptColumns(kept, lift, offset)

    centre = whole.mean(axis=0)
    whole -= centre
    products = gram(whole)
    lengths = np.sqrt(products.diagonal())
    correlation = products / np.outer(lengths, lengths)
    np.fill_diagonal(correlation, 1.0)
    _, pivots, rank, _ = lapack.dpstrf(correlation, tol=_REDUNDANT)
    if rank == len(kept):
        return KeptColumns(kept, lift, offset)
    basis, rest = np.sort(pivots[:rank] - 1), pivots[rank:] - 1
    slopes = np.linalg.solve(correlation[np.ix_(basis, basis)], correlation[np.ix_(basis, rest)])
    slopes *= lengths[rest] / lengths[basis, None]
    lift = lift[basis]
    lift[:, kept[rest]] = slopes
    offset[kept[rest]] = centre[rest] - centre[basis] @ slopes
    return KeptColumns(kept[basis], lift, offset)
