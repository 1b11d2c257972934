"""The figures of results: a series above its probabilities."""

from datetime import UTC
from typing import Any

import numpy as np
from dateutil.tz import gettz

from streamreg._extras import optional
from streamreg._frames.reading import Labels, RowLabels, is_pandas, moments_of
from streamreg._types import Floats, Ints
from streamreg.errors import InputError

# Okabe and Ito's palette, which the colour-blind can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#999999")
# More lines than this cannot be read in one panel.
MAX_LINES = 8
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}


def as_text(name: str) -> str:
    """Between dollar signs matplotlib would read a name as mathematics."""
    return name.replace("$", r"\$")


class Panels:
    """Where a result is drawn: on a new figure, on one of the user's axes, or on a pair of them.

    `bottom` is None when there is only one. `x` is each row's place along both.
    """

    def __init__(self, ax: Any, index: Any, rows: int) -> None:
        if ax is None:
            _, ax = optional("matplotlib.pyplot").subplots(
                2, sharex=True, height_ratios=(2, 1), figsize=(10, 5), layout="constrained"
            )
        axes = list(np.ravel(np.array(ax, dtype=object)))
        kind = optional("matplotlib.axes").Axes
        if len(axes) not in (1, 2) or not all(isinstance(each, kind) for each in axes):
            raise InputError(f"ax must be a matplotlib Axes or a pair of them, not {ax!r:.60}")
        self.top: Any = axes[0]
        self.bottom: Any = axes[1] if len(axes) > 1 else None
        self.figure = self.top.figure
        self.x: Any = np.arange(rows)
        moments = moments_of(index)
        if moments is not None:
            self.x = moments.instants
        elif isinstance(index, RowLabels):
            self.x = index.labels
        elif is_pandas(index, "Index") and index.dtype.kind in "iuf":
            self.x = index.to_numpy(np.float64)
        for panel in axes:
            panel.margins(x=0)
            if moments is not None:
                zone = getattr(index, "tz", None) or (moments.zone and gettz(moments.zone))
                _write_dates(panel.xaxis, self.x, zone or UTC)

    def draw_series(self, values: Floats, names: Labels | None) -> list[tuple[Any, Floats]]:
        """Draw the first columns of `values`, and return each line with its column."""
        shown, count = values[:, :MAX_LINES], values.shape[1]
        lines = self.top.plot(self.x, shown, linewidth=0.8, color="0.15" if count == 1 else None)
        labels = [as_text(str(name)) for name in names or range(count)][:MAX_LINES]
        if count == 1:
            self.top.set_ylabel(labels[0] if names else "value")
        else:
            title = f"first {MAX_LINES} of {count}" if count > MAX_LINES else None
            self.top.legend(lines, labels, title=title, **BESIDE)
        return list(zip(lines, shown.T, strict=True))

    def shade(self, regimes: Ints) -> None:
        for regime in np.unique(regimes[regimes >= 0]):
            self.top.fill_between(
                self.x,
                regimes == regime,
                step="mid",
                color=COLOURS[regime % len(COLOURS)],
                alpha=0.25,
                linewidth=0,
                transform=self.top.get_xaxis_transform(),
            )

    def draw_probabilities(self, probabilities: Floats, regimes: Ints | None = None) -> None:
        """Stack a column for each regime. `regimes` are their numbers, if not 0, 1, 2, ..."""
        if self.bottom is None or not probabilities.size:
            return
        numbers = range(probabilities.shape[1]) if regimes is None else regimes
        self.bottom.stackplot(
            self.x,
            probabilities.T,
            labels=[f"regime {each}" for each in numbers],
            colors=[COLOURS[each % len(COLOURS)] for each in numbers],
            linewidth=0,
        )
        self.bottom.set(ylim=(0, 1), ylabel="probability")
        self.bottom.legend(handles=self.bottom.collections[-len(numbers) :][:MAX_LINES], **BESIDE)


def _write_dates(axis: Any, instants: Any, zone: Any) -> None:
    """Short labels, and no more of them than the axis has room for."""
    dates = optional("matplotlib.dates")
    axis.update_units(instants)
    # `get_tick_space` counts labels of three letters' height, and ours are twice as wide.
    most = int(np.clip(axis.get_tick_space() * 0.6, 3, 10))
    locator = dates.AutoDateLocator(tz=zone, minticks=max(most // 3, 1), maxticks=most)
    axis.set_major_locator(locator)
    axis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
