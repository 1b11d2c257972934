"""Which number each fitted regime gets: by its mean, or that of its like in the start."""

import numpy as np

from streamreg._data import Data
from streamreg._types import Floats, Ints
from streamreg.estimation.request import Request
from streamreg.inference import offline
from streamreg.inference.states import histories
from streamreg.models.model import Model

# Regimes this many nats a row apart are hardly the same one: 0.7 standard deviations of the mean.
_SAME = 0.25
# A regime with fewer rows than this has a weaker claim to a number.
_FEW_ROWS = 5.0
# The least log probability of a symbol, so that one that the start rules out does not decide.
_RAREST = -20.0


def order_by_mean(model: Model) -> Ints:
    """The regimes by their mean over the columns, then by spread."""
    means = model.means.sum(axis=1)
    tied = len(set(means.tolist())) < len(means)
    order: Ints = np.lexsort((model.spreads.sum(axis=1), means) if tied else (means,))
    return order


def _log_densities(model: Model, data: Data) -> Floats:
    """Of each row, were each regime to last, (n, K). The model need not take the data's inputs."""
    emission, data = model.emission, data._replace(exog=data.exog[:, : model.exog_columns])
    logs = emission.log_densities(data, emission.new_carry(), model.transition)
    past = histories(model.regimes, emission.memory)
    lasting = logs[:, (past == past[:, :1]).all(axis=1)]
    return np.maximum(lasting, _RAREST if model.family == "categorical" else -1e100)


def _divergences(start: Model, model: Model, data: Data, weights: Floats) -> Floats:
    """How many nats a row each regime of `start` (row) loses on each of `model`'s (column)."""
    if model.family == "step":  # The level belongs to no regime, so the moves are compared.
        ratios = (model.spreads.T / start.spreads) ** 2
        gaps = (model.means.T - start.means) / start.spreads
        return np.asarray((ratios - 1 - np.log(ratios) + gaps**2) / 2)
    shares = weights / np.maximum(weights.sum(axis=0), 1e-300)
    own = (shares * _log_densities(model, data)).sum(axis=0)
    losses = own - _log_densities(start, data).T @ shares
    # A start with more lags than the fit can explain the rows better.
    return np.asarray(losses - np.minimum(losses.min(axis=0), 0))


def _heirs(start: Model, model: Model, request: Request) -> dict[int, int]:
    """For each regime of `start` that lives on, the regime of `model` that it became."""
    from scipy.optimize import linear_sum_assignment

    weights = offline.smoothed(model, request.data)[0] * request.usable_rows[:, None]
    losses = _divergences(start, model, request.data, weights)
    # A regime that stayed as it was keeps its number, whatever became of the others. Where all
    # have moved, the least total loss decides, which keeps them in their order.
    likeness = np.exp(-losses / _SAME) + 0.5 * (1 - losses / max(losses.max(), _SAME))
    claims = likeness * np.minimum(weights.sum(axis=0) / _FEW_ROWS, 1)
    claims += 1e-12 * np.eye(*claims.shape)
    numbers, regimes = linear_sum_assignment(claims, maximize=True)
    return dict(zip(numbers.tolist(), regimes.tolist(), strict=True))


def final_order(request: Request, model: Model, free: Ints | None = None) -> Ints:
    """The argument of `model.reorder`. Only the `free` regimes move, by default all.

    Each takes the number that it had in the start, if that is to be had. The rest go by mean.
    """
    order, by_mean = np.arange(model.regimes), order_by_mean(model).tolist()
    movable = order.tolist() if free is None else free.tolist()
    heirs = {}
    if request.start is not None and request.options.numbering == "start" and len(movable) > 1:
        found = _heirs(request.start, model, request)
        heirs = {number: found[number] for number in movable if found.get(number) in movable}
    rest = (regime for regime in by_mean if regime in movable and regime not in heirs.values())
    for number in movable:
        order[number] = heirs[number] if number in heirs else next(rest)
    return order
