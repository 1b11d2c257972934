"""Kernels for normal and Student-t regressions. None uses BLAS, so rows never affect each other."""

import math

import numpy as np

from streamreg._compile import kernel
from streamreg._elementary import log
from streamreg._types import Floats, Ints

LOG_TWO_PI = math.log(2 * math.pi)
# Rows that are scored together: enough to fill the vector units, few enough to stay in cache.
LANES = 64


@kernel
def lag_rows(values: Floats, exog: Floats, bounds: Ints, carry: Floats, filler: Floats) -> Floats:
    """For each row, the p rows of values and exog before it, latest first: (n, p, d + m).

    `carry` (p + 1, d + m) holds the lags so far and then each column's last value; inf is unknown.
    A wholly missing row is an unknown lag. In a partly missing one, a column's last value stands
    in, or `filler` (d,) if it has had none.
    """
    order, columns, width = len(carry) - 1, values.shape[1], carry.shape[1]
    lagged = np.empty((len(values), order, width))
    for sequence in range(len(bounds) - 1):
        if sequence > 0:
            carry.fill(math.inf)
        for t in range(bounds[sequence], bounds[sequence + 1]):
            for lag in range(order - 1, -1, -1):
                for column in range(width):
                    lagged[t, lag, column] = carry[lag, column]
                    if lag > 0:
                        carry[lag, column] = carry[lag - 1, column]
            seen = False
            for column in range(columns):
                if math.isfinite(values[t, column]):
                    carry[order, column] = values[t, column]
                    seen = True
            for column in range(columns):
                last = carry[order, column]
                last = last if math.isfinite(last) else filler[column]
                carry[0, column] = last if seen else math.inf
            for column in range(columns, width):
                value = exog[t, column - columns]
                carry[0, column] = value if math.isfinite(value) else math.inf
    return lagged


@kernel
def residuals(
    values: Floats,
    exog: Floats,
    lagged: Floats,
    intercepts: Floats,
    ar: Floats,
    slopes: Floats,
    histories: Ints,
) -> Floats:
    """What each history of regimes leaves unexplained, (n, H, d); not finite where unknown.

    The matrices of `ar` come transposed. With histories longer than one regime, each lag is taken
    as a deviation from its regime's mean.
    """
    columns, order, inputs = values.shape[1], ar.shape[1], exog.shape[1]
    adjusted = histories.shape[1] > 1
    out = np.empty((len(values), len(histories), columns))
    for t in range(len(values)):
        for history in range(len(histories)):
            regime = histories[history, 0]
            for i in range(columns):
                rest = values[t, i] - intercepts[regime, i]
                for k in range(inputs):
                    rest -= slopes[regime, i, k] * exog[t, k]
                out[t, history, i] = rest
            for lag in range(order):
                for j in range(columns):
                    past = lagged[t, lag, j]
                    if adjusted:
                        then = histories[history, lag + 1]
                        past -= intercepts[then, j]
                        for k in range(inputs):
                            past -= slopes[then, j, k] * lagged[t, lag, columns + k]
                    for i in range(columns):
                        out[t, history, i] -= ar[regime, lag, j, i] * past
    return out


@kernel
def _cholesky(scale: Floats, kept: Ints, size: int, upper: Floats) -> None:
    """Write U to `upper`, where U'U is `scale` at the first `size` of the indices `kept`."""
    for i in range(size):
        for j in range(i, size):
            upper[i, j] = scale[kept[i], kept[j]]
        for k in range(i):
            factor = upper[k, i]
            # Unsigned indices need no test for wrapping around, so such loops vectorise.
            for j in range(np.uint64(i), np.uint64(size)):
                upper[i, j] -= factor * upper[k, j]
        # A matrix that is barely positive definite can lose its last pivot to rounding.
        pivot = math.sqrt(max(upper[i, i], 1e-16 * scale[kept[i], kept[i]]))
        for j in range(i + 1, size):
            upper[i, j] /= pivot
        upper[i, i] = pivot


def factorise(scales: Floats) -> Floats:
    """The upper Cholesky factors of (K, d, d) matrices."""
    if scales.shape[1] == 1:
        return np.sqrt(scales)
    factors, every = np.zeros(scales.shape), np.arange(scales.shape[1])
    for scale, factor in zip(scales.copy(), factors, strict=True):
        _cholesky(scale, every, len(every), factor)
    return factors


@kernel
def _normaliser(upper: Floats, size: int, freedom: float) -> float:
    total = -0.5 * size * LOG_TWO_PI
    for i in range(size):
        total -= log(upper[i, i])
    if freedom < math.inf:
        total += math.lgamma((freedom + size) / 2) - math.lgamma(freedom / 2)
        total -= 0.5 * size * log(freedom / 2)
    return total


@kernel(forceinline=True)
def _log_density(peak: float, distance: float, size: int, freedom: float) -> float:
    if freedom < math.inf:
        return peak - 0.5 * (freedom + size) * log(1.0 + distance * (1.0 / freedom))
    return peak - 0.5 * distance


@kernel
def _score_whole_rows(
    errors: Floats, factors: Floats, freedoms: Floats, logs: Floats, distances: Floats
) -> bool:
    """Score the rows with no entry missing, and give the rest 0. Returns whether any is partial.

    The triangular systems of a block of rows are solved side by side, one row to a vector lane.
    """
    rows, count, columns = errors.shape
    work, partial = np.empty((columns, min(rows, LANES))), False
    white, sums, scores = np.empty(LANES), np.empty(LANES), np.empty(LANES)
    sizes = np.empty(LANES, dtype=np.int64)
    for history in range(count):
        regime = history // (count // len(factors))
        freedom, upper = freedoms[regime], factors[regime]
        peak = _normaliser(upper, columns, freedom)
        for start in range(0, rows, LANES):
            lanes = min(LANES, rows - start)
            for lane in range(lanes):
                size = 0
                for i in range(columns):
                    work[i, lane] = errors[np.uint64(start + lane), history, i]
                    size += abs(work[i, lane]) < math.inf
                sizes[lane], sums[lane] = size, 0.0
            for i in range(columns):
                inverse = 1.0 / upper[i, i]
                for lane in range(lanes):
                    white[lane] = work[i, lane] * inverse
                    sums[lane] += white[lane] * white[lane]
                for j in range(np.uint64(i + 1), np.uint64(columns)):
                    factor = upper[i, j]
                    for lane in range(lanes):
                        work[j, lane] -= white[lane] * factor
            for lane in range(lanes):
                sums[lane] = sums[lane] if sums[lane] < math.inf else math.inf
                scores[lane] = _log_density(peak, sums[lane], columns, freedom)
            for lane in range(lanes):
                t, whole = np.uint64(start + lane), sizes[lane] == columns
                logs[t, history] = scores[lane] if whole else 0.0
                distances[t, history] = sums[lane] if whole else 0.0
                partial = partial or 0 < sizes[lane] < columns
    return partial


@kernel
def _score_partial_rows(
    errors: Floats, scales: Floats, freedoms: Floats, logs: Floats, distances: Floats
) -> None:
    """Score the rows with some entries missing, by the marginal density of the others."""
    rows, count, columns = errors.shape
    run = count // len(scales)
    work, kept = np.empty(columns), np.zeros(columns, dtype=np.int64)
    upper = np.empty((columns, columns))
    for regime in range(len(scales)):
        # The marginal's factor is kept for as long as the same columns are missing.
        factored, peak = 0, 0.0
        for t in range(rows):
            for history in range(regime * run, (regime + 1) * run):
                size = 0
                for i in range(columns):
                    if math.isfinite(errors[t, history, i]):
                        factored = factored if kept[size] == i else 0
                        work[size], kept[size] = errors[t, history, i], i
                        size += 1
                if size in (0, columns):
                    continue
                if size != factored:
                    _cholesky(scales[regime], kept, size, upper)
                    factored, peak = size, _normaliser(upper, size, freedoms[regime])
                distance = 0.0
                for i in range(size):
                    white = work[i] / upper[i, i]
                    distance += white * white
                    for j in range(np.uint64(i + 1), np.uint64(size)):
                        work[j] -= white * upper[i, j]
                distance = distance if distance < math.inf else math.inf
                logs[t, history] = _log_density(peak, distance, size, freedoms[regime])
                distances[t, history] = distance


def elliptical(
    errors: Floats, factors: Floats, scales: Floats, freedoms: Floats
) -> tuple[Floats, Floats]:
    """The log densities and squared Mahalanobis distances of `errors` (n, H, d), each (n, H).

    Histories come in K equal runs, one for each current regime. Entries that are not finite are
    integrated out. `freedoms` (K,) is inf for a normal regime.
    """
    logs, distances = np.empty(errors.shape[:2]), np.empty(errors.shape[:2])
    if _score_whole_rows(errors, factors, freedoms, logs, distances):
        _score_partial_rows(errors, scales, freedoms, logs, distances)
    return logs, distances


@kernel(forceinline=True)
def normal_log_density(value: float, mean: float, inverse_spread: float, peak: float) -> float:
    """`peak` is the log density at the mean. A value that is not finite gives 0."""
    score = (value - mean) * inverse_spread
    return peak - 0.5 * score * score if abs(value) < math.inf else 0.0


@kernel
def scalar_normal(values: Floats, means: Floats, variances: Floats, out: Floats) -> None:
    """Write the normal log densities of `values` (n,) under K regimes to `out` (n, K)."""
    if len(means) == 2:
        flat = out.reshape(-1)
        mean0, inverse0 = means[0], 1.0 / math.sqrt(variances[0])
        mean1, inverse1 = means[1], 1.0 / math.sqrt(variances[1])
        peak0, peak1 = log(inverse0) - LOG_TWO_PI / 2, log(inverse1) - LOG_TWO_PI / 2
        for t in range(len(values)):
            value = values[t]
            flat[2 * t] = normal_log_density(value, mean0, inverse0, peak0)
            flat[2 * t + 1] = normal_log_density(value, mean1, inverse1, peak1)
        return
    for regime in range(len(means)):
        mean, inverse = means[regime], 1.0 / math.sqrt(variances[regime])
        peak = log(inverse) - LOG_TWO_PI / 2
        for t in range(len(values)):
            out[t, regime] = normal_log_density(values[t], mean, inverse, peak)


@kernel
def autoregress(shocks: Floats, ar: Floats, path: Ints) -> None:
    """Add to each row of `shocks` (p + n, d) after the first p its regime's terms in the lags."""
    order, columns = ar.shape[1], ar.shape[2]
    for t in range(len(path)):
        for lag in range(order):
            for i in range(columns):
                for j in range(columns):
                    shocks[order + t, i] += ar[path[t], lag, i, j] * shocks[order + t - lag - 1, j]
