"""`fit`: from data to a model, by any estimator."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from importlib import import_module
from typing import Any, Literal, Protocol, cast

from streamreg._blas import one_blas_thread
from streamreg.errors import InputError
from streamreg.estimation.options import EVERYTHING, FitOptions
from streamreg.estimation.preparation import prepare
from streamreg.estimation.request import Request
from streamreg.estimation.result import FitResult, FitWarning
from streamreg.models.model import Model

_MODULES = {"em": "em", "vi": "variational", "gibbs": "gibbs", "spectral": "spectral"}
# Rows times columns squared. From here on a product is long enough to gain from more threads.
_LARGE_PRODUCT = 1e9


class Estimator(Protocol):
    """What the module of each method provides."""

    check: Callable[[FitOptions], None]
    estimate: Callable[[Request], FitResult]


def _estimator(method: str) -> Estimator:
    return cast(Estimator, import_module(f"streamreg.estimation.{_MODULES[method]}"))


def check_options(**options: Any) -> FitOptions:
    """Check keyword options of `fit` without any data. Raises `InputError`, naming the option."""
    checked = FitOptions.of(**options)
    if checked.method != "em":
        _estimator(checked.method).check(checked)
    return checked


def estimate(request: Request) -> FitResult:
    """Fit a request whose regimes and AR order are settled."""
    if request.observations < max(request.regimes, 2):
        raise InputError(
            f"values has {request.observations} usable row(s), too few for {request.regimes} "
            f"regime(s) with ar={request.ar}; a row is usable when it and its lags are present"
        )
    is_large = request.observations * request.columns**2 >= _LARGE_PRODUCT
    with nullcontext() if is_large else one_blas_thread():
        return _estimator(request.options.method).estimate(request)


def _with_inputs(options: FitOptions, exog: Any, transition_exog: Any) -> FitOptions:
    """Check the options against the inputs that were given; covariates imply logit transitions."""
    if exog is not None and options.family in ("categorical", "step"):
        raise InputError(f"exog does not go with family={options.family!r}")
    if exog is None and options.regimes != 1 and options.switching == ("exog",):
        raise InputError("switching=('exog',) needs exog")
    if transition_exog is None:
        if options.transitions == "logit":
            raise InputError("transitions='logit' needs transition_exog")
        return options
    if options.transitions == "duration":
        raise InputError("transition_exog does not go with transitions='duration'; choose one")
    options = replace(options, transitions="logit")
    _estimator(options.method).check(options)
    return options


def make_request(
    values: Any, options: FitOptions, exog: Any, transition_exog: Any, start: Model | None
) -> tuple[Request, list[str]]:
    """The checked request, and warnings about what was changed in its data."""
    options = _with_inputs(options, exog, transition_exog)
    return prepare(values, options, exog, transition_exog, start)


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
    if "auto" in (options.regimes, options.ar):
        from streamreg.estimation.selection import select

        result = select(request, estimate)
    else:
        result = estimate(request)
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
    """Fit a regime-switching model. Its regimes come back ordered by their means.

    Parameters
    ----------
    values
        (n,) or (n, d), as an array, a list or a pandas object; NaN is missing. A list of arrays
        is many sequences that share one model.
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
        Inputs of the observation and of the transition, row for row with `values`.
    restrict, priors
        For "vi" and "gibbs": restrictions on the means, such as "bear-bull", and the priors.
    start
        A model to continue from. Its regimes are split or merged if their number differs.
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
