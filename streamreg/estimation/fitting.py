"""`fit`: from data to a model, by any estimator."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from streamreg._frames.matching import Names
from streamreg.estimation.methods import estimate, estimator_for, make_request
from streamreg.estimation.options import EVERYTHING, FitOptions
from streamreg.estimation.result import FitResult, FitWarning
from streamreg.estimation.selection import select
from streamreg.models.model import Model


def check_options(**options: Any) -> FitOptions:
    """Check keyword options of `fit` without any data. Raises `InputError`, naming the option."""
    checked = FitOptions.of(**options)
    if checked.method != "em":
        estimator_for(checked.method).check(checked)
    return checked


def fit_quietly(
    values: Any,
    options: FitOptions,
    *,
    exog: Any = None,
    transition_exog: Any = None,
    start: Model | None = None,
) -> FitResult:
    """`fit` with options from `check_options`. Warnings are only recorded in the result."""
    request, notes = make_request(values, options, exog, transition_exog, start)
    result = select(request) if "auto" in (options.regimes, options.ar) else estimate(request)
    if any(names := Names.of(*request.axes[1:])):
        result = replace(result, model=result.model.replace(names=names))
    return replace(result, warnings=(*notes, *result.warnings)) if notes else result


def fit(
    values: Any,
    regimes: int | Literal["auto"] = 2,
    method: str = "em",
    *,
    family: str = "normal",
    ar: int | Literal["auto"] = 0,
    ar_form: str = "intercept",
    switching: str | Sequence[str] = EVERYTHING,
    exog: Any = None,
    transition_exog: Any = None,
    restrict: Any = None,
    priors: Any = None,
    start: Model | None = None,
    seed: int | None = 0,
    **options: Any,
) -> FitResult:
    """Fit a regime-switching model. Its regimes are ordered by their means, or as in `start`.

    Parameters
    ----------
    values
        (n,) or (n, d), as an array, a list or a data frame; NaN is missing. A list of arrays or
        frames is many sequences that share one model.
    regimes, ar
        The number of regimes and the autoregressive order; "auto" chooses by `criterion`.
    method
        "em", "vi", "gibbs" or "spectral".
    family
        "normal", "student", "categorical" or "step".
    ar_form
        "intercept", or "mean" for Hamilton's form, where lags are taken around the regime means.
    switching
        What differs between regimes: "mean", "variance" and "ar". "mean" stands for both of its
        parts, "intercept" and "exog".
    exog, transition_exog
        Inputs of the observation and of the transition, with a row for each of `values`. Frames are
        aligned by their index.
    restrict, priors
        For "vi" and "gibbs": restrictions on the means, such as "bear-bull", and the priors.
    start
        A model to continue from. Its regimes are split or merged if their number differs.
    numbering
        "start" (the default) keeps the regimes' numbers of `start`; "mean" orders them by mean.
    seed
        Of everything random in the fit; None for a fresh one.
    transitions, horizon
        "constant", or "duration" for a dependence on the regime's age up to `horizon` (32).
    magnitude
        For the step model: "sharp", "gradual" or "random" (the default).
    starts
        Any of "kmeans", "quantiles", "grid", "one-regime", "random" and "spectral".
    max_iterations, tolerance
        When to stop. `converged` is false if the cap was reached.
    criterion, max_regimes, max_ar
        For "auto": "bic" (the default), "aic", "hq" or "bound" (the default for "vi").
    drop_outliers
        Whether a lone value far beyond all the others counts as missing. True by default.

    Any other keyword is an option of the method.
    """
    checked = check_options(
        regimes=regimes,
        method=method,
        family=family,
        ar=ar,
        ar_form=ar_form,
        switching=switching,
        restrict=restrict,
        priors=priors,
        seed=seed,
        **options,
    )
    result = fit_quietly(values, checked, exog=exog, transition_exog=transition_exog, start=start)
    for message in result.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return result
