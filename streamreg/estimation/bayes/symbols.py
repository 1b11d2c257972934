"""Categorical emissions under a Dirichlet prior."""

from typing import NamedTuple

import numpy as np

from streamreg._data import Data
from streamreg._types import Floats, Ints
from streamreg.models.categorical import UNKNOWN, Categorical, positions, preceding


class Symbols(NamedTuple):
    """The data and the prior of one fit."""

    cells: Ints  # (n,) each row's place in a regime's flattened table; past its end if unknown
    prior: Floats  # (K, M) or (K, M, M)

    @classmethod
    def of(cls, data: Data, template: Categorical, strength: float) -> "Symbols":
        shape = template.probabilities.shape[1:]
        cells = positions(template.symbols, data.values[:, 0])
        if template.lags:
            before = preceding(cells, data.bounds)
            known = (before != UNKNOWN) & (cells != UNKNOWN)
            cells = np.where(known, before * shape[0] + cells, UNKNOWN)
        cells[cells == UNKNOWN] = np.prod(shape)
        return cls(cells, np.full(template.probabilities.shape, float(strength)))

    def counts(self, weights: Floats) -> Floats:
        """The weight (n, K) of each cell in each regime."""
        size = self.prior[0].size
        tables = [np.bincount(self.cells, column, size + 1)[:size] for column in weights.T]
        return np.reshape(tables, self.prior.shape)

    def look_up(self, logs: Floats) -> Floats:
        """Each row's entry of each regime's table, (n, K); 0 for a row with no evidence."""
        table = np.vstack([logs.reshape(len(logs), -1).T, np.zeros(len(logs))])
        return np.ascontiguousarray(table.take(self.cells, axis=0))
