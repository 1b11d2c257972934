"""The Gibbs steps of normal and Student-t emissions."""

import numpy as np
from scipy.linalg import blas, solve_triangular

from streamreg._types import Bools, Floats, Ints
from streamreg.estimation.bayes import degrees, stretch
from streamreg.estimation.bayes.checks import DofMethod
from streamreg.estimation.bayes.conjugate import (
    Own,
    Regression,
    add_prior,
    own_posterior,
    shared_posterior,
)
from streamreg.estimation.bayes.degrees import Dof, Residuals
from streamreg.estimation.bayes.rows import Normal, cholesky, fill, invert_lower, moments
from streamreg.estimation.bayes.truncated import draw_in_box


def _draw_whitener(scatter: Floats, dof: float, rng: np.random.Generator) -> Floats:
    """An inverse Wishart draw, as the inverse of its Cholesky factor (Bartlett, bottom up)."""
    size = len(scatter)
    bartlett = rng.standard_normal((size, size))  # BLAS reads only the lower triangle
    np.fill_diagonal(bartlett, np.sqrt(rng.chisquare(dof - np.arange(size)[::-1])))
    return np.asarray(blas.dtrmm(1.0, bartlett.T, invert_lower(cholesky(scatter)), lower=1))


class RegressionSampler:
    """The current draw of the emission's parameters. `dofs` is None for normal emissions."""

    def __init__(
        self,
        regression: Regression,
        normals: list[Normal],
        dofs: list[float] | None,
        stretches: Floats,
        dof_method: DofMethod,
    ) -> None:
        self.regression = regression
        self.normals = normals
        self.dofs = dofs
        self.stretches = stretches
        self._dof_method = dof_method
        self._filled = [fill(regression.design, normal) for normal in normals]

    def log_densities(self) -> Floats:
        """(n, K), with tau and the missing values integrated out."""
        observed = self.regression.design.observed
        table = np.empty((len(observed), len(self.normals)))
        for k, filled in enumerate(self._filled):
            table[:, k] = filled.log_constants
            if self.dofs is None:
                table[:, k] -= 0.5 * filled.distances
            else:
                distances = filled.distances / self.stretches[k]
                table[:, k] += degrees.log_kernel(Dof(self.dofs[k]), distances, observed)
                table[:, k] -= 0.5 * np.log(self.stretches[k]) * observed
        return table

    def draw(self, path: Ints, rng: np.random.Generator) -> None:
        """Draw everything else given the regime of each row."""
        regression = self.regression
        tables = [self._draw_rows(k, path == k, rng) for k in range(regression.regimes)]
        shared = self._draw_shared(tables, rng)
        counts = np.bincount(path, regression.design.observed > 0, regression.regimes)
        for group in regression.groups:
            owns = {k: own_posterior(regression, tables[k], shared) for k in group}
            self._draw_group(owns, shared, counts[group].sum(), rng)
        self._filled = [fill(regression.design, normal) for normal in self.normals]

    def _draw_rows(self, k: int, inside: Bools, rng: np.random.Generator) -> Floats:
        """Draw the regime's degrees of freedom, tau and missing values; return its moments."""
        design, filled = self.regression.design, self._filled[k]
        rows = np.flatnonzero(inside & (design.observed > 0))
        scales = np.zeros(len(inside))
        scales[rows] = 1.0
        if self.dofs is not None:
            residuals = Residuals.of(filled.distances[rows], design.observed[rows], scales[rows])
            if self.regression.stretches:
                self.stretches[k] = stretch.draw(self.stretches[k], self.dofs[k], residuals, rng)
                residuals = residuals.stretched(self.stretches[k])
            prior = self.regression.prior
            self.dofs[k] = degrees.draw(self.dofs[k], self._dof_method, residuals, prior, rng)
            scales[rows] = degrees.draw_scales(self.dofs[k], residuals, rng) / self.stretches[k]
        for (where, columns), covariance in zip(design.gaps, filled.covariances, strict=True):
            shocks = rng.standard_normal((len(where), columns.shape[1], 1))
            noise = (np.linalg.cholesky(covariance) @ shocks)[..., 0]
            noise /= np.sqrt(np.where(inside[where], scales[where], 1.0))[:, None]
            filled.rows[where[:, None], design.regressors + columns] += noise
        table = moments(design, filled.rows, scales)
        add_prior(self.regression, k, table)
        return table

    def _draw_shared(self, tables: list[Floats], rng: np.random.Generator) -> Floats:
        first = self.regression.design.shared
        if first == 0:
            return self.normals[0].coefficients[:0]
        precisions = [normal.precision() for normal in self.normals]
        held = {k: self.normals[k].coefficients[first:] for k in self.regression.boxes}
        mean, factor = shared_posterior(self.regression, tables, precisions, held)
        noise = solve_triangular(factor, rng.standard_normal(mean.size), lower=True, trans="T")
        return np.asarray(mean + noise.reshape(mean.shape))

    def _draw_group(
        self, owns: dict[int, Own], shared: Floats, count: float, rng: np.random.Generator
    ) -> None:
        """Draw a covariance, and then the coefficients of the regimes that have it."""
        regression, first = self.regression, len(shared)
        scatter = sum((own.scatter for own in owns.values()), regression.scatter)
        dof = regression.wishart_dof + count
        # Restricted coefficients cannot be integrated out, so the covariance is taken around them.
        for k in sorted(owns.keys() & regression.boxes.keys()):
            offsets = self.normals[k].coefficients[first:] - owns[k].mean
            scatter += offsets.T @ np.linalg.solve(owns[k].spread, offsets)
            dof += len(offsets)
        whitener = _draw_whitener(scatter, dof, rng)
        factor = invert_lower(whitener)
        for k, own in owns.items():
            shocks = np.linalg.cholesky(own.spread) @ rng.standard_normal(own.mean.shape)
            coefficients = own.mean + shocks @ factor.T
            if k in regression.boxes:
                coefficients += self._into_box(k, own, coefficients, factor, rng)
            self.normals[k] = Normal(np.concatenate([shared, coefficients]), whitener)

    def _into_box(
        self, k: int, own: Own, free: Floats, factor: Floats, rng: np.random.Generator
    ) -> Floats:
        """Draw the restricted combinations, and return what conditions a free draw on them."""
        design, (weights, lower, upper) = self.regression.design, self.regression.boxes[k]
        at = design.intercept - design.shared
        loadings = weights @ factor
        precision = np.linalg.inv(loadings @ loadings.T * own.spread[at, at])
        previous = weights @ self.normals[k].coefficients[design.intercept]
        point = draw_in_box(weights @ own.mean[at], precision, lower, upper, previous, rng)
        step = factor @ (loadings.T @ (precision @ (point - weights @ free[at])))
        return np.outer(own.spread[at], step)
