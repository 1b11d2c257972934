"""The background refit of a model that the user chose, by any estimator, and its gate."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg.estimation.fitting import check_options, fit_quietly
from streamreg.estimation.options import FitOptions
from streamreg.estimation.result import FitResult
from streamreg.live import tuning
from streamreg.live.config import ModelSettings, StreamSettings
from streamreg.models import Duration, Model


class Window(NamedTuple):
    """A stream's latest rows, oldest first."""

    values: Floats
    exog: Floats | None
    transition_exog: Floats | None

    @property
    def inputs(self) -> dict[str, Any]:
        return {"exog": self.exog, "transition_exog": self.transition_exog}


class Candidate(NamedTuple):
    """What a refit found. Without a model, the gate turned it down."""

    model: Model | None
    trusted: bool = False
    """Its regimes explain the window better than one regime can, so its filter may raise alerts."""


def options_for(settings: StreamSettings, given: Model | None = None) -> FitOptions:
    """What to fit: the model of the settings, or else one like the `given`."""
    chosen = settings.model or ModelSettings(ar=int(settings.method == "vi"))
    options: dict[str, Any] = {"family": chosen.family, "regimes": chosen.regimes, "ar": chosen.ar}
    if settings.model is None and given is not None:
        options = {"family": given.family, "regimes": given.regimes}
        options["ar"] = 0 if given.family == "step" else given.lags
        options["ar_form"] = getattr(given.emission, "ar_form", "intercept")
        if isinstance(given.transition, Duration):
            options |= {"transitions": "duration", "horizon": given.transition.horizon}
    elif settings.model is None and settings.method == "spectral":
        options["family"] = "categorical"
    if clash := {*options, "method"} & {*chosen.options}:
        raise InputError(f"{clash.pop()} is a setting of its own; take it out of model.options")
    checked = check_options(method=settings.method, **options, **chosen.options)
    if checked.seed is None:
        raise InputError("model.options.seed must be a number, or alerts could not be replayed")
    if checked.regimes != "auto" and checked.regimes > settings.max_regimes:
        raise InputError(
            f"the model has {checked.regimes} regimes, but max_regimes is {settings.max_regimes}"
        )
    return checked


def _fit(window: Window, options: FitOptions, regimes: int, start: Model | None) -> FitResult:
    options = replace(options, regimes=regimes)
    return fit_quietly(window.values, options, start=start, **window.inputs)


def _fit_one_regime(window: Window, options: FitOptions, ar: int) -> FitResult:
    """The yardstick, by EM whatever the method. Nothing can switch in it."""
    family = "normal" if options.family == "step" else options.family
    plain = FitOptions(regimes=1, family=family, ar=ar)
    return fit_quietly(window.values, plain, exog=window.exog)


def _cost(result: FitResult) -> float:
    """BIC per row, so that fits that condition on different numbers of rows compare."""
    return float(result.bic / result.observations)


def _lasts(result: FitResult) -> bool:
    """Whether every regime is visited, and for long enough to be called one."""
    rows = result.probabilities.sum(axis=0)
    shortest = min(result.model.expected_durations.min(), rows.min())
    return bool(shortest >= 1.0 / tuning.MOST_LEAVING)


def refit_model(
    window: Window, options: FitOptions, live: Model | None, given: bool, most: int
) -> Candidate:
    """Fit the window from the `live` model. `given` says that the stream began from a saved one."""
    regimes = live.regimes if live else 1
    sizes = {options.regimes}
    if options.regimes == "auto":
        sizes = {max(regimes - 1, 1), regimes, min(regimes + 1, most)}
    elif given:
        sizes = {regimes, min(regimes + 1, most)}
    results: list[FitResult] = []
    failure: Exception = InputError("nothing could be fitted")
    for size in sorted(map(int, sizes)):
        try:
            results.append(_fit(window, options, size, live))
        except InputError as error:  # Some models do not exist with so many regimes, or so few.
            failure = error
    if not results:
        raise failure

    lags = (
        results[0].model.lags if options.family == "categorical" else max(results[0].model.lags, 1)
    )
    yardstick = _cost(_fit_one_regime(window, options, lags))

    def is_real(result: FitResult) -> bool:
        return _cost(result) < yardstick and (_lasts(result) or (given and result is results[0]))

    if options.regimes == "auto" or given:
        # More regimes than the data has would flip for ever.
        results = [each for each in results if each.model.regimes == 1 or is_real(each)]
    best = min(results, key=_cost, default=None)
    if best is None or not math.isfinite(best.loglik):
        return Candidate(None)
    if live is not None and best.model.regimes >= regimes:
        before = live.filter(window.values, **window.inputs).loglik
        after = best.model.filter(window.values, **window.inputs).loglik
        if not after >= before - tuning.CONVERGED:
            return Candidate(None)
    return Candidate(best.model, best.model.regimes > 1 and is_real(best))
