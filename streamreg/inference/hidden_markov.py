"""The smoother and the best path for K regimes and one matrix, callable from other kernels.

`log_densities` is (n, K), with 0 in a row that gives no evidence, and `initial` (K,) is the
prediction for row 0. `initial` and the rows of `matrix` may sum to less than one.
"""

import math

import numpy as np

from streamreg._compile import kernel
from streamreg._types import Floats, Ints
from streamreg.inference import recursions, two_regimes
from streamreg.inference.states import plain_states


@kernel
def forward(log_densities: Floats, matrix: Floats, initial: Floats, filtered: Floats) -> float:
    """Write the filtered probabilities (n, K) and return the log-likelihood."""
    if two_regimes.applies(matrix, initial):
        return two_regimes.forward(log_densities, matrix, initial, filtered)
    regimes, log_predictive = len(initial), np.empty(len(filtered))
    matrices = matrix.reshape(1, regimes, regimes)
    recursions.forward(
        plain_states(regimes), log_densities, matrices, initial, math.inf, filtered, log_predictive
    )
    loglik = 0.0
    for term in log_predictive:
        loglik += term
    return loglik


@kernel
def forward_backward(
    log_densities: Floats, matrix: Floats, initial: Floats, smoothed: Floats, counts: Floats
) -> float:
    """Write the smoothed probabilities (n, K) and return the log-likelihood.

    The expected numbers of moves from each regime to each are added to `counts` (K, K).
    """
    loglik = forward(log_densities, matrix, initial, smoothed)
    if two_regimes.applies(matrix, initial):
        two_regimes.backward(smoothed, matrix, counts)
    else:
        shape = (1, len(initial), len(initial))
        states = plain_states(len(initial))
        recursions.backward(states, matrix.reshape(shape), smoothed, counts.reshape(shape))
    return loglik


@kernel
def viterbi(log_densities: Floats, matrix: Floats, initial: Floats, path: Ints) -> float:
    """Write the most probable path (n,) and return its joint log probability."""
    regimes = len(initial)
    matrices = matrix.reshape(1, regimes, regimes)
    return recursions.best_path(plain_states(regimes), log_densities, matrices, initial, path)
