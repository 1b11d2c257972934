"""The variational factors of normal and Student-t emissions, and their coordinate updates."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas
from scipy.special import digamma, gammaln

from streamreg._types import Floats, Ints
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
from streamreg.estimation.bayes.rows import (
    Filled,
    Normal,
    cholesky,
    fill,
    gram,
    invert_lower,
    missing_moments,
    moments,
)
from streamreg.estimation.variational.restricted import Coefficients, restrict, unrestricted


class RegimePosterior(NamedTuple):
    """The posterior of one regime's coefficients and covariance."""

    normal: Normal  # the mean coefficients, and the factor of the expected precision
    uncertainty: Floats  # (regressors, regressors) x' uncertainty x adds to a row's distance
    wishart_dof: float
    log_gap: float  # E[log det covariance] + log det E[precision]

    def covariance(self) -> Floats:
        """The posterior mean."""
        harmonic = gram(invert_lower(self.normal.whitener).T)
        return harmonic * (self.wishart_dof / (self.wishart_dof - len(harmonic) - 1.0))


def _wishart_terms(regression: Regression, whitener: Floats, dof: float) -> tuple[float, float]:
    """The inverse Wishart's KL from the prior, and its `Regime.log_gap`."""
    columns, prior_dof = len(whitener), regression.wishart_dof
    offsets = 0.5 * np.arange(columns)
    psi = digamma(0.5 * dof - offsets).sum()
    ratio = blas.dtrmm(1.0, whitener, regression.scatter_factor, lower=1)
    divergence = (
        prior_dof * (0.5 * columns * np.log(dof) - np.log(ratio.diagonal()).sum())
        + 0.5 * (np.einsum("ij,ij", ratio, ratio) - dof * columns + (dof - prior_dof) * psi)
        + (gammaln(0.5 * prior_dof - offsets) - gammaln(0.5 * dof - offsets)).sum()
    )
    return float(divergence), float(columns * np.log(0.5 * dof) - psi)


class RegressionFactors:
    """q(coefficients, covariance), q(dof), and q(tau, missing values | regime) of every row.

    `dofs` is None for normal emissions.
    """

    def __init__(
        self,
        regression: Regression,
        dofs: list[Dof] | None,
        dof_method: DofMethod,
    ) -> None:
        design = regression.design
        self.regression = regression
        self.dofs = dofs
        self.stretches = np.ones(regression.regimes)
        self.regimes: list[RegimePosterior] = []
        self.shared_covariance = np.zeros((design.shared, design.columns) * 2)
        self.dof_method = dof_method
        self._evidence = (design.observed > 0).astype(np.float64)
        if dofs is not None or design.gaps:
            # The standardised values themselves: enough to keep outliers out of the first step.
            vague = Normal(np.zeros((design.regressors, design.columns)), np.eye(design.columns))
            self._filled = [fill(design, vague)] * regression.regimes
        else:
            unused = self._evidence
            self._filled = [Filled(design.rows, [], unused, unused)] * regression.regimes

    def resume(self, regression: Regression, order: Ints) -> "RegressionFactors":
        """These factors in another order, as the start of a run with other restrictions."""
        dofs = None if self.dofs is None else [self.dofs[k] for k in order]
        resumed = RegressionFactors(regression, dofs, self.dof_method)
        resumed.stretches = self.stretches[order]
        resumed._filled = [self._filled[k] for k in order]
        return resumed

    def posterior_means(self) -> tuple[Floats, Floats, Floats | None]:
        """Of the coefficients, the scale matrices and the degrees of freedom."""
        scales = np.array([regime.covariance() for regime in self.regimes])
        return (
            np.array([regime.normal.coefficients for regime in self.regimes]),
            scales * self.stretches[:, None, None],
            None if self.dofs is None else np.array([dof.mean for dof in self.dofs]),
        )

    def update(self, weights: Floats) -> tuple[Floats, float]:
        """Update every factor from the regime probabilities (n, K).

        Returns each row's expected log density in each regime, and the KL from the prior.
        """
        regression = self.regression
        self._filled, self.stretches = list(self._filled), self.stretches.copy()
        self.dofs = self.dofs and list(self.dofs)
        by_regime = np.multiply(weights.T, self._evidence, order="C")
        tables = self._all_moments(by_regime)
        shared, divergence = self._update_shared(tables)
        regimes: dict[int, RegimePosterior] = {}
        for group in regression.groups:
            owns = {k: self._own(tables[k], shared) for k in group}
            divergence += self._update_group(owns, shared, by_regime[group].sum(), regimes)
        self.regimes = [regimes[k] for k in range(regression.regimes)]
        log_densities = np.empty(weights.shape)
        for k in range(regression.regimes):
            if self.dofs is not None and regression.stretches:
                divergence += self._rebalance(k)
            log_densities[:, k] = self._update_rows(k, by_regime[k])
        for dof, factor in zip(self.dofs or [], self.stretches, strict=False):
            divergence += dof.divergence(regression.prior)
            divergence += stretch.penalty(factor) if regression.stretches else 0.0
        return log_densities, divergence

    def _all_moments(self, by_regime: Floats) -> list[Floats]:
        """With the prior added. Where it can be, the largest regime's is what the others leave."""
        total = self.regression.total if self.dofs is None else None
        largest = -1 if total is None else int(by_regime.sum(axis=1).argmax())
        tables = [self._moments(k, weights) for k, weights in enumerate(by_regime) if k != largest]
        if total is not None:
            tables.insert(largest, total - sum(tables))
        for regime, table in enumerate(tables):
            add_prior(self.regression, regime, table)
        return tables

    def _moments(self, regime: int, weights: Floats) -> Floats:
        design, filled = self.regression.design, self._filled[regime]
        scaled = weights
        if self.dofs is not None:
            dof = self.dofs[regime].mean
            scaled = (
                weights
                * (dof + design.observed)
                / (dof * self.stretches[regime] + filled.distances)
            )
        table = moments(design, filled.rows, scaled)
        if design.gaps:
            split = design.regressors
            table[split:, split:] += missing_moments(design, filled.covariances, weights)
        return table

    def _update_shared(self, tables: list[Floats]) -> tuple[Floats, float]:
        """The mean of the shared coefficients, and their KL from the prior."""
        regression = self.regression
        first, columns = regression.design.shared, regression.design.columns
        if first == 0:
            return np.empty((0, columns)), 0.0
        base = regression.prior_precision()
        precisions = [regime.normal.precision() for regime in self.regimes] or [base] * len(tables)
        held = {
            k: regime.normal.coefficients[first:]
            for k, regime in enumerate(self.regimes)
            if k in regression.boxes
        }
        mean = shared_posterior(regression, tables, precisions, held).mean
        prior_precision = np.kron(np.diag(regression.strengths[:first]), base).astype(np.float64)
        factor = cholesky(
            prior_precision
            + sum(np.kron(t[:first, :first], p) for t, p in zip(tables, precisions, strict=True))
        )
        covariance = gram(invert_lower(factor))
        self.shared_covariance = covariance.reshape(first, columns, first, columns)
        offset = (mean - regression.means[:, :first].mean(axis=0)).ravel()
        quadratic = np.vdot(prior_precision, covariance) + offset @ prior_precision @ offset
        log_ratio = np.log(factor.diagonal() / cholesky(prior_precision).diagonal()).sum()
        return mean, float(0.5 * (quadratic - len(offset)) + log_ratio)

    def _own(self, table: Floats, shared: Floats) -> Own:
        own, first = own_posterior(self.regression, table, shared), len(shared)
        if first:
            own.scatter[:] += np.einsum(
                "ij,iajb->ab", table[:first, :first], self.shared_covariance
            )
        return own

    def _update_group(
        self,
        owns: dict[int, Own],
        shared: Floats,
        count: float,
        regimes: dict[int, RegimePosterior],
    ) -> float:
        """Add the posteriors of regimes with one covariance to `regimes`; return their KL."""
        regression, first = self.regression, len(shared)
        split, columns = regression.design.regressors, regression.design.columns
        dof = regression.wishart_dof + count
        covariance = sum((own.scatter for own in owns.values()), regression.scatter) / dof
        # Without restrictions the coefficients stay conditional on the covariance. With them they
        # have a factor of their own, and each regressor adds a degree of freedom to the other.
        apart = split - first if owns.keys() & regression.boxes.keys() else 0
        if apart:
            covariance, coefficients = restrict(regression, owns, covariance, dof)
            dof += apart * len(owns)
        else:
            coefficients = {k: unrestricted(own) for k, own in owns.items()}
        whitener = invert_lower(cholesky(covariance))
        divergence, log_gap = _wishart_terms(regression, whitener, dof)
        for k, own in coefficients.items():
            normal = Normal(np.concatenate([shared, own.mean]), whitener)
            uncertainty = np.zeros((split, split))
            uncertainty[first:, first:] = own.uncertainty
            if first:
                uncertainty[:first, :first] = np.einsum(
                    "iajb,ab->ij", self.shared_covariance, normal.precision()
                )
            regimes[k] = RegimePosterior(normal, uncertainty, dof, log_gap)
            log_ratio = np.linalg.slogdet(owns[k].spread * regression.strengths[first:]).logabsdet
            divergence += 0.5 * (self._from_prior(k, own, whitener) + apart * log_gap)
            divergence -= 0.5 * columns * (split - first + float(log_ratio)) + own.entropy_change
        return divergence

    def _from_prior(self, regime: int, own: Coefficients, whitener: Floats) -> float:
        """The expected squared distance of a regime's own coefficients from their prior mean."""
        first = self.regression.design.shared
        offsets = (own.mean - self.regression.means[regime, first:]) @ whitener.T
        squares = own.uncertainty.diagonal() + (offsets * offsets).sum(axis=1)
        return float(self.regression.strengths[first:] @ squares)

    def _rebalance(self, k: int) -> float:
        """Move a factor from the stretch into the covariance; return the change in the KL.

        The rows see only the product, so the other updates would take hundreds of steps over this.
        """
        regression, regime = self.regression, self.regimes[k]
        first, (coefficients, whitener) = regression.design.shared, regime.normal
        ratio = blas.dtrmm(1.0, whitener, regression.scatter_factor, lower=1)
        own = Coefficients(coefficients[first:], regime.uncertainty[first:, first:], 0.0)
        pull = 0.5 * (np.einsum("ij,ij", ratio, ratio) + self._from_prior(k, own, whitener))
        power = 0.5 * (regression.wishart_dof + len(own.mean)) * len(whitener)
        factor = stretch.best_transfer(self.stretches[k], power, pull)
        self.stretches[k] /= factor
        self.regimes[k] = regime._replace(
            normal=Normal(coefficients, whitener / np.sqrt(factor)),
            uncertainty=regime.uncertainty / factor,
        )
        return float(power * np.log(factor) + pull * (1.0 / factor - 1.0))

    def _update_rows(self, k: int, weights: Floats) -> Floats:
        """Update what belongs to single rows, and the degrees of freedom with it."""
        design, regime = self.regression.design, self.regimes[k]
        filled = self._filled[k] = fill(design, regime.normal)
        regressors, distances = design.rows[:, : design.regressors], filled.distances
        distances += np.einsum("ij,ij->i", regressors.dot(regime.uncertainty), regressors)
        if self.dofs is None:
            kernel = -0.5 * distances
        else:
            residuals = Residuals.of(distances, design.observed, weights)
            if self.regression.stretches:
                self.stretches[k] = stretch.improve(self.stretches[k], self.dofs[k].mean, residuals)
                residuals = residuals.stretched(self.stretches[k])
            prior = self.regression.prior
            self.dofs[k] = degrees.improve(self.dofs[k], self.dof_method, residuals, prior)
            kernel = degrees.log_kernel(self.dofs[k], residuals.distances, design.observed)
            kernel -= 0.5 * np.log(self.stretches[k]) * design.observed
        return (filled.log_constants + kernel - 0.5 * regime.log_gap) * self._evidence
