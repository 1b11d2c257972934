"""What the detector said at each row of a batch: arrays, a data frame or a figure."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from streamreg._frames.reading import Labels, Moments, RowLabels, moments_of, rows_at
from streamreg._frames.writing import Library, column_headings, make_frame, text_column
from streamreg._plots import Panels, as_text
from streamreg._types import Floats, Ints
from streamreg.errors import InputError
from streamreg.live.alert import Alert
from streamreg.live.intake.batch import Batch, TimeKind, shown
from streamreg.live.views import Refit


class Given(NamedTuple):
    """The batch that a trace is of, and the row of it that raised each alert."""

    keys: str | Sequence[str]
    values: Floats
    names: Labels | None
    labels: Any
    seconds: Floats
    time_kind: TimeKind
    alert_rows: list[int]

    @classmethod
    def of(cls, batch: Batch, alert_rows: list[int]) -> "Given":
        keys = batch.keys if isinstance(batch.keys, str) else tuple(batch.keys)
        labels, names, *_ = batch.axes
        times = batch.times, batch.time_kind
        return cls(keys, batch.values.copy(), names, labels, *times, alert_rows)

    def times(self) -> Moments | RowLabels | None:
        if (moments := moments_of(self.labels)) is not None or not len(self.seconds):
            return moments
        if self.time_kind == "number":
            return RowLabels("time", self.seconds)
        instants = np.round(self.seconds * 1e6).astype("datetime64[us]")
        return Moments("time", instants, "UTC" if self.time_kind == "aware" else None, instants)


@dataclass(frozen=True, slots=True, eq=False)
class Trace:
    """What the detector said at each row of a batch."""

    alerts: list[Alert]
    refits: list[Refit]
    values: Floats
    """(n, d): the values after the stream's transform, and without its cycle."""
    regime: Ints
    """(n,): the id that the filter was in at that row; -1 if the row's key is ignored."""
    probability: Floats
    """(n,): the filtered probability of `regime`."""
    rival: Ints
    """(n,): the likeliest other remembered regime, or -1."""
    rival_probability: Floats
    _given: Given = field(repr=False)

    def to_frame(self, library: Library | None = None) -> Any:
        """A data frame with a row for each of the batch, on its index or its times."""
        given, rows = self._given, len(self.regime)
        names = given.names or [str(place) for place in range(self.values.shape[1])]
        keys = [given.keys] * rows if isinstance(given.keys, str) else list(map(str, given.keys))
        columns: dict[str, Any] = {"stream": text_column(keys)}
        for kind, table in ("value", given.values), ("watched", self.values):
            columns |= dict(zip(column_headings(kind, names), table.T, strict=True))
        for name in ("regime", "probability", "rival", "rival_probability"):
            columns[name] = getattr(self, name)
        columns["alert"] = np.isin(np.arange(rows), given.alert_rows)
        return make_frame(columns, given.times() if given.labels is None else given.labels, library)

    def plot(self, ax: Any = None, *, stream: str | None = None) -> Any:
        """A matplotlib figure: the values shaded by the filter's regime, above its probability.

        A dashed line marks where each alert says that its change began. `ax` is one Axes for the
        values alone, or a pair for both panels. A batch of several streams needs `stream`.
        """
        given = self._given
        stream, rows = self._rows_of(stream)
        times = given.times()
        panels = Panels(ax, rows_at(given.labels if times is None else times, rows), len(rows))
        panels.draw_series(given.values[rows], given.names)
        panels.top.set_title(as_text(stream), loc="left")
        panels.shade(self.regime[rows])
        for alert, row in zip(self.alerts, given.alert_rows, strict=True):
            start = int(np.searchsorted(rows, row)) - (alert.index - alert.change_index)
            if alert.stream == stream and start >= 0:
                panels.top.axvline(panels.x[start], color="0.3", linestyle="--", linewidth=0.8)
        ids = np.setdiff1d(np.append(self.regime[rows], self.rival[rows]), -1)
        shares = (self.regime[rows, None] == ids) * self.probability[rows, None]
        shares += (self.rival[rows, None] == ids) * self.rival_probability[rows, None]
        panels.draw_probabilities(shares, ids)
        return panels.figure

    def _rows_of(self, stream: str | None) -> tuple[str, Ints]:
        keys = self._given.keys
        keys = [keys] * len(self.regime) if isinstance(keys, str) else keys
        distinct = dict.fromkeys(keys)
        if stream is None and len(distinct) == 1:
            stream = keys[0]
        if stream is None or stream not in distinct:
            some = ", ".join(map(shown, list(distinct)[:5])) or "none"
            raise InputError(
                f"stream must be one of the trace's {len(distinct):,}, such as {some}; "
                f"not {shown(stream)}"
            )
        return stream, np.flatnonzero([key == stream for key in keys])
