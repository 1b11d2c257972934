"""The M-step of a transition matrix, for sequences that start from its long-run probabilities.

The objective is sum counts[i, j] log P[i, j] + sum first[i] log ergodic(P)[i]. Normalised counts
maximise only the first sum, and EM with them can lower the likelihood or stop short of its peak.
"""

import numpy as np

from streamreg._compile import kernel
from streamreg._elementary import log
from streamreg._types import Floats
from streamreg.estimation.learners import base
from streamreg.models.markov import ergodic_into

_HALVINGS = 8
# At the peak a step changes the objective by rounding alone, which is no reason to shorten it.
_ROUNDING = 1e-14


@kernel
def _objective(
    matrix: Floats, counts: Floats, first: Floats, shares: Floats, work: Floats
) -> float:
    """Also leaves the long-run probabilities in `shares`."""
    ergodic_into(matrix, shares, work)
    total = 0.0
    for i in range(len(first)):
        total += first[i] * log(shares[i])
        for j in range(len(first)):
            total += counts[i, j] * log(matrix[i, j]) if counts[i, j] > 0.0 else 0.0
    return total


@kernel
def _potentials(matrix: Floats, first: Floats, shares: Floats, work: Floats) -> Floats:
    """h, where the second sum's derivative in P[i, j] is shares[i] * h[j].

    It solves (I - P) h = first / shares - sum(first) with h[0] = 0, by censoring states.
    """
    size, total = len(first), 0.0
    potentials = np.empty(size)
    for i in range(size):
        total += first[i]
    for i in range(size):
        potentials[i] = first[i] / shares[i] - total
        for j in range(size):
            work[i, j] = matrix[i, j]
    for last in range(size - 1, 0, -1):
        leaving = 0.0
        for j in range(last):
            leaving += work[last, j]
        potentials[last] /= leaving
        for j in range(last):
            work[last, j] /= leaving
        for i in range(last):
            potentials[i] += work[i, last] * potentials[last]
            for j in range(last):
                work[i, j] += work[i, last] * work[last, j]
    potentials[0] = 0.0
    for i in range(1, size):
        for j in range(i):
            potentials[i] += work[i, j] * potentials[j]
    return potentials


@kernel
def improve_matrix(matrix: Floats, counts: Floats, first: Floats, out: Floats) -> None:
    """Write to `out` a matrix whose objective is no lower. Zeros of `matrix` stay zero.

    Each probability is multiplied by the ratio of the positive to the negative part of its
    derivative, so the fixed points are exactly the stationary points.
    """
    size = len(first)
    shares, work = np.empty(size), np.empty((size, size))
    before = _objective(matrix, counts, first, shares, work)
    before -= _ROUNDING * abs(before)
    potentials = _potentials(matrix, first, shares, work)
    for i in range(size):
        visits, average, total = 1e-100, 0.0, 0.0
        for j in range(size):
            visits += counts[i, j]
            average += matrix[i, j] * potentials[j]
        for j in range(size):
            pull = shares[i] * (potentials[j] - average)
            gain = counts[i, j] + matrix[i, j] * (max(pull, 0.0) + 1e-100)
            moved = gain / (visits + max(-pull, 0.0))
            # A regime with hardly any visits could otherwise jump by any factor.
            moved = min(max(moved, base.LEAST_PROBABILITY), 1.0)
            out[i, j] = moved if matrix[i, j] > 0.0 else 0.0
            total += out[i, j]
        for j in range(size):
            out[i, j] /= total
    for halving in range(_HALVINGS + 1):
        if _objective(out, counts, first, shares, work) >= before:
            return
        for i in range(size):
            for j in range(size):
                middle = 0.5 * (out[i, j] + matrix[i, j])
                out[i, j] = middle if halving < _HALVINGS else matrix[i, j]
