"""What `fit` hands to an estimator."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from streamreg._data import Axes, Data
from streamreg._types import Bools, Floats
from streamreg.estimation.options import FitOptions
from streamreg.models.model import Model


@dataclass(frozen=True, eq=False)
class Request:
    """Checked data and options, with the number of regimes and the AR order settled.

    `data` is in the user's units, with NaN for what is missing and for dropped outliers; it must
    not be written to. `start`, if given, fits the data's columns but may have other regimes or
    lags. For categorical data `symbols` holds the distinct values, and `labels` their text.
    """

    data: Data
    options: FitOptions
    regimes: int
    ar: int
    start: Model | None = None
    symbols: Floats = field(default_factory=lambda: np.empty(0))
    labels: tuple[str, ...] | None = None
    axes: Axes = field(default_factory=Axes)

    @property
    def columns(self) -> int:
        return int(self.data.values.shape[1])

    def sequences(self) -> Iterator[Floats]:
        """The values of each sequence, (n, d)."""
        return (self.data.values[start:stop] for start, stop in pairwise(self.data.bounds))

    @cached_property
    def usable_rows(self) -> Bools:
        """Which rows give evidence: those that are present, with the inputs and lags they need."""
        values, exog, _, bounds = self.data
        present = np.asarray(np.isfinite(values).any(axis=1))
        usable = present & np.isfinite(exog).all(axis=1) if exog.size else present
        lag = usable if self.options.ar_form == "mean" else present
        for _ in range(self.ar):
            lag = np.concatenate([[False], lag[:-1]])
            lag[bounds[:-1]] = False
            usable = usable & lag
        return usable

    @cached_property
    def observations(self) -> int:
        """How many rows the likelihood counts. A step model spends each first on its level."""
        spent = len(self.data.bounds) - 1 if self.options.family == "step" else 0
        return max(int(np.count_nonzero(self.usable_rows)) - spent, 0)
