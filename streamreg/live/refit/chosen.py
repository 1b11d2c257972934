"""The background refit of a model that the user chose, by any estimator, and its gate."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg.estimation.fitting import fit_quietly
from streamreg.estimation.options import FitOptions
from streamreg.estimation.result import FitResult
from streamreg.models import Model

_MOST_ITERATIONS = 50
"""A fit still crawling by then has a regime too many; and the next refit goes on from this one."""
_SHORT_CHAIN = {"draws": 300, "burn_in": 100}
"""A refit uses only the posterior means, and starts from the live model."""
_FEWEST_ROWS = 20
"""A regime with fewer rows than this in the window counts as absent from it."""
_CONVERGED = 0.5
"""Log likelihoods this close are those of the same fit."""


class LatestRows(NamedTuple):
    """A stream's latest rows, oldest first."""

    values: Floats
    exog: Floats | None
    transition_exog: Floats | None

    @property
    def inputs(self) -> dict[str, Any]:
        return {"exog": self.exog, "transition_exog": self.transition_exog}


class RefitResult(NamedTuple):
    """What a refit found. Without a model, the gate turned it down."""

    model: Model | None
    trusted: bool = False
    """Its regimes explain the window better than one regime can, so its filter may raise alerts."""


def _fit(window: LatestRows, options: FitOptions, regimes: int, start: Model | None) -> FitResult:
    # The stream matches regimes to its ids itself, and gives new ids in order of mean.
    options = replace(options, regimes=regimes, numbering="mean")
    if options.method == "gibbs":
        options = replace(options, extra={**_SHORT_CHAIN, **options.extra})
    elif options.method != "spectral" and options.max_iterations is None:
        options = replace(options, max_iterations=_MOST_ITERATIONS)
    return fit_quietly(window.values, options, start=start, **window.inputs)


def _fit_sizes(
    window: LatestRows, options: FitOptions, sizes: set[int], start: Model | None
) -> list[FitResult]:
    """A fit for each number of regimes with which the model exists."""
    results: list[FitResult] = []
    for size in sorted(sizes):
        try:
            results.append(_fit(window, options, size, start))
        except InputError:
            if not results and size == max(sizes):
                raise
    return results


def _cost(result: FitResult) -> float:
    """BIC per row, so that fits that condition on different numbers of rows compare."""
    return float(result.bic / result.observations)


def _yardstick(window: LatestRows, model: Model) -> float:
    """The cost of one regime, by EM whatever the method, allowing for autocorrelation."""
    lags = model.lags if model.family == "categorical" else max(model.lags, 1)
    plain = FitOptions(regimes=1, family=model.family, ar=lags)
    return _cost(fit_quietly(window.values, plain, exog=window.exog))


def _lasts(result: FitResult) -> bool:
    """Whether every regime is visited, and for long enough to be called one."""
    rows = result.probabilities.sum(axis=0)
    shortest = min(result.model.expected_durations.min(), rows.min())
    return bool(shortest >= _FEWEST_ROWS)


def _may_replace(live: Model, result: FitResult, window: LatestRows) -> bool:
    """The gate: no worse than the live model, and far better if a regime would be lost."""
    before = live.smooth(window.values, **window.inputs)
    gain = result.model.filter(window.values, **window.inputs).loglik - before.loglik
    # The window says nothing of a regime that is not in it, so a fit can only forget that one.
    if live.family != "step" and before.probabilities.sum(axis=0).min() < _FEWEST_ROWS:
        return bool(gain > 0.5 * result.parameter_count * math.log(len(window.values)))
    return result.model.regimes < live.regimes or bool(gain >= -_CONVERGED)


def refit_model(
    window: LatestRows, options: FitOptions, live: Model | None, given: bool, most: int
) -> RefitResult:
    """Fit the window from the `live` model. `given` says that the stream began from a saved one."""
    regimes = live.regimes if live else 1
    if options.regimes == "auto":
        sizes = {max(regimes - 1, 1), regimes, min(regimes + 1, most)}
    elif given and options.family != "step":
        sizes = {regimes, min(regimes + 1, most)}
    else:
        sizes = {options.regimes}
    results = _fit_sizes(window, options, sizes, live)
    real = []
    if options.family != "step" and max(sizes) > 1:
        yardstick = _yardstick(window, results[0].model)
        real = [
            each
            for each in results
            if each.model.regimes > 1
            and _cost(each) < yardstick
            and (_lasts(each) or (given and each.model.regimes == regimes))
        ]
        if options.regimes == "auto" or given:
            # More regimes than the data has would flip for ever.
            results = [each for each in results if each.model.regimes == 1] + real
    best = min(results, key=_cost, default=None)
    if best is None or not math.isfinite(best.loglik):
        return RefitResult(None)
    if live is not None and not _may_replace(live, best, window):
        return RefitResult(None)
    return RefitResult(best.model, any(each is best for each in real))
