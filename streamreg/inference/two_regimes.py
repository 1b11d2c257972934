"""The filter and the smoother for two regimes and one transition matrix.

The odds are held as a numerator and a denominator, which makes their recursion linear. The
division then leaves the chain of operations that each step has to wait for.
"""

import numpy as np

from streamreg._compile import kernel
from streamreg._elementary import exp, fma, log
from streamreg._types import Floats

# Rows per pass: the likelihoods of a block stay in the first-level cache.
BLOCK = 256
# One step shrinks the pair by at most the smallest probability, so these two rule out underflow.
SMALLEST_PROBABILITY = 1e-50
RESCALE_BELOW = 1e-100


@kernel
def applies(matrix: Floats, initial: Floats) -> bool:
    """Whether there are two regimes, and nothing is ruled out so firmly as to underflow."""
    if len(initial) != 2:
        return False
    least = min(min(matrix[0, 0], matrix[0, 1]), min(matrix[1, 0], matrix[1, 1]))
    return bool(min(least, min(initial[0], initial[1])) >= SMALLEST_PROBABILITY)


@kernel
def _likelihoods(logs: Floats, likes0: Floats, likes1: Floats, peaks: Floats) -> None:
    """For flat pairs of log densities: the larger one, and both densities as shares of it."""
    for t in range(len(logs) // 2):
        first, second = logs[2 * t], logs[2 * t + 1]
        gap, higher = abs(second - first), second > first
        ratio = exp(-gap if gap >= 0.0 else 0.0)
        likes0[t], likes1[t] = ratio if higher else 1.0, 1.0 if higher else ratio
        peaks[t] = second if higher else first


@kernel
def forward(log_densities: Floats, matrix: Floats, initial: Floats, filtered: Floats) -> float:
    """Write the filtered probabilities (n, 2) and return the log-likelihood.

    `filtered` may be `log_densities` itself.
    """
    p00, p01, p10, p11 = matrix[0, 0], matrix[0, 1], matrix[1, 0], matrix[1, 1]
    logs, out = log_densities.reshape(-1), filtered.reshape(-1)
    likes0, likes1, peaks = np.empty(BLOCK), np.empty(BLOCK), np.empty(BLOCK)
    next0, next1 = initial[0], initial[1]
    loglik, total = 0.0, 1.0
    for start in range(0, len(logs), 2 * BLOCK):
        block = out[start : start + 2 * BLOCK]
        _likelihoods(logs[start : start + 2 * BLOCK], likes0, likes1, peaks)
        block_loglik = 0.0
        for t in range(len(block) // 2):
            like0, like1 = likes0[t], likes1[t]
            now0, now1 = next0 * like0, next1 * like1
            next0, next1 = (
                fma(next0, like0 * p00, next1 * (like1 * p10)),
                fma(next0, like0 * p01, next1 * (like1 * p11)),
            )
            total = now0 + now1
            inverse = 1.0 / total
            block[2 * t], block[2 * t + 1] = now0 * inverse, now1 * inverse
            block_loglik += peaks[t]
            if total < RESCALE_BELOW:
                block_loglik += log(total)
                next0, next1, total = next0 * inverse, next1 * inverse, 1.0
        loglik += block_loglik
    return loglik + log(total)


@kernel
def backward(probabilities: Floats, matrix: Floats, counts: Floats) -> None:
    """Turn filtered probabilities (n, 2) into smoothed ones, and add the moves to `counts`."""
    rows = len(probabilities)
    if rows == 0:
        return
    p00, p01, p10, p11 = matrix[0, 0], matrix[0, 1], matrix[1, 0], matrix[1, 1]
    flat = probabilities.reshape(-1)
    later0, later1 = flat[2 * rows - 2], flat[2 * rows - 1]
    n00 = n01 = n10 = n11 = 0.0
    for back in range(2, rows + 1):
        first, second = np.uint64(2 * (rows - back)), np.uint64(2 * (rows - back) + 1)
        now0, now1 = flat[first], flat[second]
        j00, j01, j10, j11 = now0 * p00, now0 * p01, now1 * p10, now1 * p11
        inverse0, inverse1 = 1.0 / (j00 + j10), 1.0 / (j01 + j11)
        m00, m10 = j00 * inverse0 * later0, j10 * inverse0 * later0
        m01, m11 = j01 * inverse1 * later1, j11 * inverse1 * later1
        later0, later1 = m00 + m01, m10 + m11
        flat[first], flat[second] = later0, later1
        n00, n01, n10, n11 = n00 + m00, n01 + m01, n10 + m10, n11 + m11
    counts[0, 0] += n00
    counts[0, 1] += n01
    counts[1, 0] += n10
    counts[1, 1] += n11
