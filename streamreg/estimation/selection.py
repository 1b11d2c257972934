"""Choosing the number of regimes and the AR order, by a criterion or by a bootstrap test."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamreg._data import check_count
from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg.estimation.methods import estimate, make_request
from streamreg.estimation.options import STARTS, FitOptions
from streamreg.estimation.request import Request
from streamreg.estimation.result import Candidate, FitResult
from streamreg.inference.online import OnlineFilter
from streamreg.models.model import Model

# The search over regimes ends after this many in a row that were no better.
PATIENCE = 2


def _common_sample(request: Request, longest: int) -> Request:
    """The request without the first rows that a model of `longest` lags could not explain."""
    values, bounds = request.data.values.copy(), request.data.bounds
    for row in range(longest - request.ar):
        values[np.minimum(bounds[:-1] + row, bounds[1:] - 1)] = np.nan
    return replace(request, data=request.data._replace(values=values))


def _loglik_on_common_rows(result: FitResult, longest: Request) -> float:
    """The log-likelihood of the rows that have all `longest.ar` lags, so that orders compare."""
    usable, total = longest.usable_rows, 0.0
    if result.observations == longest.observations:
        return result.loglik
    data = longest.data
    for start, stop in zip(data.bounds[:-1], data.bounds[1:], strict=True):
        values, exog, covariates = (table[start:stop] for table in data[:3])
        covariates = covariates[:, : result.model.transition_exog_columns]
        terms = OnlineFilter(result.model).update_many(values, exog, covariates)[1]
        total += float(terms[usable[start:stop]].sum())
    return total


def _score(result: FitResult, longest: Request) -> float:
    options = result.request.options
    criterion = options.criterion or ("bound" if options.method == "vi" else "bic")
    if criterion == "bound":
        return -float(result.loglik if result.bound is None else result.bound)
    penalty: float = getattr(result, criterion) + 2 * result.loglik
    return penalty - 2 * _loglik_on_common_rows(result, longest)


def _from_own(request: Request, model: Model) -> Request:
    """Start from a fit made on the way. Its numbers count only if they are the user's."""
    numbering = "mean" if request.start is None else request.options.numbering
    return replace(request, start=model, options=replace(request.options, numbering=numbering))


def _with_one_more(request: Request, fewer: Model | None) -> Request:
    """EM also starts from the fit with one regime fewer, which spares it fitting that again."""
    options = request.options
    if fewer is None or options.method != "em" or request.start is not None:
        return request
    skipped = {"one-regime"} | (set() if options.family == "categorical" else {"spectral"})
    names = options.starts or tuple(name for name in STARTS if name not in skipped)
    return _from_own(replace(request, options=replace(options, starts=names)), fewer)


def _choices(request: Request) -> tuple[range, range]:
    options = request.options
    most_regimes = options.max_regimes if options.regimes == "auto" else request.regimes
    most_lags = request.ar
    if options.ar == "auto":
        most_lags = min(options.max_ar, 1) if options.family == "categorical" else options.max_ar
        # The longest order must leave the comparison at least half of the rows.
        needed = max(request.observations / 2, 2 * request.regimes)
        while most_lags and replace(request, ar=most_lags).observations < needed:
            most_lags -= 1
    regimes = range(request.regimes, max(most_regimes, request.regimes) + 1)
    return regimes, range(request.ar, most_lags + 1)


def select(request: Request) -> FitResult:
    """The best fit over the regimes and AR orders that the options leave open.

    `request` has the fewest of each. A candidate that cannot be fitted is passed over.
    """
    counts, orders = _choices(request)
    longest = replace(request, ar=orders[-1])
    fits: list[tuple[Candidate, FitResult]] = []
    refusals: list[InputError] = []
    for order in orders:
        base = _common_sample(replace(request, ar=order), orders[-1]) if orders[1:] else request
        scores, fewer = [], None
        for count in counts:
            try:
                result = estimate(_with_one_more(replace(base, regimes=count), fewer))
            except InputError as error:
                refusals.append(error)
                continue
            scores.append(_score(result, longest))
            fits.append((Candidate(count, order, result.loglik, scores[-1]), result))
            fewer = result.model
            if len(scores) - 1 - int(np.argmin(scores)) >= PATIENCE:
                break
    if not fits:
        raise refusals[0]
    # A regime that is nearly empty buys its likelihood from the variance floor.
    chosen, result = min(fits, key=lambda fit: (_has_thin_regime(fit[1]), fit[0].score))
    if chosen.ar < orders[-1]:
        whole = replace(request, regimes=chosen.regimes, ar=chosen.ar)
        result = estimate(_from_own(whole, result.model) if result.method == "em" else whole)
    return replace(result, candidates=tuple(candidate for candidate, _ in fits))


def _has_thin_regime(result: FitResult) -> bool:
    if result.model.regimes == 1 or result.model.family not in ("normal", "student"):
        return False
    needed = (1 + result.model.lags) * result.model.columns + 1.5
    return result.method == "em" and bool(result.probabilities.sum(axis=0).min() < needed)


class RatioTest(NamedTuple):
    """A bootstrap test of `null` against `alternative`, which has more regimes.

    `statistic` is twice the gain in log-likelihood, and `simulated` its values under the null.
    """

    statistic: float
    p_value: float
    simulated: Floats
    null: FitResult
    alternative: FitResult


def _resample(request: Request, model: Model, generator: np.random.Generator) -> Request:
    """Data like the request's, drawn from `model`: the same lengths, inputs and gaps."""
    data, pieces = request.data, []
    for start, stop in zip(data.bounds[:-1], data.bounds[1:], strict=True):
        exog = np.nan_to_num(data.exog[start:stop], posinf=0, neginf=0)
        covariates = data.transition_exog[start:stop] if model.transition_exog_columns else None
        drawn = model.simulate(stop - start, generator, exog=exog, transition_exog=covariates)
        pieces.append(drawn.values)
    values = np.where(np.isnan(data.values), np.nan, np.concatenate(pieces))
    return replace(request, data=data._replace(values=values))


def likelihood_ratio_test(
    values: Any,
    null: int = 1,
    alternative: int | None = None,
    *,
    replications: int = 199,
    exog: Any = None,
    transition_exog: Any = None,
    **options: Any,
) -> RatioTest:
    """Test `null` regimes against `alternative`, by default one more. `options` are `fit`'s.

    The statistic is not chi-squared, because the extra regime's parameters vanish under the null.
    Its distribution comes from fitting both models to series simulated from the fitted null.
    """
    check_count("null", null, 1)
    alternative = null + 1 if alternative is None else alternative
    check_count("alternative", alternative, null + 1)
    check_count("replications", replications, 1)
    if "regimes" in options or options.get("method", "em") != "em" or options.get("ar") == "auto":
        raise InputError("the test sets regimes itself, and needs method='em' and a fixed ar")
    checked = FitOptions.of(regimes=alternative, **options)
    request = make_request(values, checked, exog, transition_exog, None)[0]

    def compare(sample: Request) -> tuple[float, FitResult, FitResult]:
        small = estimate(replace(sample, regimes=null))
        large = estimate(_with_one_more(sample, small.model))
        return max(2 * (large.loglik - small.loglik), 0.0), small, large

    statistic, small, large = compare(request)
    generator = np.random.default_rng(checked.seed)
    samples = (_resample(request, small.model, generator) for _ in range(replications))
    simulated = np.array([compare(sample)[0] for sample in samples])
    p_value = (1 + int((simulated >= statistic).sum())) / (1 + replications)
    return RatioTest(statistic, p_value, simulated, small, large)
