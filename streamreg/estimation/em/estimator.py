"""Maximum likelihood by EM: the search, then the finished model and what to say about it."""

from dataclasses import replace

import numpy as np

from streamreg._types import Floats
from streamreg.estimation.em.search import backend_for, best_run
from streamreg.estimation.numbering import final_order
from streamreg.estimation.options import FitOptions
from streamreg.estimation.request import Request
from streamreg.estimation.result import FitResult, conclude
from streamreg.inference import offline
from streamreg.models.continuous import Continuous
from streamreg.models.model import Model


def check(options: FitOptions) -> None:
    """EM fits everything that `FitOptions` itself allows."""


def _with_levels(model: Model, request: Request) -> Model:
    """Give regimes that have no long-run mean the average of their rows as a level."""
    emission = model.emission
    if not isinstance(emission, Continuous) or emission.memory or all(emission.stationary):
        return model
    weights, values = offline.smoothed(model, request.data)[0] + 1e-100, request.data.values
    levels = weights.T @ np.nan_to_num(values) / (weights.T @ np.isfinite(values))
    return model.replace(emission=emission.replace(levels=levels))


def _are_alike(model: Model) -> bool:
    (mean, other_mean), (spread, other_spread) = model.means, model.spreads
    return bool((abs(mean - other_mean) + abs(spread - other_spread) <= 1e-3 * spread).all())


def _surplus_warnings(result: FitResult, sizes: Floats, fewest_rows: float) -> list[str]:
    """Say so when regimes hold next to no rows, or all of them together only divide noise."""
    request, regimes = result.request, result.model.regimes
    advice = "ask for fewer, or for regimes='auto'"
    thin = [str(regime) for regime, size in enumerate(sizes.tolist()) if size < max(fewest_rows, 1)]
    if thin and regimes > 1:
        return [f"regime(s) {', '.join(thin)} of {regimes} are empty or nearly so; {advice}"]
    # Two distinct regimes are let be: weak evidence for a second is common, and tests are for that.
    if regimes > 2 or (regimes == 2 and _are_alike(result.model)):
        options = replace(request.options, starts=None, max_iterations=None, tolerance=None)
        single = estimate(replace(request, regimes=1, start=None, options=options))
        if single.bic < result.bic:
            return [
                f"one regime has the better BIC, so {regimes - 1} of the {regimes} regimes are in "
                f"effect empty: they only divide noise; {advice}"
            ]
    return []


def estimate(request: Request) -> FitResult:
    """Fit by maximum likelihood."""
    backend = backend_for(request)
    run = best_run(request, backend)
    model = _with_levels(backend.model(run), request)
    # In the step model, regime 0 is the one that holds.
    order = final_order(request, model, np.arange(int(model.family == "step"), model.regimes))
    if (order != np.arange(len(order))).any():
        model = model.reorder(order)
    result = conclude(request, model, converged=run.converged, history=run.history)
    # A change of units moves every log-likelihood by the same amount.
    result.history[:] += result.loglik - run.loglik
    notes = _surplus_warnings(result, run.sizes[order], backend.fewest_rows)
    if not run.converged:
        notes.append(f"EM had not converged after {result.iterations} iterations (max_iterations)")
    return replace(result, warnings=tuple(notes)) if notes else result
