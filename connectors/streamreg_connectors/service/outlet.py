"""Where a source's output goes when there is no broker: standard output and a state directory."""

import sys
from collections.abc import Callable

from streamreg_connectors.processing.errors import DamagedStateError
from streamreg_connectors.processing.records import alert_to_json
from streamreg_connectors.processing.saved import Saved
from streamreg_connectors.processing.shard import Shard
from streamreg_connectors.processing.status import Status
from streamreg_connectors.service.directory import Position, StateDirectory


class Outlet:
    """`log_id` tells the input that an offset belongs to from any other."""

    def __init__(
        self, shard: Shard, status: Status, directory: StateDirectory, log_id: Callable[[int], str]
    ) -> None:
        self._shard, self._status, self._directory, self._log_id = shard, status, directory, log_id
        self._saved = self._marked = shard.position

    def deliver(self) -> None:
        """Alerts go out before they are marked: a crash in between repeats them, and loses none."""
        shard, source = self._shard, self._shard.source
        alerts, letters = shard.pending.alerts, shard.pending.dead_letters
        # Even without output, one mark past the snapshot shows the next run what a crash lost.
        if alerts or letters or (shard.live and self._marked <= self._saved < shard.position):
            lines = b"".join(each.to_json(source) + b"\n" for each in letters)
            self._directory.add_dead_letters(lines)
            sys.stdout.buffer.writelines(alert_to_json(each, source) + b"\n" for each in alerts)
            sys.stdout.buffer.flush()
            self._mark()
        shard.settle()

    def _mark(self) -> None:
        offset = self._marked = self._shard.position
        raised = self._shard.trail.up_to(offset)
        self._directory.write_position(Position(offset, self._log_id(offset), raised=raised))

    @property
    def must_save(self) -> bool:
        shard = self._shard
        return shard.forked or (shard.snapshot_due and shard.position != self._saved)

    def save(self) -> None:
        shard = self._shard
        self._directory.write_snapshot(shard.snapshot(self._log_id(shard.position)))
        shard.trail.forget(shard.position)
        if shard.live:  # Or else the mark is still ahead.
            self._mark()
        self._saved = shard.position
        self._status.counts["snapshots"] += 1


def load_state(
    status: Status, directory: StateDirectory, remedy: str
) -> tuple[Saved | None, Position | None]:
    """`remedy` says what becomes of the streams if their snapshot is gone."""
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
