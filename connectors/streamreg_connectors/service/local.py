"""The service without a broker: JSON Lines in, alerts on standard output, state in a directory."""

import logging
import sys
import threading
import time
from contextlib import closing

from streamreg_connectors.processing.backlog import WORK_SECONDS, Backlog
from streamreg_connectors.processing.errors import DamagedStateError
from streamreg_connectors.processing.records import Source, alert_to_json
from streamreg_connectors.processing.saved import Saved
from streamreg_connectors.processing.shard import Shard
from streamreg_connectors.processing.status import Status
from streamreg_connectors.processing.trail import Mark
from streamreg_connectors.processing.upgrade import Deliveries
from streamreg_connectors.service.directory import Position, StateDirectory
from streamreg_connectors.service.lines import Lines

log = logging.getLogger(__name__)

SOURCE = Source("input", 0)
_HELD_UP_SECONDS = 0.1


def run_local(status: Status, stop: threading.Event) -> None:
    """Run until `stop` is set or a pipe ends."""
    settings = status.settings
    with (
        closing(Lines(settings.input, settings.messages.max_bytes)) as lines,
        closing(StateDirectory(settings.state.directory)) as directory,
    ):
        origin = settings.input or "standard input"
        log.info("no broker is set: reading %s, with state in %s", origin, directory.path)
        shard, backlog = _resume(status, lines, directory)
        with closing(shard):
            status.connected = status.joined = True
            _follow(status, stop, lines, directory, shard, backlog)


def _follow(
    status: Status,
    stop: threading.Event,
    lines: Lines,
    directory: StateDirectory,
    shard: Shard,
    backlog: Backlog,
) -> None:
    saved_position = marked = shard.position

    def mark() -> None:
        nonlocal marked
        marked = shard.position
        raised = shard.trail.up_to(marked)
        directory.write_position(Position(marked, lines.fingerprint(marked), raised=raised))

    def deliver() -> None:
        alerts, letters = shard.pending.alerts, shard.pending.dead_letters
        # Even without output, one mark past the snapshot shows the next run what a crash lost.
        if alerts or letters or (shard.live and marked == saved_position < shard.position):
            directory.add_dead_letters(b"".join(each.to_json(SOURCE) + b"\n" for each in letters))
            sys.stdout.buffer.writelines(alert_to_json(each, SOURCE) + b"\n" for each in alerts)
            sys.stdout.buffer.flush()
            mark()
        shard.settle()

    def save() -> None:
        nonlocal saved_position
        directory.write_snapshot(shard.snapshot(lines.fingerprint(shard.position)))
        shard.trail.forget(shard.position)
        mark()
        saved_position = shard.position
        status.counts["snapshots"] += 1

    while not stop.is_set() and (backlog.parts or not lines.ended):
        status.restoring = int(not shard.live)
        status.come_round()
        # Alerts go out first: a crash in between then repeats them, and does not lose them.
        deliver()
        if shard.live and (
            shard.forked or (shard.snapshot_due and shard.position != saved_position)
        ):
            save()
        if backlog.parts:
            if not backlog.ready:
                stop.wait(_HELD_UP_SECONDS)
        elif lines.reopen_if_replaced():
            log.warning("the input was rotated or truncated: reading it from its start")
            shard.jump(0, replaced=True)
        elif (records := lines.read()) is not None:
            backlog.parts.append(records)
        deadline = time.monotonic() + WORK_SECONDS
        # A fork is saved before the rest, whose alerts the old snapshot would not give again.
        while backlog.ready and time.monotonic() < deadline and not (shard.live and shard.forked):
            backlog.feed()
        status.waiting_for = backlog.waiting_for
    deliver()
    if shard.live:
        unused = backlog.parts[0] if backlog.parts and not lines.replayable else None
        directory.write_unused(shard.position, unused)
        save()
        log.info("saved %d streams in %s", len(shard.pipeline), directory.path)


def _resume(status: Status, lines: Lines, directory: StateDirectory) -> tuple[Shard, Backlog]:
    saved, position = _load(status, directory)
    start = saved.header.offset if saved else 0
    if saved and not lines.holds(start, saved.header.log_id):
        log.warning("the input is not the one read before: reading it from its start")
        start = 0
    delivered, marks = start, tuple[Mark, ...]()
    crashed = saved and position and position.offset > saved.header.offset
    if lines.replayable and position and lines.holds(position.offset, position.log_id):
        delivered = max(start, position.offset)
        marks = position.raised if start < delivered else ()
    elif position and position.offset > (saved.header.offset if saved else 0):
        status.report_loss(
            "input_gone",
            "the last run ended abruptly, and its input since the snapshot cannot be read again",
            "the streams go on without it",
        )
    unused = None
    try:
        if saved and not (crashed or lines.replayable):
            unused = directory.read_unused(start)
    except DamagedStateError as error:
        remedy = "the streams go on without the lines that it held"
        status.report_loss("input_gone", f"{directory.path}: {error}", remedy)
    lines.seek(start if unused is None else unused.end)
    # What was printed cannot be read back.
    deliveries = Deliveries() if crashed or start < delivered else None
    shard = Shard(SOURCE, status, saved, start, delivered, deliveries, marks)
    backlog = Backlog(shard, status)
    if unused is not None:
        backlog.parts.append(unused)
    return shard, backlog


def _load(status: Status, directory: StateDirectory) -> tuple[Saved | None, Position | None]:
    remedy = "the streams are rebuilt from the input file, or start afresh without one"
    try:
        position = directory.read_position()
    except DamagedStateError as error:
        problem = f"{directory.path}: {error}"
        status.report_loss("snapshot_damaged", problem, "alerts since the snapshot may repeat")
        position = None
    try:
        saved = directory.read_snapshot()
    except DamagedStateError as error:
        status.report_loss("snapshot_damaged", f"{directory.path}: {error}", remedy)
        directory.set_snapshot_aside()
        return None, position
    if position and not saved:
        status.report_loss("snapshot_missing", f"{directory.path}: the snapshot is missing", remedy)
    return saved, position
