"""From a request to a spectral estimate, or to a start for EM."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg.estimation.numbering import final_order
from streamreg.estimation.request import Request
from streamreg.estimation.result import FitResult, conclude
from streamreg.estimation.spectral.constrained import Solution, off_boundary, rough, solve
from streamreg.estimation.spectral.windows import Windows, find_windows
from streamreg.inference import offline
from streamreg.models import Categorical, Continuous, Model
from streamreg.models.categorical import UNKNOWN, positions

Solver = Callable[[Floats, int], Solution]


class _Estimate(NamedTuple):
    model: Model
    solution: Solution
    windows: Windows


def _solve(request: Request, codes: Floats, count: int, length: int, solver: Solver) -> _Estimate:
    """The model of `codes`, which are 0 to `count` - 1 or NaN."""
    if count < request.regimes:
        raise InputError(
            f"method='spectral' needs as many distinct values as regimes, but there are {count} "
            f"for regimes={request.regimes}; ask for fewer, or use method='em'"
        )
    windows = find_windows(codes, request.data.bounds, count, length)
    solution = solver(windows.frequencies(), request.regimes)
    # A zero would make some sequences impossible, and EM could never leave it. This is less than
    # the estimate's sampling error.
    tables = off_boundary(solution.tables, len(windows.cells) ** -0.5)
    return _Estimate(Model(Categorical(tables.emission), tables.transition), solution, windows)


def _categorical(request: Request, solver: Solver) -> _Estimate:
    codes = positions(request.symbols, request.data.values[:, 0])
    known = np.where(codes == UNKNOWN, np.nan, codes)
    found = _solve(request, known, len(request.symbols), 3 + request.ar, solver)
    emission = found.model.emission.replace(symbols=request.symbols, labels=request.labels)
    return found._replace(model=found.model.replace(emission=emission))


def _binned(request: Request, solver: Solver) -> Iterator[_Estimate]:
    from streamreg.estimation.bayes.layout import lay_out_request
    from streamreg.estimation.spectral import binning

    layout = lay_out_request(replace(request, start=None))
    default = binning.default_bins(request.regimes, request.observations)
    for codes in binning.binnings(layout, request.options.extra.get("bins", default)):
        # Values with few distinct levels fill few bins; the regimes beyond those come out empty.
        found = _solve(request, codes, max(int(np.nanmax(codes)) + 1, request.regimes), 3, solver)
        weights = offline.smoothed(found.model, request.data._replace(values=codes[:, None]))[0]
        model = found.model.replace(emission=binning.emission_from(layout, weights))
        # A bin gives its near and its far values the same weights, which blurs the regimes
        # together. Weighting once more, by the values themselves, removes most of that.
        weights = offline.smoothed(model, request.data)[0]
        yield found._replace(model=model.replace(emission=binning.emission_from(layout, weights)))


def _best(request: Request, solver: Solver) -> _Estimate:
    if request.options.family == "categorical":
        return _categorical(request, solver)
    tried = _binned(request, solver)
    return max(tried, key=lambda found: offline.filtered(found.model, request.data)[1])


def estimate(request: Request) -> FitResult:
    from streamreg.estimation.spectral.details import SpectralDetails, matched

    model, solution, windows = _best(request, solve)
    order = final_order(request, model)
    tables = solution.tables.take(order)
    details = SpectralDetails(solution.distance, tables, matched(solution.raw, tables), windows)
    warnings = []
    if request.regimes > 1 and (rank := details.rank_test().rank) < request.regimes:
        warnings.append(
            f"the rank test finds {rank} regime(s), not {request.regimes}, so the others are "
            "empty or not identified; ask for fewer, or give more data"
        )
    return conclude(
        request,
        model.reorder(order),
        converged=solution.converged,
        history=(),
        iterations=solution.iterations,
        details=details,
        warnings=warnings,
    )


def start(request: Request) -> Model | None:
    """EM does the work of the constrained step, so that is left out."""
    options = request.options
    if options.family == "step":
        return None
    plain = request.data._replace(transition_exog=request.data.transition_exog[:, :0])
    try:
        model = _best(replace(request, data=plain), rough).model
    except InputError:
        return None
    if options.ar_form == "mean" and isinstance(model.emission, Continuous):
        return model.replace(
            emission=model.emission.replace(intercepts=model.means, ar_form="mean")
        )
    return model
