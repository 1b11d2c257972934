"""The noise's part of the M-step: degrees of freedom, missing entries and the variance floor."""

import math

import numpy as np

from streamreg._compile import kernel
from streamreg._elementary import log
from streamreg._types import Floats

# From the Cauchy distribution to one that no sample can tell from the normal.
MIN_FREEDOM, MAX_FREEDOM = 1.0, 500.0
# Where a fit starts: tails heavy enough that outliers do not steer the first steps.
FIRST_FREEDOM = 8.0
# The spacing, in log degrees of freedom, of the three points that give Newton's step.
_SPACING = 1e-3
_NEWTON_STEPS, _HALVINGS = 2, 6


@kernel
def _tail_objective(freedom: float, distances: Floats, weights: Floats, sizes: Floats) -> float:
    logs, inverse = np.empty(len(distances)), 1.0 / freedom
    for row in range(len(logs)):
        logs[row] = log(1.0 + distances[row] * inverse)
    total, size, constant = 0.0, -1.0, 0.0
    for row in range(len(logs)):
        if sizes[row] != size:
            size = sizes[row]
            constant = math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2)
            constant -= 0.5 * size * log(freedom)
        total += weights[row] * (constant - 0.5 * (freedom + size) * logs[row])
    return total


@kernel
def improve_freedom(freedom: float, distances: Floats, weights: Floats, sizes: Floats) -> float:
    """Degrees of freedom under which the weighted squared `distances` are no less likely.

    `sizes` counts the entries behind each distance. This maximises the Student-t density itself,
    which takes far fewer iterations than EM on its latent scales.
    """
    best = _tail_objective(freedom, distances, weights, sizes)
    for _ in range(_NEWTON_STEPS):
        above = _tail_objective(freedom * math.exp(_SPACING), distances, weights, sizes)
        below = _tail_objective(freedom * math.exp(-_SPACING), distances, weights, sizes)
        slope = (above - below) / (2 * _SPACING)
        curvature = (2 * best - above - below) / _SPACING**2
        step = slope / curvature if curvature > abs(slope) else math.copysign(1.0, slope)
        for _halving in range(_HALVINGS):
            candidate = min(max(freedom * math.exp(step), MIN_FREEDOM), MAX_FREEDOM)
            value = _tail_objective(candidate, distances, weights, sizes)
            if value >= best:
                freedom, best = candidate, value
                break
            step /= 2
        if abs(step) < 0.1:
            break
    return freedom


@kernel
def complete(errors: Floats, weights: Floats, precision: Floats) -> Floats:
    """Fill the missing entries of one regime's `errors` (n, d) with their conditional means.

    Returns the weighted sum (d, d) of the conditional covariances, which the means leave out.
    """
    columns = errors.shape[1]
    extra, block = np.zeros((columns, columns)), np.empty((columns, columns))
    absent, pull = np.empty(columns, dtype=np.int64), np.empty(columns)
    for t in range(len(errors)):
        size = 0
        for i in range(columns):
            if not math.isfinite(errors[t, i]):
                absent[size], errors[t, i] = i, 0.0
                size += 1
        if weights[t] == 0.0:
            continue
        for i in range(size):
            pull[i] = 0.0
            for j in range(columns):
                pull[i] -= precision[absent[i], j] * errors[t, j]
            for j in range(size):
                block[i, j] = precision[absent[i], absent[j]]
        # Gauss-Jordan in place: the inverse of this block is the conditional covariance.
        for k in range(size):
            pivot, block[k, k] = 1.0 / block[k, k], 1.0
            for j in range(size):
                block[k, j] *= pivot
            for i in range(size):
                if i != k:
                    factor, block[i, k] = block[i, k], 0.0
                    for j in range(size):
                        block[i, j] -= factor * block[k, j]
        for i in range(size):
            for j in range(size):
                errors[t, absent[i]] += block[i, j] * pull[j]
                extra[absent[i], absent[j]] += weights[t] * block[i, j]
    return extra


def steady(scales: Floats, sizes: Floats) -> Floats:
    """Covariances from `sizes` rows each, drawn towards multiples of their pooled one.

    A covariance favours the very rows it came from, by about d^2 / rows nats each. With many
    columns that would outweigh the evidence, and EM could never move a row to another regime.
    """
    columns = scales.shape[1]
    pooled = np.tensordot(sizes / sizes.sum(), scales, axes=1)
    multiples = (np.linalg.inv(pooled) * scales).sum(axis=(1, 2), keepdims=True) / columns
    pull = ((columns**2 - 1) / (columns**2 + sizes))[:, None, None]
    drawn: Floats = pull * multiples * pooled + (1 - pull) * scales
    return drawn


def above_floor(scales: Floats, floor: Floats) -> Floats:
    """The most likely matrices (K, d, d) that exceed diag(`floor`) in every direction."""
    if len(floor) == 1:
        return np.maximum(scales, floor)
    units = np.sqrt(np.outer(floor, floor))
    relative = (scales + scales.transpose(0, 2, 1)) / (2 * units)
    try:
        np.linalg.cholesky(relative - np.eye(len(floor)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(relative)
        # Past this condition number the smallest directions are lost to rounding.
        least = np.maximum(1.0, 1e-13 * values[:, -1:])
        lift = np.maximum(least - values, 0.0)
        relative = relative + (vectors * lift[:, None]) @ vectors.transpose(0, 2, 1)
    floored: Floats = relative * units
    return floored
