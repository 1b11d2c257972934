"""Keeps what the detector said at every row, for a report."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from streamreg.live.alert import Alert
from streamreg.live.trace import Trace
from streamreg.live.views import Refit
from streamreg_connectors.cli.inputs import Input
from streamreg_connectors.cli.summary import Ending
from streamreg_connectors.files.order import ParsedRows, join
from streamreg_connectors.files.streams import rows_by_stream
from streamreg_connectors.files.times import Times
from streamreg_connectors.report.history import History, path_of

_Event = TypeVar("_Event", Alert, Refit)


class Recording:
    def __init__(self) -> None:
        self._batches: list[ParsedRows] = []
        # Not whole traces, which hold a second copy of their batches.
        self._tables: list[tuple[Any, ...]] = []
        self._alerts: defaultdict[str, list[Alert]] = defaultdict(list)
        self._refits: defaultdict[str, list[Refit]] = defaultdict(list)

    def add(self, batch: ParsedRows, trace: Trace) -> None:
        self._batches.append(batch)
        candidates = np.column_stack([trace.regime, trace.rival])
        probabilities = np.column_stack([trace.probability, trace.rival_probability])
        self._tables.append((trace.values, candidates, probabilities))
        for alert in trace.alerts:
            self._alerts[alert.stream].append(alert)
        for refit in trace.refits:
            self._refits[refit.stream].append(refit)

    def histories(
        self, input: Input, endings: Mapping[str, Ending], has_evicted: bool
    ) -> Sequence[History]:
        observations, parts = join(self._batches), zip(*self._tables, strict=True)
        transformed, candidates, probabilities = map(np.concatenate, parts)
        histories = []
        for stream, rows in rows_by_stream(observations).items():
            name = input.names[stream]
            columns, transform, symbolic = input.subject(name)
            held_back, cycle = endings.get(name, Ending())
            values, seen = observations.values[rows], transformed[rows]
            times = None if observations.times is None else observations.times[rows]
            alerts, refits = self._alerts[name], self._refits[name]
            if has_evicted and times is not None:
                alerts, refits = _recounted(alerts, times), _recounted(refits, times)
            # A cycle that was dropped before the end has still left its mark on what was seen.
            # A server's rates come as such.
            is_plain = not (np.isfinite(values) & (values != seen)).any()
            history = History(
                name,
                list(columns),
                times,
                values,
                transform,
                None if is_plain else seen,
                path_of(alerts, len(rows), candidates[rows, 0]),
                candidates[rows],
                probabilities[rows],
                alerts,
                refits,
                held_back,
                cycle,
                symbolic,
            )
            histories.append(history)
        return histories


def _recounted(events: list[_Event], times: Times) -> list[_Event]:
    """A stream that was evicted counts its rows afresh when it is back, and its chart goes on."""
    if not (times[1:] > times[:-1]).all():
        return events
    recounted = []
    for event in events:
        if event.time is not None:
            row = int(np.searchsorted(times, np.array(event.time, times.dtype)))
            if isinstance(event, Alert):
                event = replace(event, change_index=event.change_index + row - event.index)
            event = replace(event, index=row)
        recounted.append(event)
    return recounted
