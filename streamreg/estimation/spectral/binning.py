"""Continuous values as symbols, and a model of the symbols as a model of the values."""

from collections.abc import Iterator

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.estimation.bayes.layout import RegressionLayout
from streamreg.estimation.bayes.partitions import Features, by_k_means, by_quantile
from streamreg.estimation.variational import starts
from streamreg.estimation.variational.regression import RegressionFactors
from streamreg.models import Continuous

# Heavy tails, missing values and shared coefficients need iterating; they settle in these rounds.
_ROUNDS = 30


def default_bins(regimes: int, rows: int) -> int:
    """Three for each regime and one for each tail, as long as the triples can fill their table."""
    return max(min(3 * regimes + 2, round(rows ** (1 / 3))), regimes, 2)


def _partitions(features: Features, bins: int, rng: np.random.Generator) -> Iterator[Ints]:
    yield by_k_means(features.levels, bins, rng)
    one_column = features.levels.shape[1] == 1
    yield by_quantile(features.levels[:, 0] if one_column else features.energies, bins)


def binnings(layout: RegressionLayout, bins: int) -> Iterator[Floats]:
    """Each row's bin, or NaN: by k-means, and by quantiles of the value or of a vector's length."""
    design = layout.regression.design
    features = Features(design)
    for labels in _partitions(features, bins, np.random.default_rng(layout.request.options.seed)):
        sizes = np.bincount(labels)
        used = np.flatnonzero(sizes)
        centres = np.bincount(labels, features.levels[:, 0])[used] / sizes[used]
        codes = np.zeros(len(sizes))
        codes[used] = centres.argsort().argsort()
        symbols = np.full(len(design.rows), np.nan)
        symbols[features.rows] = codes[labels]
        yield symbols


def emission_from(layout: RegressionLayout, weights: Floats) -> Continuous:
    """Each regime's parameters from the rows weighted by `weights` (n, K), under a weak prior."""
    dofs = starts.first_dofs(layout.request)
    factors = RegressionFactors(layout.regression, dofs, "gamma")
    design = layout.regression.design
    for _ in range(_ROUNDS if dofs or design.gaps or design.shared else 1):
        factors.update(weights)
    return layout.emission(*factors.posterior_means(), weights)
