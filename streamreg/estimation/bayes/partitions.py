"""Rough partitions of the rows by what can differ between regimes: level, spread and dynamics."""

from collections.abc import Iterator

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.estimation.bayes.design import Design
from streamreg.estimation.bayes.rows import cholesky, gram, invert_lower
from streamreg.estimation.starts import kmeans

# Regimes last, so a statistic is averaged over this many neighbours. Shorter spells are left to the
# partition of the unaveraged values.
_NEIGHBOURS = 9
# Standardised values are clipped here, so that a heavy tail does not get a cluster to itself.
_FARTHEST = 6.0
# Products of more regressors and columns than this are too noisy to partition by.
_MOST_PRODUCTS = 400


def _local_mean(values: Floats) -> Floats:
    reach, rows = _NEIGHBOURS // 2, np.arange(len(values))
    totals = np.cumsum(np.concatenate([np.zeros_like(values[:1]), values]), axis=0)
    low, high = np.maximum(rows - reach, 0), np.minimum(rows + reach + 1, len(rows))
    return np.asarray(((totals[high] - totals[low]).T / (high - low)).T)


def by_quantile(values: Floats, count: int) -> Ints:
    """Equal shares, except that equal values stay together."""
    ordered = np.sort(values)
    edges = ordered[np.arange(1, count) * len(values) // count]
    return np.searchsorted(edges, values, side="right" if edges[0] > ordered[0] else "left")


def by_k_means(points: Floats, count: int, rng: np.random.Generator) -> Ints:
    return next(kmeans(np.ascontiguousarray(points), count, rng)).labels


class Features:
    """Statistics of the rows that give evidence, measured against the noise."""

    def __init__(self, design: Design) -> None:
        self.rows = np.flatnonzero(design.observed)
        table = np.clip(design.rows[self.rows], -_FARTHEST, _FARTHEST)
        self._regressors = table[:, : design.regressors]
        self.levels = table[:, design.regressors :] @ invert_lower(cholesky(design.noise)).T
        products = gram(self._regressors) + np.eye(design.regressors)
        slopes = np.linalg.solve(products, self._regressors.T @ self.levels)
        self._residuals = self.levels - self._regressors.dot(slopes)
        self.energies = np.einsum("ij,ij->i", self._residuals, self._residuals)

    def partitions(self, count: int, rng: np.random.Generator) -> Iterator[Ints]:
        """Labels of `rows`, for two or more regimes."""
        yield by_k_means(_local_mean(self.levels), count, rng)
        spreads = np.sqrt(self.energies)
        yield by_quantile(_local_mean(spreads), count)
        yield by_k_means(self.levels, count, rng)
        if count > 2:  # some regimes may differ in level and others in spread
            steps = np.linalg.norm(np.diff(self.levels, axis=0, prepend=self.levels[:1]), axis=1)
            logs = np.log(_local_mean(steps) + 0.01 * steps.mean() + 1e-300)
            yield by_k_means(np.column_stack([_local_mean(self.levels), 2.0 * logs]), count, rng)
        regressors = self._regressors[:, np.ptp(self._regressors, axis=0) > 0]
        if 0 < regressors.shape[1] * self.levels.shape[1] <= _MOST_PRODUCTS:
            products = np.sign(regressors[:, :, None] * self._residuals[:, None, :])
            yield by_k_means(_local_mean(products.reshape(len(products), -1)), count, rng)

    def signals(self) -> list[Floats]:
        """One number a row for the level, along the direction that varies most, and for spread."""
        direction = np.linalg.eigh(gram(self.levels)).eigenvectors[:, -1]
        return [self.levels @ direction, np.sqrt(self.energies)]
