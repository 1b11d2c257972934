"""`streamreg detect`: rows from a file go to the detector, and its alerts to standard output."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamreg.errors import InputError
from streamreg.live.alert import Alert, Time
from streamreg.live.config import Config
from streamreg.live.intake.batch import Local
from streamreg_connectors.cli.alerts import AlertPrinter
from streamreg_connectors.cli.options import OutputOptions
from streamreg_connectors.cli.paths import check_writable, display_name, opened
from streamreg_connectors.cli.recording import Recording
from streamreg_connectors.cli.terminal import Commentary
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.order import Batch
from streamreg_connectors.files.reader import Reader
from streamreg_connectors.files.streams import Streams
from streamreg_connectors.files.table import counted
from streamreg_connectors.report.history import History

if TYPE_CHECKING:
    from streamreg.live.detector import Detector
    from streamreg.models.model import Model


class Start(NamedTuple):
    """A saved model that every stream starts from."""

    model: "Model"
    pinned: bool


def run_detect(
    path: str,
    reading: ReadOptions,
    config: Config,
    output: OutputOptions,
    start: Start | None = None,
    *,
    title: str | None = None,
) -> Sequence[History]:
    """Print the alerts. With a `title` or a report, also give each stream's history."""
    check_writable("--report", output.report, [path])
    commentary = Commentary(output.quiet)
    recording = Recording() if output.report or title else None
    with opened(path) as source:
        reader = Reader(source, _suited(reading, config, start), commentary.note, commentary.status)
        streams = Streams(reader, reading.joint)
        # Only now, so that a file that cannot be read is refused without waiting for numba.
        from streamreg.live.detector import Detector
        from streamreg.live.state.registry import wants_guide
        from streamreg_connectors.cli.precompiling import refits_compiled_aside
        from streamreg_connectors.compiling import compile_notice

        with (
            compile_notice(commentary.note),
            refits_compiled_aside(needed=start is None and not wants_guide(config)),
            Detector(config) as detector,
        ):
            feeder = _Feeder(detector, streams.names, reader.unit, start, recording)
            printer, rows, total = None, 0, 0
            for batch in streams:
                printer = printer or AlertPrinter(output.format, streams.names, _is_daily(batch))
                alerts = feeder.feed(batch)
                printer.print(list(map(_in_utc, alerts)) if reader.zoned else alerts)
                rows, total = rows + len(batch.lines), total + len(alerts)
    totals = ((len(streams.names), "stream"), (rows, "observation"), (total, "alert"))
    commentary.note(", ".join(counted(*pair) for pair in totals))
    histories = [] if recording is None else recording.histories(streams, config)
    if output.report:
        from streamreg_connectors.report.page import render

        title = title or f"Regimes in {Path(display_name(path)).name}"
        page = render(title, histories, live=True, zoned=reader.zoned)
        Path(output.report).write_text(page, "utf-8")
        commentary.note(f"wrote {output.report}")
    return histories


def _suited(reading: ReadOptions, config: Config, start: Start | None) -> ReadOptions:
    """Tell the reader of the transform, and let it take words where the model is categorical."""
    reading = replace(reading, transform=config.transform)
    model = start.model if start else config.model
    if model is None or model.family != "categorical":
        return reading
    labels = getattr(start.model.emission, "labels", None) if start else None
    return replace(reading, symbols=tuple(map(str, labels or ())))


class _Feeder:
    """Hands batches to the detector, starting each new stream from the saved model if any."""

    def __init__(
        self,
        detector: "Detector",
        names: list[str],
        unit: str,
        start: Start | None,
        recording: Recording | None,
    ) -> None:
        self._detector, self._names, self._unit = detector, names, unit
        self._start, self._recording = start, recording

    def feed(self, batch: Batch) -> list[Alert]:
        assert batch.keys is not None
        keys: Any = self._names[0]
        if len(self._names) > 1:
            keys = list(map(self._names.__getitem__, batch.keys.tolist()))
        times = batch.times if batch.offsets is None else Local(batch.times, batch.offsets)
        arguments = (keys, batch.values, times)
        inputs = {"exog": batch.exog, "transition_exog": batch.transition_exog}
        try:
            if self._start is not None:
                self._add_streams(batch, self._start)
            if self._recording is None:
                return self._detector.update_many(*arguments, **inputs)
            trace = self._detector.trace(*arguments, **inputs)
        except InputError as error:
            if error.row is None:
                raise
            raise InputError(f"{self._unit} {batch.lines[error.row]:,}: {error}") from None
        self._recording.add(batch, trace)
        return trace.alerts

    def _add_streams(self, batch: Batch, start: Start) -> None:
        assert batch.keys is not None
        if batch.values.shape[1] != start.model.columns:
            raise InputError(
                f"the model is of {counted(start.model.columns, 'column')}, and the streams have "
                f"{batch.values.shape[1]}; see --value and --joint"
            )
        for stream in np.flatnonzero(np.bincount(batch.keys)).tolist():
            if self._names[stream] not in self._detector:
                self._detector.add_stream(self._names[stream], start.model, pinned=start.pinned)


def _is_daily(batch: Batch) -> bool:
    times = batch.times
    if times is None or times.dtype.kind != "M":
        return False
    return bool(((times == times.astype("datetime64[D]")) | np.isnat(times)).all())


def _in_utc(alert: Alert) -> Alert:
    """numpy's times have no zone, so the detector's have none either."""

    def zoned(time: Time | None) -> Time | None:
        return time.replace(tzinfo=UTC) if isinstance(time, datetime) else time

    return replace(alert, time=zoned(alert.time), change_time=zoned(alert.change_time))
