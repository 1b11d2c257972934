"""Regime probabilities as users see them: arrays, a data frame or a figure."""

from dataclasses import dataclass, field
from typing import Any

from streamreg._data import Axes
from streamreg._frames.writing import Library, make_frame
from streamreg._plots import Panels
from streamreg._types import Floats, Ints


def regime_names(count: int) -> list[str]:
    return [f"regime_{regime}" for regime in range(count)]


def column_names(names: tuple[str, ...] | None, count: int) -> list[str]:
    return list(names or map(str, range(count)))


@dataclass(frozen=True, eq=False)
class RowProbabilities:
    """The probability of each regime at each row, (n, K), and the log-likelihood of the rows."""

    probabilities: Floats
    loglik: float
    _values: Floats = field(repr=False)
    _axes: Axes = field(repr=False)

    @property
    def regimes(self) -> Ints:
        """The most probable regime of each row, (n,)."""
        regimes: Ints = self.probabilities.argmax(axis=1)
        return regimes

    def to_frame(self, library: Library | None = None) -> Any:
        """A data frame with a column for each regime, on the index or the times of the input."""
        names = regime_names(self.probabilities.shape[1])
        columns = dict(zip(names, self.probabilities.T, strict=True))
        return make_frame(columns, self._axes.rows, library)

    def plot(self, ax: Any = None) -> Any:
        """A matplotlib figure: the series shaded by regime, above the probabilities.

        `ax` is one Axes for the series alone, or a pair for both panels.
        """
        panels = Panels(ax, self._axes.rows, len(self.probabilities))
        panels.draw_series(self._values, self._axes.columns)
        panels.shade(self.regimes)
        panels.draw_probabilities(self.probabilities)
        return panels.figure
