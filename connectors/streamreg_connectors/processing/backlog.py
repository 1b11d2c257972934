"""Records that have been read and not yet used, fed to a shard in slices that take little time.

The slices have no effect on the alerts. They let the caller commit, poll and stop in between.
"""

import time
from collections import deque

import numpy as np

from streamreg_connectors.processing.errors import NotYetError
from streamreg_connectors.processing.packed import Packed
from streamreg_connectors.processing.records import Records
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.shard import Shard
from streamreg_connectors.processing.status import Status

WORK_SECONDS = 0.5
"""How long a loop goes on feeding slices before it delivers their output."""
RETRY_SECONDS = 1.0
"""How soon records that could not be decoded yet are tried again."""
_SLICE_SECONDS = 0.25
_FIRST_BYTES, _MOST_BYTES = 1 << 10, 1 << 20
_RECORD_BYTES = 32
"""What a record counts for beside its value."""
_DOUBLING_SECONDS = 2.0
"""After a slow slice, the size doubles only in this much work. Refits come in bursts, and the
cheap records between two of them say nothing about the next."""


class Backlog:
    def __init__(self, shard: Shard, status: Status) -> None:
        self._shard, self._status = shard, status
        self.parts: deque[Records] = deque()
        self.waiting_for: str | None = None
        """The text of the `NotYetError` that holds up the first part."""
        self._retry_at = 0.0
        self._start_small()

    def _start_small(self) -> None:
        self._bytes = float(_FIRST_BYTES)
        config = self._status.settings.config_for(self._shard.source.topic)
        self._is_wary = any(config.settings(each).model for each in (None, *config.overrides))

    def follow_settings(self, settings: ServiceSettings) -> bool:
        """Whether they are new."""
        if has_changed := self._shard.follow_settings(settings):
            self._start_small()
        return has_changed

    @property
    def end(self) -> int:
        """The offset at which reading goes on."""
        return self.parts[-1].end if self.parts else self._shard.position

    @property
    def ready(self) -> bool:
        return bool(self.parts) and time.monotonic() >= self._retry_at

    def feed(self) -> None:
        """One slice. It stops at the end of a replay, which a snapshot may have to follow."""
        shard, first = self._shard, self.parts[0]
        part, size = self._cut(first)
        started = time.monotonic()
        try:
            if shard.live:
                shard.feed(part)
            else:
                shard.replay(part)
        except NotYetError as error:
            self.waiting_for, self._retry_at = str(error), time.monotonic() + RETRY_SECONDS
            self._status.warn("waiting", "%s is held up: %s", shard.source, error)
        else:
            self.waiting_for = None
            self._resize(size, time.monotonic() - started, is_full=part is not first)
        if shard.position >= first.end:
            self.parts.popleft()
        else:
            self.parts[0] = first.split(shard.position)[1]

    def _cut(self, records: Records) -> tuple[Records, int]:
        """As many as fit in a slice, but at least one; and their size."""
        lengths = Packed.of(records.values[: int(self._bytes) // _RECORD_BYTES + 1]).lengths
        sizes = np.cumsum(lengths + _RECORD_BYTES)
        if len(records) <= 1 or sizes[-1] <= self._bytes:
            return records, int(sizes[-1:].sum())
        count = max(int(np.searchsorted(sizes, self._bytes, "right")), 1)
        return records.split(int(records.offsets[count]))[0], int(sizes[count - 1])

    def _resize(self, size: int, seconds: float, is_full: bool) -> None:
        if seconds > _SLICE_SECONDS:
            # By no more than 8, since a pause of the whole process looks the same.
            self._bytes = min(self._bytes, size * max(_SLICE_SECONDS / seconds, 1 / 8))
            self._is_wary = True
        elif is_full:
            growth = 2 ** (seconds / _DOUBLING_SECONDS) if self._is_wary else 2
            self._bytes = min(self._bytes * growth, _MOST_BYTES)
