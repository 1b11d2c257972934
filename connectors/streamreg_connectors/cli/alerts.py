"""Alerts on standard output, in each format, as they come."""

from collections.abc import Sequence
from datetime import datetime, time

import numpy as np

from streamreg.live.alert import Alert, Time
from streamreg_connectors.cli import terminal
from streamreg_connectors.cli.options import Format
from streamreg_connectors.cli.tables import aligned, csv_lines, width_of
from streamreg_connectors.report.history import figure

_CSV_COLUMNS = (
    *("id", "stream", "kind", "index", "time", "change_index", "change_time", "previous", "regime"),
    *("probability", "before_level", "before_spread", "after_level", "after_spread"),
    *("model_version", "before_slope", "after_slope"),
)
_HEADINGS = ("alert", "stream", "regime", "since", "level", "spread", "probability", "slope")
# A table that is printed a row at a time cannot measure its columns, so these are allowances.
_REGIME_WIDTH, _CHANGE_WIDTH, _INDEX_WIDTH, _WIDEST_NAME = 12, 21, 9, 40


class AlertPrinter:
    """`names` are the streams met so far, which set the width of their column."""

    def __init__(self, format: Format, names: Sequence[str], daily: bool) -> None:
        self._format, self._names, self._daily = format, names, daily
        self._widths: list[int] = []
        if format == "csv":
            terminal.write(csv_lines([_CSV_COLUMNS]))

    def print(self, alerts: Sequence[Alert]) -> None:
        if not alerts:
            return
        if self._format == "jsonl":
            terminal.write("".join(alert.to_json() + "\n" for alert in alerts))
        elif self._format == "csv":
            terminal.write(csv_lines(map(_csv_row, alerts)))
        else:
            terminal.write("".join(map(self._table_row, alerts)))

    def _when(self, moment: Time | None, index: int) -> str:
        if isinstance(moment, datetime):
            if self._daily and moment.time() == time():
                return moment.date().isoformat()
            return moment.isoformat().replace("+00:00", "Z")
        return f"#{index}" if moment is None else f"{moment:.15g}"

    def _table_row(self, alert: Alert) -> str:
        before, after = alert.before, alert.after
        old_level, new_level, old_spread, new_spread = map(
            np.atleast_1d, (before.level, after.level, before.spread, after.spread)
        )
        old_slope, new_slope = map(np.atleast_1d, (before.slope, after.slope))
        # Of a vector, the column that moved most.
        with np.errstate(all="ignore"):
            rows = alert.index - alert.change_index + 1
            shift = abs(new_level - old_level) + rows * abs(new_slope - old_slope)
            moves = shift / old_spread + abs(np.log(new_spread / old_spread))
        at = int(np.argmax(np.nan_to_num(moves)))
        scale, slopes = new_spread[at], (old_slope[at], new_slope[at])
        cells = (
            self._when(alert.time, alert.index),
            alert.stream + (f" [{at + 1}]" if len(moves) > 1 else ""),
            f"{alert.previous} -> {alert.regime}" + (" new" if alert.kind == "new_regime" else ""),
            self._when(alert.change_time, alert.change_index),
            f"{figure(old_level[at], scale)} -> {figure(new_level[at], scale)}",
            f"{figure(old_spread[at])} -> {figure(scale)}",
            f"{alert.probability:.3f}",
            " -> ".join(map(figure, slopes)) if any(slopes) else "",
        )
        if self._widths:
            return aligned(cells, self._widths)
        when = max(len(cells[0]), _INDEX_WIDTH)
        name = max(map(width_of, [_HEADINGS[1], cells[1], *self._names]))
        self._widths = [when, min(name, _WIDEST_NAME), _REGIME_WIDTH, when]
        self._widths += [_CHANGE_WIDTH, _CHANGE_WIDTH, len("probability"), 0]
        return aligned(_HEADINGS, self._widths) + aligned(cells, self._widths)


def _csv_row(alert: Alert) -> list[object]:
    fields = alert.to_dict()
    for side in ("before", "after"):
        fields |= {f"{side}_{part}": value for part, value in fields[side].items()}
    return [fields[name] for name in _CSV_COLUMNS]
