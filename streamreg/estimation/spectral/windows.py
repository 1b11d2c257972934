"""How often each run of consecutive symbols occurs: all that the spectral estimator reads."""

import math
from typing import NamedTuple

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.errors import InputError, LimitError

# The table has symbols ** length cells, and the constrained step visits each on every iteration.
MOST_CELLS = 2**20


class Windows(NamedTuple):
    """Every run of `length` observed symbols in the data."""

    cells: Ints  # each window's place in the flattened table
    blocks: Ints  # windows that the bootstrap keeps together, numbered from 0
    symbols: int
    length: int

    def frequencies(self, weights: Ints | None = None) -> Floats:
        """The table of shares, with one axis for each position, oldest first."""
        counts = np.bincount(self.cells, weights, self.symbols**self.length)
        return (counts / max(counts.sum(), 1)).reshape((self.symbols,) * self.length)

    def resample(self, rng: np.random.Generator) -> Floats:
        """The table of one bootstrap sample of the blocks."""
        count = int(self.blocks[-1]) + 1
        taken = np.bincount(rng.integers(count, size=count), minlength=count)
        return self.frequencies(taken[self.blocks])

    def pairs(self) -> "Windows":
        """Pairs of symbols whose table has the rank of the number of regimes.

        Those are neighbours; or, where a symbol depends on the one before, the two on either side
        of the most common symbol.
        """
        cells, blocks, size = self.cells // self.symbols, self.blocks, self.symbols
        if self.length == 4:
            first, middle, last = np.unravel_index(cells, (size,) * 3)
            around = middle == np.bincount(middle).argmax()
            cells, blocks = (first * size + last)[around], blocks[around]
        return Windows(cells, blocks, size, 2)


def find_windows(values: Floats, bounds: Ints, symbols: int, length: int) -> Windows:
    """The windows that lie within one sequence and hold no missing value.

    A short sequence, such as one member of a panel, is one block. A long one is cut into blocks of
    the square root of the sample size, which keeps its serial dependence.
    """
    if symbols**length > MOST_CELLS:
        raise LimitError(
            f"the spectral estimator takes at most {int(MOST_CELLS ** (1 / length) + 1e-9)} "
            f"symbols for runs of {length}, not {symbols}; merge rare symbols or use method='em'"
        )
    count = max(len(values) - length + 1, 0)
    cells = np.zeros(count)
    for position in range(length):
        cells = cells * symbols + values[position : position + count]
    owner = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    rows = np.flatnonzero(np.isfinite(cells) & (owner[:count] == owner[length - 1 :]))
    if len(rows) == 0:
        raise InputError(
            f"the spectral estimator needs {length} observed values in a row, and these values "
            "have no such run; use method='em'"
        )
    piece = (rows - bounds[owner[rows]]) // math.isqrt(len(rows))
    begins = (np.diff(owner[rows]) != 0) | (np.diff(piece) != 0)
    blocks = np.concatenate([[0], np.cumsum(begins)])
    return Windows(cells[rows].astype(np.int64), blocks, symbols, length)
