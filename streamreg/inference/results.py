"""Regime probabilities as users see them: arrays, a DataFrame or a figure."""

from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np

from streamreg._data import Axes
from streamreg._types import Floats, Ints

# Okabe and Ito's palette, which the colour-blind can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#999999")
# More lines than this cannot be read in one panel.
MAX_LINES = 8


def optional(module: str, extra: str) -> Any:
    """Import a module that only an extra installs."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"this needs {package}: pip install 'streamreg[{extra}]'") from error


def regime_names(count: int) -> list[str]:
    return [f"regime_{regime}" for regime in range(count)]


def column_names(names: tuple[str, ...] | None, count: int) -> list[str]:
    return list(names or map(str, range(count)))


def two_panels(positions: Any, probabilities: Floats) -> tuple[Any, Any]:
    """A figure with the probabilities in its lower panel, and its empty upper panel."""
    figure, (top, bottom) = optional("matplotlib.pyplot", extra="plot").subplots(
        2, sharex=True, height_ratios=(2, 1), figsize=(10, 5), layout="constrained"
    )
    labels = [f"regime {regime}" for regime in range(probabilities.shape[1])]
    bottom.stackplot(positions, probabilities.T, labels=labels, colors=COLOURS, linewidth=0)
    bottom.set(ylim=(0, 1), ylabel="probability")
    bottom.margins(x=0)
    top.margins(x=0)
    bottom.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure, top


def draw_series(
    panel: Any, positions: Any, values: Floats, names: tuple[str, ...] | None
) -> list[tuple[Any, Floats]]:
    """Draw the first columns of `values`, and return each line with its column."""
    shown, count = values[:, :MAX_LINES], values.shape[1]
    lines = panel.plot(positions, shown, linewidth=0.8, color="0.15" if count == 1 else None)
    # Between dollar signs matplotlib would read a name as mathematics.
    labels = [name.replace("$", r"\$") for name in column_names(names, count)[:MAX_LINES]]
    if count == 1:
        panel.set_ylabel(labels[0] if names else "value")
    else:
        title = f"first {MAX_LINES} of {count}" if count > MAX_LINES else None
        panel.legend(
            lines, labels, title=title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
    return list(zip(lines, shown.T, strict=True))


@dataclass(frozen=True, eq=False)
class RegimeProbabilities:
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

    def to_frame(self) -> Any:
        """A pandas DataFrame with a column for each regime, on the index of a pandas input."""
        columns = regime_names(self.probabilities.shape[1])
        pandas = optional("pandas", extra="pandas")
        return pandas.DataFrame(self.probabilities, index=self._axes.rows, columns=columns)

    def plot(self) -> Any:
        """A matplotlib figure: the series shaded by regime, above the probabilities."""
        index = self._axes.rows
        if hasattr(index, "to_timestamp"):
            index = index.to_timestamp()
        drawable = index is not None and index.dtype.kind in "iufM"
        positions = index if drawable else np.arange(len(self.probabilities))
        figure, top = two_panels(positions, self.probabilities)
        draw_series(top, positions, self._values, self._axes.columns)
        regimes = self.regimes
        for regime in np.unique(regimes):
            top.fill_between(
                positions,
                regimes == regime,
                step="mid",
                color=COLOURS[regime % len(COLOURS)],
                alpha=0.25,
                linewidth=0,
                transform=top.get_xaxis_transform(),
            )
        return figure
