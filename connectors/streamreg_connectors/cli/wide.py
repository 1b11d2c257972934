"""`--format wide`: a table with a row for each alert, and its regimes, figures and times."""

from collections.abc import Sequence
from datetime import datetime, time

import numpy as np
from rich.cells import cell_len, set_cell_size

from streamreg._printing import printable
from streamreg.live.alert import Alert, Time
from streamreg_connectors.report.clock import TimeWriter
from streamreg_connectors.report.figures import figure

_HEADINGS = ("alert", "stream", "regime", "since", "level", "spread", "probability", "slope")
# A table that is printed a row at a time cannot measure its columns, so these are allowances.
_REGIME_WIDTH, _CHANGE_WIDTH, _INDEX_WIDTH = 12, 21, 9


class WideTable:
    """`names` are the streams met so far, which set the width of their column, to `widest`."""

    def __init__(self, names: Sequence[str], widest: int, clock: TimeWriter) -> None:
        self._names, self._widest, self._clock = names, widest, clock
        self._widths: list[int] = []

    def _when(self, moment: Time | None, index: int) -> str:
        if isinstance(moment, datetime):
            if self._clock.daily and moment.time() == time():
                return moment.date().isoformat()
            return moment.isoformat().replace("+00:00", "Z")
        return f"#{index}" if moment is None else f"{moment:.15g}"

    def row(self, alert: Alert) -> str:
        """The first comes with the headings."""
        before, after = alert.before, alert.after
        old_level, new_level, old_spread, new_spread = map(
            np.atleast_1d, (before.level, after.level, before.spread, after.spread)
        )
        old_slope, new_slope = map(np.atleast_1d, (before.slope, after.slope))
        at = int(alert.columns[0]) if alert.columns else 0
        scale, slopes = new_spread[at], (old_slope[at], new_slope[at])
        cells = (
            self._when(alert.time, alert.index),
            printable(alert.stream) + (f" [{at + 1}]" if alert.columns else ""),
            f"{alert.previous} -> {alert.regime}" + (" new" if alert.kind == "new_regime" else ""),
            self._when(alert.change_time, alert.change_index),
            f"{figure(old_level[at], scale)} -> {figure(new_level[at], scale)}",
            f"{figure(old_spread[at])} -> {figure(scale)}",
            f"{alert.probability:.3f}",
            " -> ".join(map(figure, slopes)) if any(slopes) else "",
        )
        if self._widths:
            return self._aligned(cells)
        when = max(len(cells[0]), _INDEX_WIDTH)
        name = max(map(cell_len, [_HEADINGS[1], cells[1], *map(printable, self._names)]))
        self._widths = [when, min(name, self._widest), _REGIME_WIDTH, when]
        self._widths += [_CHANGE_WIDTH, _CHANGE_WIDTH, len("probability"), 0]
        return self._aligned(_HEADINGS) + self._aligned(cells)

    def _aligned(self, cells: Sequence[str]) -> str:
        """rich's `Table` would cut a cell that outgrows its column, and is slow on many rows."""
        padded = (
            set_cell_size(cell, max(width, cell_len(cell)))
            for cell, width in zip(cells, self._widths, strict=True)
        )
        return "  ".join(padded).rstrip() + "\n"
