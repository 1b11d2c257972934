"""Keeps what the detector said at every row, for a report."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from streamreg.live.alert import Alert
from streamreg.live.views import Refit, Trace
from streamreg_connectors.cli.summary import Ending
from streamreg_connectors.files.order import Batch, join
from streamreg_connectors.files.streams import Streams, rows_by_stream
from streamreg_connectors.report.changes import Subject
from streamreg_connectors.report.history import History, path_of


class Recording:
    def __init__(self) -> None:
        self._batches: list[Batch] = []
        self._traces: list[Trace] = []
        self._alerts: defaultdict[str, list[Alert]] = defaultdict(list)
        self._refits: defaultdict[str, list[Refit]] = defaultdict(list)

    def add(self, batch: Batch, trace: Trace) -> None:
        self._batches.append(batch)
        self._traces.append(trace)
        for alert in trace.alerts:
            self._alerts[alert.stream].append(alert)
        for refit in trace.refits:
            self._refits[refit.stream].append(refit)

    def histories(
        self, streams: Streams, subject: Callable[[str], Subject], endings: Mapping[str, Ending]
    ) -> Sequence[History]:
        observations, traces = join(self._batches), self._traces
        transformed = np.concatenate([trace.values for trace in traces])
        candidates = np.hstack([(trace.regime, trace.rival) for trace in traces]).T
        probabilities = np.hstack([(t.probability, t.rival_probability) for t in traces]).T
        histories = []
        for stream, rows in rows_by_stream(observations).items():
            name = streams.names[stream]
            columns, transform, symbolic = subject(name)
            held_back, cycle = endings.get(name, Ending())
            values, seen = observations.values[rows], transformed[rows]
            # A cycle that was dropped before the end has still left its mark on what was seen.
            is_plain = transform == "none" and not (np.isfinite(values) & (values != seen)).any()
            history = History(
                name,
                list(columns),
                None if observations.times is None else observations.times[rows],
                values,
                transform,
                None if is_plain else seen,
                path_of(self._alerts[name], len(rows), candidates[rows, 0]),
                candidates[rows],
                probabilities[rows],
                self._alerts[name],
                self._refits[name],
                held_back,
                cycle,
                symbolic,
            )
            histories.append(history)
        return histories
