"""`streamreg detect`: rows from a file go to the detector, and its alerts to standard output."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from streamreg.errors import InputError
from streamreg.live.alert import Alert
from streamreg.live.config import Config
from streamreg.live.intake.batch import Local
from streamreg_connectors.cli import summary
from streamreg_connectors.cli.alerts import AlertPrinter
from streamreg_connectors.cli.options import OutputOptions
from streamreg_connectors.cli.paths import check_writable, display_name, opened
from streamreg_connectors.cli.patterns import Patterns
from streamreg_connectors.cli.recording import Recording
from streamreg_connectors.cli.terminal import Commentary
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.order import Batch
from streamreg_connectors.files.reader import Reader
from streamreg_connectors.files.streams import Streams
from streamreg_connectors.files.table import counted, listed
from streamreg_connectors.report.changes import Subject
from streamreg_connectors.report.clock import Clock
from streamreg_connectors.report.history import History

if TYPE_CHECKING:
    from streamreg.live.detector import Detector
    from streamreg.models.model import Model

# How long a pattern may wait for its key on a pipe: a few scrapes.
_SECONDS_FOR_KEYS = 300.0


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
    commentary, patterns = Commentary(output.quiet), Patterns(config)
    recording = Recording() if output.report or title else None
    reading = replace(_suited(reading, config, start), ignores=patterns.ignores)
    with opened(path) as source:
        reader = Reader(source, reading, commentary.note, commentary.status)
        streams, clock = Streams(reader, reading.joint), Clock()

        def subject(name: str) -> Subject:
            transform = patterns.settings(name).transform
            return Subject(streams.columns(name), transform, bool(reader.symbols))

        is_file = source.size is not None
        printer = AlertPrinter(
            output.format, streams, subject, clock, is_file=is_file, with_regimes=bool(title)
        )
        # More keys may come, and a pipe may never end.
        patience = 0.0 if not reader.keys else math.inf if is_file else _SECONDS_FOR_KEYS
        rows, warn_at = 0, time.monotonic() + patience
        with _detector(config, start, commentary) as detector:
            feeder = _Feeder(detector, streams.names, reader.unit, start, recording)
            try:
                for batch in streams:
                    if time.monotonic() >= warn_at:
                        patterns.warn_of_unmatched()
                    clock.see(batch.times, reader.zoned)
                    printer.print(feeder.feed(batch))
                    rows += len(batch.lines)
            finally:
                printer.flush()
            stats = detector.stats()
            ended = summary.endings(detector) if recording or not output.quiet else {}
        if not streams.names:
            ignored = listed(sorted(patterns.ignored))
            raise InputError(f"every stream is ignored: {ignored}; narrow the patterns")
    patterns.warn_of_unmatched()
    for note in summary.cycle_notes(ended):
        commentary.note(note)
    if printer.has_shortened:
        commentary.note("the list is shortened; --format wide has every alert")
    # A stream's own count leaves out what was told later, but goes when the stream is evicted.
    held = stats.held_back if stats.evicted else sum(each.held_back for each in ended.values())
    ignoring = len(patterns.ignored)
    commentary.note(summary.totals(len(streams.names), rows, stats.alerts, held, ignoring))
    histories = [] if recording is None else recording.histories(streams, subject, ended)
    if output.report:
        from streamreg_connectors.report.page import render

        title = title or f"Regimes in {Path(display_name(path)).name}"
        page = render(title, histories, live=True, zoned=reader.zoned, ignored=ignoring)
        Path(output.report).write_text(page, "utf-8")
        commentary.note(f"wrote {output.report}")
    return histories


@contextmanager
def _detector(config: Config, start: Start | None, commentary: Commentary) -> Iterator["Detector"]:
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
        yield detector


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
