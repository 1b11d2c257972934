"""Kernels for Markov chains: long-run probabilities, logit matrices and sampled paths."""

import math

import numpy as np

from streamreg._compile import kernel
from streamreg._elementary import exp
from streamreg._types import Floats, Ints

# Added to every move, so that a chain that falls into parts still has one answer.
LEAK = 1e-100


@kernel
def ergodic_into(matrix: Floats, out: Floats, work: Floats) -> None:
    """Write the long-run probabilities of `matrix` (K, K) to `out`; `work` is (K, K).

    States are censored one by one (Grassmann, Taksar and Heyman). That needs no subtraction, and
    so stays accurate however persistent the regimes are.
    """
    size = len(out)
    for i in range(size):
        for j in range(size):
            work[i, j] = matrix[i, j] + LEAK
    for last in range(size - 1, 0, -1):
        leaving = 0.0
        for j in range(last):
            leaving += work[last, j]
        for i in range(last):
            work[i, last] /= leaving
            for j in range(last):
                work[i, j] += work[i, last] * work[last, j]
    out[0] = 1.0
    for j in range(1, size):
        out[j] = 0.0
        for i in range(j):
            out[j] += out[i] * work[i, j]
        total = 1.0 + out[j]
        for i in range(j + 1):
            out[i] /= total


def ergodic(matrix: Floats) -> Floats:
    """The long-run probabilities of a transition matrix."""
    out = np.empty(len(matrix))
    ergodic_into(np.array(matrix), out, np.empty(matrix.shape))
    return out


@kernel
def logit_matrices(coefficients: Floats, reference: Floats, covariates: Floats) -> Floats:
    """(n, K, K) matrices: row i is the softmax over j of `coefficients[i, j]` . (1, covariates)."""
    regimes = len(coefficients)
    matrices = np.empty((len(covariates), regimes, regimes))
    for t in range(len(covariates)):
        for i in range(regimes):
            peak = -math.inf
            for j in range(regimes):
                score = coefficients[i, j, 0]
                for column in range(len(reference)):
                    value = covariates[t, column]
                    value = value if math.isfinite(value) else reference[column]
                    score += coefficients[i, j, column + 1] * min(max(value, -1e150), 1e150)
                matrices[t, i, j] = score
                peak = max(peak, score)
            total = 0.0
            for j in range(regimes):
                matrices[t, i, j] = exp(matrices[t, i, j] - peak)
                total += matrices[t, i, j]
            for j in range(regimes):
                matrices[t, i, j] /= total
    return matrices


@kernel
def walk(matrices: Floats, successors: Ints, choices: Ints, first: int, uniforms: Floats) -> Ints:
    """A path of states from `first`: the state s picks column j of `matrices[t or 0, s]`.

    It then goes to `successors[s, j]`. What is returned is `choices` of each state.
    """
    path = np.empty(len(uniforms), dtype=np.int64)
    state = first
    for t in range(len(path)):
        if t > 0:
            step = t if len(matrices) > 1 else 0
            left, j = uniforms[t] - matrices[step, state, 0], 0
            while left >= 0.0 and j < successors.shape[1] - 1:
                j += 1
                left -= matrices[step, state, j]
            state = successors[state, j]
        path[t] = choices[state]
    return path
