"""Whether the data can identify so many regimes: the rank and condition of the table of pairs."""

from typing import NamedTuple

import numpy as np

from streamreg._types import Floats
from streamreg.estimation.spectral.windows import Windows


class RankTest(NamedTuple):
    """A hidden Markov model with K regimes gives consecutive symbols a table of rank K at most."""

    singular_values: Floats  # of the joint distribution of two consecutive symbols
    condition: float  # the largest over the K-th; the estimate's noise grows with it
    condition_error: float  # its bootstrap standard error
    p_values: Floats  # entry r - 1 tests that the rank is r against that it is higher
    rank: int  # the lowest rank that is not rejected


def _standardised(pairs: Floats) -> Floats:
    """Its first singular value is 1, and the others are canonical correlations."""
    margins = np.outer(pairs.sum(axis=1), pairs.sum(axis=0))
    return np.asarray(pairs / np.sqrt(np.maximum(margins, 1e-300)))


def _condition(pairs: Floats, regimes: int) -> Floats:
    singular = np.linalg.svd(pairs, compute_uv=False)
    with np.errstate(divide="ignore"):
        return np.asarray(singular[..., 0] / singular[..., regimes - 1])


def rank_of_pairs(
    windows: Windows, regimes: int, bootstrap: int, level: float, rng: np.random.Generator
) -> RankTest:
    """Test each rank by the squares of the singular values beyond it.

    A bootstrap sample has the full rank of the data, so its own singular values say nothing of the
    null. Its *departure* from the data, projected on the estimated null spaces, does.
    """
    pairs = windows.frequencies()
    samples = np.array([windows.resample(rng) for _ in range(bootstrap)])
    table = _standardised(pairs)
    left, singular, right = np.linalg.svd(table)
    noise = (left.T @ (np.array([_standardised(s) for s in samples]) - table) @ right.T) ** 2
    rounding = np.finfo(np.float64).eps
    as_large = [
        (noise[:, rank:, rank:].sum(axis=(1, 2)) + rounding >= (singular[rank:] ** 2).sum()).sum()
        for rank in range(1, windows.symbols)
    ]
    p_values = (1.0 + np.array(as_large)) / (1.0 + bootstrap)
    conditions = _condition(samples, regimes)
    return RankTest(
        singular_values=np.asarray(np.linalg.svdvals(pairs), dtype=np.float64),
        condition=float(_condition(pairs, regimes)),
        condition_error=float(conditions.std(ddof=1)) if np.isfinite(conditions).all() else np.inf,
        p_values=p_values,
        rank=1 + int(np.argmax(np.append(p_values, 1.0) > level)),
    )
