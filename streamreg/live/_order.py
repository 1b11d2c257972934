"""Order statistics for kernels, which may not allocate."""

from streamreg._types import Floats
from streamreg.live._native import inner


@inner
def select(values: Floats, count: int, rank: int) -> float:
    """The value of this rank among the first `count`, by Hoare's selection, which reorders them."""
    low, high = 0, count - 1
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < rank else low, j if rank < i else high
    return float(values[rank])
