"""Order statistics for kernels, which may not allocate."""

from streamreg._types import Floats
from streamreg.live._native import inline, inner, whole


@inline
def _gather_below(values: Floats, low: int, high: int, pivot: float, equal: bool) -> int:
    """Move to the front what is below the pivot, or also `equal` to it. Returns where that ends."""
    for t in range(low, high):  # with no branch, since half of them would be mispredicted
        value = values[t]
        values[t], values[low] = values[low], value
        low += (value < pivot) | (equal & (not value > pivot))
    return low


@inner
def select(values: Floats, count: int, rank: int) -> float:
    """The value of this rank among the first `count`. The lower ones are moved before it."""
    low, high = whole(0), count
    while high - low > 1:
        first, middle, last = values[low], values[(low + high) // 2], values[high - 1]
        pivot = max(min(first, middle), min(max(first, middle), last))
        split = _gather_below(values, low, high, pivot, False)
        if split == low:
            split = _gather_below(values, low, high, pivot, True)
            if rank < split:
                break
        low, high = (low, split) if rank < split else (split, high)
    return float(values[rank])
