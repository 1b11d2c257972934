"""The service without a broker: JSON Lines in, alerts on standard output, state in a directory."""

import logging
import threading
import time
from contextlib import closing

from streamreg_connectors.processing.backlog import WORK_SECONDS, Backlog
from streamreg_connectors.processing.errors import DamagedStateError
from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.shard import Shard
from streamreg_connectors.processing.status import Status
from streamreg_connectors.processing.trail import Mark
from streamreg_connectors.processing.upgrade import Deliveries
from streamreg_connectors.service.directory import StateDirectory
from streamreg_connectors.service.lines import LineReader
from streamreg_connectors.service.outlet import Outlet, load_state

log = logging.getLogger(__name__)

SOURCE = Source("input", 0)
_HELD_UP_SECONDS = 0.1


def run_local(status: Status, stop: threading.Event) -> None:
    """Run until `stop` is set or a pipe ends."""
    settings = status.settings
    with (
        closing(LineReader(settings.input, settings.messages.max_bytes)) as lines,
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
    lines: LineReader,
    directory: StateDirectory,
    shard: Shard,
    backlog: Backlog,
) -> None:
    outlet = Outlet(shard, status, directory, lines.fingerprint)
    while not stop.is_set() and (backlog.parts or not lines.ended):
        status.restoring = int(not shard.live)
        status.come_round()
        outlet.deliver()
        if backlog.follow_settings(status.settings):
            lines.max_bytes = status.settings.messages.max_bytes
        if shard.live and outlet.must_save:
            outlet.save()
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
    status.desk.sweep()  # Or a return that no alert tells would wait for the next start.
    outlet.deliver()
    if shard.live:
        unused = backlog.parts[0] if backlog.parts and not lines.replayable else None
        directory.write_unused(shard.position, unused)
        outlet.save()
        log.info("saved %d streams in %s", len(shard.pipeline), directory.path)


def _resume(status: Status, lines: LineReader, directory: StateDirectory) -> tuple[Shard, Backlog]:
    remedy = "the streams are rebuilt from the input file, or start afresh without one"
    saved, position = load_state(status, directory, remedy)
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
    if status.settings.past == "learn" and not (saved or position):
        delivered = lines.whole_bytes()
        if not lines.replayable:
            log.warning("`past` cannot tell where a pipe's past ends: set pages.max_age instead")
    shard = Shard(SOURCE, status, saved, start, delivered, deliveries, marks)
    backlog = Backlog(shard, status)
    if unused is not None:
        backlog.parts.append(unused)
    return shard, backlog
