"""The hidden chain under Dirichlet priors. Each sequence starts in any regime with equal chance."""

from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln

from streamreg._compile import kernel
from streamreg._types import Floats, Ints
from streamreg.inference import hidden_markov


class Smoothed(NamedTuple):
    probabilities: Floats  # (n, K)
    moves: Floats  # (K, K) the expected number from each regime to each
    loglik: float


@kernel
def _smooth(logs: Floats, matrix: Floats, bounds: Ints, smoothed: Floats, moves: Floats) -> float:
    initial, loglik = np.full(len(matrix), 1.0 / len(matrix)), 0.0
    for sequence in range(len(bounds) - 1):
        start, stop = bounds[sequence], bounds[sequence + 1]
        loglik += hidden_markov.forward_backward(
            logs[start:stop], matrix, initial, smoothed[start:stop], moves
        )
    return loglik


def smooth(log_densities: Floats, matrix: Floats, bounds: Ints) -> Smoothed:
    """The forward and backward passes. The rows of `matrix` may sum to less than one."""
    probabilities, moves = np.empty_like(log_densities), np.zeros_like(matrix)
    loglik = _smooth(log_densities, matrix, bounds, probabilities, moves)
    return Smoothed(probabilities, moves, loglik)


@kernel
def _sample(
    logs: Floats,
    matrix: Floats,
    bounds: Ints,
    uniforms: Floats,
    path: Ints,
    smoothed: Floats,
    moves: Floats,
) -> float:
    """P(regime[t] = k | regime[t + 1] = j) is proportional to filtered[t, k] * matrix[k, j].

    `smoothed` first holds the filtered probabilities, and is left with those conditional ones.
    """
    regimes = len(matrix)
    initial, loglik = np.full(regimes, 1.0 / regimes), 0.0
    for sequence in range(len(bounds) - 1):
        start, stop = bounds[sequence], bounds[sequence + 1]
        loglik += hidden_markov.forward(logs[start:stop], matrix, initial, smoothed[start:stop])
        for t in range(stop - 1, start - 1, -1):
            total = 0.0
            for k in range(regimes):
                smoothed[t, k] *= matrix[k, path[t + 1]] if t + 1 < stop else 1.0
                total += smoothed[t, k]
            left, chosen = uniforms[t], 0
            for k in range(regimes):
                smoothed[t, k] /= total
                if left >= 0.0 and smoothed[t, k] > 0.0:
                    chosen = k
                left -= smoothed[t, k]
            path[t] = chosen
            if t + 1 < stop:
                moves[chosen, path[t + 1]] += 1.0
    return loglik


def sample_path(
    log_densities: Floats, matrix: Floats, bounds: Ints, rng: np.random.Generator
) -> tuple[Ints, Smoothed]:
    """Forward filtering, backward sampling.

    Beside the path come its moves, and the probabilities that each regime was drawn with. Their
    average over draws is the posterior probability, with less noise than counting paths has.
    """
    path = np.empty(len(log_densities), dtype=np.int64)
    probabilities, moves = np.empty_like(log_densities), np.zeros_like(matrix)
    uniforms = rng.random(len(path))
    loglik = _sample(log_densities, matrix, bounds, uniforms, path, probabilities, moves)
    return path, Smoothed(probabilities, moves, loglik)


def dirichlet_terms(prior: Floats, counts: Floats) -> tuple[Floats, float]:
    """E[log p] under the posterior of each row of probabilities, and its KL from the prior."""
    posterior = prior + counts
    totals = posterior.sum(axis=-1, keepdims=True)
    expected_logs = digamma(posterior) - digamma(totals)
    divergence = (gammaln(totals) - gammaln(prior.sum(axis=-1, keepdims=True))).sum()
    divergence += (gammaln(prior) - gammaln(posterior) + counts * expected_logs).sum()
    return expected_logs, float(divergence)


def normalise(counts: Floats) -> Floats:
    return np.asarray(counts / counts.sum(axis=-1, keepdims=True))


def draw_dirichlet(parameters: Floats, rng: np.random.Generator) -> Floats:
    """A draw for each row. A tiny parameter's draw can underflow, and is kept above zero."""
    return normalise(np.maximum(rng.standard_gamma(parameters), 1e-100))
