"""The conjugate algebra of a switching regression, shared by VI and the Gibbs sampler.

A regime's own coefficients are matrix normal given its covariance, which is inverse Wishart.
Coefficients that all regimes share are normal, with the prior's covariance in that place.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from streamreg._types import Floats
from streamreg.errors import InputError, LimitError
from streamreg.estimation.bayes.design import Design
from streamreg.estimation.bayes.rows import cholesky, diagonal, gram, invert_lower, moments
from streamreg.estimation.priors import Prior
from streamreg.estimation.restrictions import Box

# Shared coefficients have one joint covariance matrix, which is inverted on every iteration.
MOST_SHARED_COEFFICIENTS = 2_500
# Moments are subtracted only if no standardised value is beyond this, which costs at most 4 digits.
_TAME = 100.0


class Regression(NamedTuple):
    """The data, the prior and the restrictions of one fit, all in standardised units."""

    design: Design
    prior: Prior
    groups: list[list[int]]  # the regimes that share each covariance
    boxes: dict[int, Box]  # on the intercepts
    means: Floats  # (K, regressors, columns) the prior means of the coefficients
    strengths: Floats  # (regressors,) the diagonal of their prior precision
    scatter: Floats  # (columns, columns) the inverse Wishart's scale matrix
    scatter_factor: Floats
    wishart_dof: float
    stretches: bool  # whether a Student-t regime's overall scale is free; see stretch.py
    total: Floats | None  # the moments of all rows, if a regime's can be had by subtraction

    @property
    def regimes(self) -> int:
        return len(self.means)

    def prior_precision(self) -> Floats:
        """The inverse of the prior mean of a covariance."""
        return gram(invert_lower(self.scatter_factor)) * (self.wishart_dof - len(self.scatter) - 1)


class Own(NamedTuple):
    """One regime's own coefficients given its covariance S, before any restriction:
    matrix normal around `mean`, with `spread` between regressors and S between columns."""

    mean: Floats  # (own regressors, columns)
    spread: Floats
    scatter: Floats  # (columns, columns) what the regime adds to the inverse Wishart's scale


class Shared(NamedTuple):
    """The shared coefficients, flattened by regressor and then by column."""

    mean: Floats  # (shared regressors, columns)
    factor: Floats  # the Cholesky factor of their precision


def _standardise_box(box: Box, regime: int, centre: Floats, scale: Floats) -> Box:
    weights, offset = box.weights * scale, box.weights @ centre
    lengths = np.linalg.norm(weights, axis=1)
    weights /= np.maximum(lengths, 1e-300)[:, None]
    if np.linalg.matrix_rank(weights, tol=1e-7) < len(weights):
        raise InputError(
            f"restrict: the weights of regime {regime} are linearly dependent, or fall on "
            "constant columns; drop a restriction, or give both `lower` and `upper` in one"
        )
    return Box(weights, (box.lower - offset) / lengths, (box.upper - offset) / lengths)


def set_up(
    design: Design, prior: Prior, regimes: int, boxes: dict[int, Box], one_covariance: bool
) -> Regression:
    """Resolve the prior's defaults, and move it and the restrictions to the design's units."""
    split, columns = design.regressors, design.columns
    if design.shared * columns > MOST_SHARED_COEFFICIENTS:
        raise LimitError(
            f"{design.shared * columns} coefficients are shared by the regimes, and the limit is "
            f"{MOST_SHARED_COEFFICIENTS}; let them switch, or use method='em'"
        )
    centre, scale = design.centre[split:], design.scale[split:]
    means = np.zeros((regimes, split, columns))
    if (given := prior.regime_means(regimes, columns)) is not None:
        means[:, design.intercept] = (given - centre) / scale
    noise_share = min(float(design.noise.diagonal().min()), 1.0)
    strengths = np.full(split, float(prior.coefficient_strength or noise_share))
    strengths[design.intercept] = prior.mean_strength or noise_share
    covariance = prior.covariance_matrix(columns)
    expected = design.noise if covariance is None else covariance / np.outer(scale, scale)
    strength = float(prior.covariance_strength or columns)
    scatter = expected * strength
    tame = not design.gaps and max(design.rows.max(), -design.rows.min()) < _TAME
    return Regression(
        design,
        prior,
        groups=[list(range(regimes))] if one_covariance else [[k] for k in range(regimes)],
        boxes={k: _standardise_box(box, k, centre, scale) for k, box in boxes.items()},
        means=means,
        strengths=strengths,
        scatter=scatter,
        scatter_factor=cholesky(scatter),
        wishart_dof=columns + 1.0 + strength,
        stretches=columns > 1 and covariance is None and not (one_covariance and regimes > 1),
        total=moments(design, design.rows, np.sign(design.observed) * 1.0) if tame else None,
    )


def add_prior(regression: Regression, regime: int, table: Floats) -> None:
    """Add the prior of the regime's own coefficients to its moments, as imagined rows."""
    shared, split = regression.design.shared, regression.design.regressors
    strengths, means = regression.strengths[shared:], regression.means[regime, shared:]
    diagonal(table)[shared:split] += strengths
    if means.any():
        pulled = strengths[:, None] * means
        table[shared:split, split:] += pulled
        table[split:, shared:split] += pulled.T
        table[split:, split:] += means.T @ pulled


def own_posterior(regression: Regression, table: Floats, shared: Floats) -> Own:
    """From a regime's moments with the prior added, given the shared coefficients."""
    first, split = regression.design.shared, regression.design.regressors
    cross, squares = table[first:split, split:], table[split:, split:]
    if first:
        cross = cross - table[first:split, :first] @ shared
        explained = shared.T @ (table[:first, split:] - 0.5 * table[:first, :first] @ shared)
        squares = squares - explained - explained.T
    root = np.linalg.inv(np.linalg.cholesky(table[first:split, first:split]))
    explained = root @ cross
    return Own(root.T @ explained, root.T @ root, squares - explained.T @ explained)


def shared_posterior(
    regression: Regression,
    tables: Sequence[Floats],
    precisions: Sequence[Floats],
    held: dict[int, Floats],
) -> Shared:
    """The shared coefficients, given each regime's precision and the own coefficients in `held`.

    The other regimes' own coefficients are integrated out. They are strongly correlated with the
    shared ones, so that updating the two in turn would converge slowly.
    """
    first, split = regression.design.shared, regression.design.regressors
    strengths, base = regression.strengths[:first], regression.prior_precision()
    precision = np.asarray(np.kron(np.diag(strengths), base), dtype=np.float64)
    pull = (strengths[:, None] * regression.means[:, :first].mean(axis=0)) @ base
    for regime, (table, weight) in enumerate(zip(tables, precisions, strict=True)):
        top, link = table[:first], table[:first, first:split]
        if regime in held:
            cross = top[:, split:] - link @ held[regime]
        else:
            top = top - link @ np.linalg.solve(table[first:split, first:split], table[first:split])
            cross = top[:, split:]
        precision += np.kron(top[:, :first], weight)
        pull += cross @ weight
    factor = cholesky(precision)
    return Shared(cho_solve((factor, True), pull.ravel()).reshape(pull.shape), factor)
