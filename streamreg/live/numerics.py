"""Small numerical kernels that allocate nothing."""

import math

from streamreg._types import Floats
from streamreg.live._native import inner, summing

_GOLDEN = 0.6180339887498949


@summing
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for t in range(len(a)):
        total += a[t] * b[t]
    return total


@summing
def total(a: Floats) -> float:
    result = 0.0
    for t in range(len(a)):
        result += a[t]
    return result


@summing
def _trimmed(sizes: Floats, limit: float) -> float:
    squares = count = 0.0
    unit = 1.0 / limit
    for t in range(len(sizes)):
        size = sizes[t] * unit
        squares += size * size if size <= 1.0 else 0.0
        count += 1.0 if size <= 1.0 else 0.0
    return limit * math.sqrt(squares / max(count, 1.0))


@inner
def typical_size(sizes: Floats) -> float:
    """The root mean square of non-negative `sizes`, without those far above the rest."""
    typical = total(sizes) / max(len(sizes), 1)
    for _ in range(3):
        if typical < 1e-300:
            return 0.0
        typical = _trimmed(sizes, 3.7 * typical)
    return typical


@inner
def sort(values: Floats) -> None:
    """Insertion sort: the arrays are short, and numba's own sort allocates."""
    for i in range(1, len(values)):
        value = values[i]
        j = i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value


@inner
def median_and_bulk(values: Floats, sample: Floats) -> tuple[float, float]:
    """The median of the values that are not NaN, and how far from it 95% of them lie.

    Both come from a sample, taken in golden-ratio steps so that it locks on to no cycle.
    """
    count = 0
    place = 0.0
    for i in range(min(len(values), len(sample))):
        place += _GOLDEN - (1.0 if place + _GOLDEN >= 1.0 else 0.0)
        value = values[i if len(values) <= len(sample) else int(place * len(values))]
        if not math.isnan(value):
            sample[count] = value
            count += 1
    if count == 0:
        return 0.0, 0.0
    sort(sample[:count])
    median = sample[count // 2]
    low, high = 0, count - 1
    for _ in range((count + 12) // 20):
        if median - sample[low] > sample[high] - median:
            low += 1
        else:
            high -= 1
    return median, max(median - sample[low], sample[high] - median)


@inner
def normal_quantile(probability: float) -> float:
    """Hastings' approximation (Abramowitz and Stegun 26.2.23), good to 0.0005."""
    t = math.sqrt(-2.0 * math.log(min(probability, 1.0 - probability)))
    z = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    )
    return z if probability > 0.5 else -z


@inner
def cholesky(matrix: Floats, size: int, factor: Floats) -> None:
    """The lower factor of `matrix[:size, :size]`.

    A variable that the earlier ones explain gets a zero column, so singular matrices are fine.
    """
    for j in range(size):
        rest = matrix[j, j]
        for k in range(j):
            rest -= factor[j, k] * factor[j, k]
        pivot = math.sqrt(rest) if rest > 1e-11 * matrix[j, j] + 1e-200 else 0.0
        factor[j, j] = pivot
        for i in range(j + 1, size):
            shared = matrix[i, j]
            for k in range(j):
                shared -= factor[i, k] * factor[j, k]
            factor[i, j] = shared / pivot if pivot > 0.0 else 0.0


@inner
def whiten(correlation: Floats, whitening: Floats) -> float:
    """Set `whitening` to the inverse of the Cholesky factor, and return its log-determinant."""
    size = len(correlation)
    cholesky(correlation, size, whitening)
    log_determinant = 0.0
    for i in range(size):
        pivot = max(whitening[i, i], 1e-6)
        for j in range(i):
            shared = 0.0
            for k in range(j, i):
                shared += whitening[i, k] * whitening[k, j]
            whitening[i, j] = -shared / pivot
        whitening[i, i] = 1.0 / pivot
        log_determinant -= math.log(pivot)
    return log_determinant


@inner
def whitened_square(whitening: Floats, row: Floats) -> float:
    """The squared Mahalanobis length of `row`."""
    length = 0.0
    for i in range(len(row)):
        length += dot(whitening[i, : i + 1], row) ** 2
    return length
