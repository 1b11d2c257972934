"""The two passes over the rows that each iteration makes for each regime.

Each is one level-3 BLAS call: a triangular product for the distances, and a symmetric rank-k update
for the moments. A C-ordered array is passed as its transpose, so that nothing is copied for BLAS.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg.estimation.bayes.design import Design

# A row whose weight is below the rounding of a float64 adds nothing to a regime's moments. With
# many columns that is nearly every row of the other regimes.
_NEGLIGIBLE_WEIGHT = 1e-16


class Normal(NamedTuple):
    """One regime's regression, in standardised units."""

    coefficients: Floats  # (regressors, columns)
    whitener: Floats  # (columns, columns) the inverse of the covariance's lower Cholesky factor

    def log_determinant(self) -> float:
        return -2.0 * float(np.log(self.whitener.diagonal()).sum())

    def precision(self) -> Floats:
        return gram(self.whitener)


class Filled(NamedTuple):
    """The rows as one regime sees them, each missing value replaced by its conditional mean."""

    rows: Floats
    covariances: list[Floats]  # of the missing values, for each of the design's gaps
    distances: Floats  # (n,) squared Mahalanobis distances of the observed values
    log_constants: Floats  # (n,) the normal log density at distance zero


def diagonal(matrix: Floats) -> Floats:
    """A view that can be written to."""
    return np.asarray(np.einsum("ii->i", matrix))


def gram(rows: Floats) -> Floats:
    """rows' rows"""
    if len(rows) == 0:
        return np.zeros((rows.shape[1], rows.shape[1]))
    half: Floats = blas.dsyrk(1.0, rows.T)
    whole = half + half.T
    np.fill_diagonal(whole, half.diagonal())
    return whole


def cholesky(matrix: Floats) -> Floats:
    """The lower factor."""
    factor, failed = lapack.dpotrf(matrix.T, lower=1)
    if failed:
        raise InputError(
            "a covariance matrix is singular to rounding: the values span too many orders of "
            "magnitude for this prior. Take logarithms, or give a larger prior covariance"
        )
    return np.asarray(factor)


def invert(matrices: Floats) -> Floats:
    return np.asarray(np.linalg.inv(matrices), dtype=np.float64)


def invert_lower(factor: Floats) -> Floats:
    return np.asarray(lapack.dtrtri(factor, lower=1)[0])


def fill(design: Design, normal: Normal) -> Filled:
    """Measure every row against one regime."""
    split, rows = design.regressors, design.rows
    log_constants = np.where(design.observed > 0, -0.5 * normal.log_determinant(), 0.0)
    log_constants -= 0.5 * np.log(2.0 * np.pi) * design.observed
    covariances: list[Floats] = []
    if design.gaps:
        rows, precision = rows.copy(), normal.precision()
        for where, columns in design.gaps:
            each = np.arange(len(where))[:, None]
            expected = rows[where, :split] @ normal.coefficients
            residuals = rows[where, split:] - expected
            residuals[each, columns] = 0.0
            block = precision[columns[:, :, None], columns[:, None, :]]
            covariances.append(invert(block))
            pull = covariances[-1] @ (residuals @ precision)[each, columns, None]
            rows[where[:, None], split + columns] = expected[each, columns] - pull[..., 0]
            log_constants[where] -= 0.5 * np.linalg.slogdet(block).logabsdet

    # One triangular matrix both subtracts the regression and whitens what is left.
    transform = np.zeros((rows.shape[1], rows.shape[1]), order="F")
    transform[split:, :split] = -normal.whitener @ normal.coefficients.T
    transform[split:, split:] = normal.whitener
    np.copyto(design.scratch, rows)
    whitened = blas.dtrmm(1.0, transform, design.scratch.T, lower=1, overwrite_b=1).T
    distances = np.einsum("ij,ij->i", whitened, whitened)
    blur = np.einsum("ij,ij->j", normal.whitener, normal.whitener) @ design.jitter
    return Filled(rows, covariances, distances + blur * (design.observed > 0), log_constants)


def moments(design: Design, rows: Floats, weights: Floats) -> Floats:
    """The weighted sum of the rows' outer products."""
    kept = np.flatnonzero(weights > _NEGLIGIBLE_WEIGHT)
    scaled = rows.take(kept, axis=0, out=design.scratch[: len(kept)], mode="clip")
    scaled *= np.sqrt(weights[kept])[:, None]
    table = gram(scaled)
    diagonal(table)[design.regressors :] += weights.sum() * design.jitter
    return table


def missing_moments(design: Design, covariances: list[Floats], weights: Floats) -> Floats:
    """What the uncertainty of the missing values adds to the values' moments."""
    size = design.columns
    total = np.zeros(size * size)
    for (where, columns), covariance in zip(design.gaps, covariances, strict=True):
        share = weights[where].reshape(len(columns), -1).sum(axis=1)
        cells = columns[:, :, None] * size + columns[:, None, :]
        np.add.at(total, cells.ravel(), (share[:, None, None] * covariance).ravel())
    return total.reshape(size, size)
