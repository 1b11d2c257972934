"""`streamreg detect`: rows go to the detector, and its alerts to standard output."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from streamreg.errors import InputError
from streamreg.live.alert import Alert
from streamreg.live.config import Config
from streamreg_connectors.cli import summary, terminal
from streamreg_connectors.cli.alerts import AlertPrinter
from streamreg_connectors.cli.feeding import Feeder, SavedStart
from streamreg_connectors.cli.inputs import FileInput, Input
from streamreg_connectors.cli.options import OutputOptions
from streamreg_connectors.cli.paths import check_writable, display_name, opened
from streamreg_connectors.cli.patterns import Patterns
from streamreg_connectors.cli.recording import Recording
from streamreg_connectors.cli.terminal import Commentary
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.order import ParsedRows
from streamreg_connectors.files.reader import Reader
from streamreg_connectors.files.table import clean, listed
from streamreg_connectors.report.clock import TimeWriter
from streamreg_connectors.report.history import History


def detect_in_file(
    path: str,
    reading: ReadOptions,
    config: Config,
    output: OutputOptions,
    start: SavedStart | None = None,
    *,
    title: str | None = None,
) -> Sequence[History]:
    check_writable("--report", output.report, [path])
    commentary, patterns = Commentary(output.quiet), Patterns(_with_clean_patterns(config))
    reading = replace(_suited(reading, config, start), ignores=patterns.ignores)
    with opened(path) as source:
        reader = Reader(source, reading, commentary.note, commentary.status)
        input = FileInput(path, reader, reading.joint, patterns, source.size is not None)
        histories = run_detect(input, output, commentary, start, title)
    if shortage := input.shortage(has_model=start is not None):
        terminal.warn(f"{display_name(path)}: {shortage}")
    return histories


def run_detect(
    input: Input,
    output: OutputOptions,
    commentary: Commentary,
    start: SavedStart | None,
    title: str | None = None,
) -> Sequence[History]:
    """Print the alerts. With a `title` or a report, also give each stream's history."""
    recording = Recording() if output.report or title else None
    patterns, clock = input.patterns, TimeWriter()
    printer = AlertPrinter(output.format, input, clock, with_regimes=bool(title))
    warn_at = time.monotonic() + input.patience

    def feed(detector: int, batch: ParsedRows) -> list[Alert]:
        if time.monotonic() >= warn_at:
            patterns.warn_of_unmatched()
        clock.see(batch.times, input.zoned)
        return feeder.feed(detector, batch)

    with Feeder(input, start, recording, commentary) as feeder:
        try:
            for alerts in input.alerts(feed):
                printer.print(alerts)
        finally:
            printer.flush()
        stats = [detector.stats() for detector in feeder.detectors]
        ended = summary.endings(feeder.detectors) if recording or not output.quiet else {}
    if not input.names:
        ignored = listed(sorted(patterns.ignored))
        raise InputError(f"every stream is ignored: {ignored}; narrow the patterns")
    patterns.warn_of_unmatched()
    for note in summary.cycle_notes(ended):
        commentary.note(note)
    if printer.has_shortened:
        commentary.note("the list is shortened; --format wide has every alert")
    has_evicted, told = any(each.evicted for each in stats), sum(each.alerts for each in stats)
    # A stream's own count leaves out what was told later, but goes when the stream is evicted.
    held = sum(each.held_back for each in (stats if has_evicted else ended.values()))
    ignoring = len(patterns.ignored.difference(input.names))
    commentary.note(summary.totals(len(input.names), feeder.rows, told, held, ignoring))
    histories = [] if recording is None else recording.histories(input, ended, has_evicted)
    if output.report:
        from streamreg_connectors.report.page import render

        title = title or input.title
        page = render(title, histories, live=True, zoned=input.zoned, ignored=ignoring)
        Path(output.report).write_text(page, "utf-8")
        commentary.note(f"wrote {output.report}")
    return histories


def _with_clean_patterns(config: Config) -> Config:
    """A pattern with a no-break space must match the name that the reader has cleaned of it."""

    overrides = {
        clean(pattern): each | {"ignore": tuple(map(clean, config.settings(pattern).ignore))}
        if "ignore" in each
        else each
        for pattern, each in config.overrides.items()
    }
    ignore = tuple(map(clean, config.ignore))
    return config.model_copy(update={"ignore": ignore, "overrides": overrides})


def _suited(reading: ReadOptions, config: Config, start: SavedStart | None) -> ReadOptions:
    """Tell the reader of the transform and a saved model's columns.

    Let it take words where the model is categorical.
    """
    reading = replace(reading, transform=config.transform)
    if start is not None:
        reading = replace(reading, names=start.model.names)
    model = start.model if start else config.model
    if model is None or model.family != "categorical":
        return reading
    labels = getattr(start.model.emission, "labels", None) if start else None
    return replace(reading, symbols=tuple(map(str, labels or ())))
