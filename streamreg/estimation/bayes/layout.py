"""From a request to a standardised regression, and from its parameters back to an emission."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamreg._types import Floats
from streamreg.estimation import restrictions
from streamreg.estimation.bayes.columns import KeptColumns, independent_columns
from streamreg.estimation.bayes.conjugate import Regression, set_up
from streamreg.estimation.bayes.design import lay_out
from streamreg.estimation.priors import Prior, read_prior
from streamreg.estimation.request import Request
from streamreg.estimation.restrictions import Box
from streamreg.estimation.scaling import Scaling
from streamreg.models import Continuous, densities


class RegressionLayout(NamedTuple):
    """A request's regression, and what is needed to undo its standardisation."""

    request: Request
    columns: KeptColumns
    regression: Regression

    def coefficients(self, standardised: Floats) -> dict[str, Floats]:
        """(..., K, regressors, kept columns) as the arguments of `Continuous`."""
        kept, lags, width = self.columns.kept, self.request.ar, self.request.columns
        table = self.columns.expand(self.regression.design.restore_coefficients(standardised))
        leading, split = table.shape[:-2], 1 + lags * len(kept)
        ar = np.zeros((*leading, lags, width, width))
        by_lag = table[..., 1:split, :].reshape(*leading, lags, len(kept), width)
        ar[..., kept] = by_lag.swapaxes(-1, -2)
        return {
            "intercepts": table[..., 0, :] + self.columns.offset,
            "ar": ar,
            "exog": table[..., split:, :].swapaxes(-1, -2),
        }

    def scales(self, standardised: Floats) -> Floats:
        """(K, kept, kept) in the units and columns of the values."""
        restored = self.regression.design.restore_covariances(standardised)
        return self.columns.expand_covariances(restored)

    def emission(
        self, coefficients: Floats, scales: Floats, dofs: Floats | None, weights: Floats
    ) -> Continuous:
        """From standardised parameters; `weights` (n, K) are the regime probabilities."""
        design, levels = self.regression.design, None
        if self.request.ar:
            split = design.regressors
            weights = weights * (design.observed > 0)[:, None]
            shares = weights / np.maximum(weights.sum(axis=0), 1e-300)
            levels = shares.T @ design.rows[:, split:] * design.scale[split:]
            levels = self.columns.expand(levels + design.centre[split:]) + self.columns.offset
        parts = self.coefficients(coefficients)
        return Continuous(
            parts["intercepts"],
            self.scales(scales),
            parts["ar"],
            parts["exog"],
            degrees_of_freedom=dofs,
            levels=levels,
        )


def _regressors(request: Request, columns: KeptColumns) -> Floats:
    """The lags, latest first, and then the exogenous inputs; NaN where unknown."""
    values, exog, _, bounds = request.data
    regressors = exog
    if request.ar:
        no_inputs = np.empty((len(values), 0))
        carry = np.full((request.ar + 1, request.columns), np.inf)
        lagged = densities.lag_rows(values, no_inputs, bounds, carry, np.nanmean(values, axis=0))
        regressors = np.hstack([lagged[:, :, columns.kept].reshape(len(values), -1), exog])
    return np.where(np.isfinite(regressors), regressors, np.nan)


def _boxes(request: Request, columns: KeptColumns) -> dict[int, Box]:
    """The restrictions on the kept columns. A selection also tries models too small for some."""
    options, regimes = request.options, request.regimes
    needed = restrictions.fewest_regimes(options.restrict)
    if options.regimes == "auto" and regimes < needed:
        return {}
    return {
        regime: Box(
            box.weights @ columns.lift.T,
            box.lower - box.weights @ columns.offset,
            box.upper - box.weights @ columns.offset,
        )
        for regime, box in restrictions.boxes(options.restrict, regimes, request.columns).items()
    }


def _prior(request: Request, columns: KeptColumns) -> Prior:
    prior, kept = read_prior(request.options.priors), columns.kept
    means = prior.regime_means(request.regimes, request.columns)
    covariance = prior.covariance_matrix(request.columns)
    return replace(
        prior,
        mean=None if means is None else means[:, kept],
        covariance=None if covariance is None else covariance[np.ix_(kept, kept)],
    )


def lay_out_request(request: Request) -> RegressionLayout:
    options, values = request.options, request.data.values
    columns = independent_columns(values)
    switches = np.repeat(
        [options.switches(part) or request.regimes == 1 for part in ("intercept", "ar", "exog")],
        [1, request.ar * len(columns.kept), request.data.exog.shape[1]],
    )
    prior, boxes = _prior(request, columns), _boxes(request, columns)
    kept = values if columns.complete else values[:, columns.kept]
    # A prior that the user gave is honoured exactly. Otherwise EM's variance floor applies.
    jitter = Scaling.of(kept).floor if prior.covariance is None else np.zeros(kept.shape[1])
    regressors, keep_origin = _regressors(request, columns), options.restrict is not None
    design = lay_out(kept, regressors, switches, jitter, keep_origin)
    regression = set_up(design, prior, request.regimes, boxes, not options.switches("variance"))
    return RegressionLayout(request, columns, regression)
