"""Inference on whole sequences, for any model."""

import math
from typing import NamedTuple

import numpy as np

from streamreg._compile import kernel
from streamreg._data import Data
from streamreg._types import Floats, Ints
from streamreg.inference import recursions, two_regimes
from streamreg.inference.interface import ModelLike
from streamreg.inference.states import States, states_of


class Posterior(NamedTuple):
    """What EM needs to know of the hidden chain.

    `weights` (n, H) are the probabilities of the emission's histories, `counts` the expected moves
    in the shape of the transition's matrices, and `first` (sequences, phases) the probabilities
    at each sequence's first row.
    """

    loglik: float
    weights: Floats
    counts: Floats
    first: Floats


def first_states(model: ModelLike, states: States, matrix: Floats) -> Floats:
    """The probabilities of the states at a first row, whose transition matrix is given."""
    first = np.zeros(len(states.phases))
    first[: len(matrix)] = model.first_phases(matrix)
    return first


@kernel
def _sweep_two(
    logs: Floats, matrix: Floats, first: Floats, bounds: Ints, counts: Floats, smooth: bool
) -> float:
    loglik = 0.0
    for sequence in range(len(bounds) - 1):
        rows = logs[bounds[sequence] : bounds[sequence + 1]]
        loglik += two_regimes.forward(rows, matrix, first, rows)
        if smooth:
            two_regimes.backward(rows, matrix, counts)
    return loglik


@kernel
def _sweep(
    states: States,
    logs: Floats,
    matrices: Floats,
    firsts: Floats,
    bounds: Ints,
    probabilities: Floats,
    log_predictive: Floats,
    counts: Floats,
    smooth: bool,
) -> None:
    for sequence in range(len(bounds) - 1):
        start, stop = bounds[sequence], bounds[sequence + 1]
        low, high = (start, stop) if len(matrices) > 1 else (0, 1)
        first, rows = firsts[sequence if len(firsts) > 1 else 0], probabilities[start:stop]
        steps, terms = matrices[low:high], log_predictive[start:stop]
        recursions.forward(states, logs[start:stop], steps, first, math.inf, rows, terms)
        if smooth:
            recursions.backward(states, steps, rows, counts[low:high])


def _log_densities(model: ModelLike, data: Data) -> Floats:
    return model.emission.log_densities(data, model.emission.new_carry(), model.transition)


def _run(model: ModelLike, data: Data, logs: Floats, smooth: bool) -> tuple[Floats, Floats, float]:
    """State probabilities (n, S), expected moves and the log-likelihood. Uses up `logs`."""
    states, matrices = states_of(model), model.transition.matrices(data.transition_exog)
    counts = np.zeros(matrices.shape)
    if not len(logs):
        return np.empty((0, len(states.phases))), counts, 0.0
    starts = data.bounds[:-1] if len(matrices) > 1 else (0,)
    firsts = np.array([first_states(model, states, matrices[start]) for start in starts])
    if len(matrices) == 1 and two_regimes.applies(matrices[0], firsts[0]):
        loglik = _sweep_two(logs, matrices[0], firsts[0], data.bounds, counts[0], smooth)
        return logs, counts, loglik
    probabilities, terms = np.empty((len(logs), len(states.phases))), np.empty(len(logs))
    _sweep(states, logs, matrices, firsts, data.bounds, probabilities, terms, counts, smooth)
    return probabilities, counts, float(terms.sum())


def by_regime(model: ModelLike, probabilities: Floats) -> Floats:
    """State probabilities (n, S) as regime probabilities (n, K)."""
    if probabilities.shape[1] == model.regimes:
        return probabilities
    return recursions.collapse(probabilities, states_of(model).regimes, model.regimes)


def filtered(model: ModelLike, data: Data) -> tuple[Floats, float]:
    """The filtered regime probabilities (n, K) and the log-likelihood."""
    probabilities, _, loglik = _run(model, data, _log_densities(model, data), smooth=False)
    return by_regime(model, probabilities), loglik


def smoothed(model: ModelLike, data: Data) -> tuple[Floats, float]:
    """The smoothed regime probabilities (n, K) and the log-likelihood."""
    probabilities, _, loglik = _run(model, data, _log_densities(model, data), smooth=True)
    return by_regime(model, probabilities), loglik


def loglik(model: ModelLike, data: Data, logs: Floats) -> float:
    """The log-likelihood from the log densities `logs`, which are overwritten."""
    return _run(model, data, logs, smooth=False)[2]


def posterior(model: ModelLike, data: Data, logs: Floats) -> Posterior:
    """The E-step from the log densities `logs`, which are overwritten."""
    weights, counts, loglik = _run(model, data, logs, smooth=True)
    first = weights[data.bounds[:-1], : counts.shape[1]]
    if weights.shape[1] != model.regimes:
        weights = recursions.collapse(weights, states_of(model).histories, logs.shape[1])
    return Posterior(loglik, weights, counts, first)


def best_path(model: ModelLike, data: Data) -> Ints:
    """The most probable regimes of one sequence."""
    path = np.empty(len(data.values), dtype=np.int64)
    if len(path):
        states, matrices = states_of(model), model.transition.matrices(data.transition_exog)
        first = first_states(model, states, matrices[0])
        recursions.best_path(states, _log_densities(model, data), matrices, first, path)
    return path
