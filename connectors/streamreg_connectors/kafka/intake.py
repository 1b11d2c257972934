"""Read from the consumer into each partition's backlog, and pause those that are behind."""

import time
from collections.abc import Iterator, Mapping
from itertools import pairwise, starmap

import numpy as np

from streamreg_connectors.kafka.claim import Claim
from streamreg_connectors.kafka.client import Consumer
from streamreg_connectors.kafka.cluster import Cluster
from streamreg_connectors.processing.records import Records, Source

TRANSACTION_MESSAGES = 5000
"""Commit once this many wait: a flood of dead letters in one transaction would always time out."""
POLL_SECONDS = 1.0
"""How long a backlog may put off the next poll. A pause throws away what was fetched ahead, so a
worker that clears its backlog in this time never pauses."""
_REST_SECONDS = 0.02
"""The least time between polls of a worker that keeps up. Polls and slices have fixed costs, which
would otherwise fill all its time, and take the processor from refits."""
_FETCH_SECONDS = 0.005
"""How long a second poll waits for a fetch that is under way."""
_FAR_RECORDS = 100_000
"""With so many left to read, alerts are late anyway, and it matters more to catch up."""
_POSITION_SECONDS = 0.5
_DOUBT_SECONDS = 1.0
"""How long a partition is quiet before the log is asked whether a stale position is right."""
_FULL_RECORDS, _GATHERED_RECORDS = 15_000, 30_000

Polled = Mapping[Source, list[Records]]


def gather(consumer: Consumer, timeout: float, has_rested: bool = False) -> Polled:
    """A poll, and more while they come back full, to share one look at the topics.

    kafka-python needs a second poll in two cases. After one that had to wait, it fetches nothing
    ahead until the next. And after a rest, it first gives what it fetched before the rest.
    """
    polled: dict[Source, list[Records]] = {}
    total = 0
    while True:
        before = total
        for source, records in consumer.poll(timeout).items():
            polled.setdefault(source, []).append(records)
            total += len(records)
        is_full = total - before >= _FULL_RECORDS
        if before >= _GATHERED_RECORDS or not (is_full or (has_rested and total)):
            return polled
        timeout, has_rested = 0 if is_full else _FETCH_SECONDS, False


class Intake:
    """For one assignment, all of which is paused to begin with."""

    def __init__(
        self, consumer: Consumer, cluster: Cluster, claims: Mapping[Source, Claim]
    ) -> None:
        self._consumer, self._cluster, self._claims = consumer, cluster, claims
        self._reading: set[Source] = set()
        self._stale: dict[Source, int | None] = {}
        """Each position just after a seek. librdkafka's can stay there until it reads past it."""
        self._quiet_since: dict[Source, float] = {}
        self._polled_at = self._positioned_at = 0.0
        self._unread = self._read = 0
        """How many records the last poll left in its partitions, and how many it gave."""

    @property
    def may_wait(self) -> bool:
        """Whether to work on the backlog of the last poll before the next."""
        backlogs = (self._claims[source].backlog for source in self._reading)
        is_recent = time.monotonic() - self._polled_at < POLL_SECONDS
        return is_recent and any(backlog and backlog.ready for backlog in backlogs)

    @property
    def is_far_behind(self) -> bool:
        return self._unread >= _FAR_RECORDS

    def rest(self, most: float) -> bool:
        """Let more records gather before the next poll. Returns whether it keeps up, and so may."""
        if keeps_up := 4 * self._unread < self._read:
            time.sleep(max(min(self._polled_at + _REST_SECONDS - time.monotonic(), most), 0))
        return keeps_up

    def note_lag(self, polled: Polled) -> None:
        ends = {source: polled[source][-1].end for source in polled.keys() & self._reading}
        self._unread = sum(max(self._consumer.log_end(each) - ends[each], 0) for each in ends)
        self._read = sum(len(records) for parts in polled.values() for records in parts)

    def steer(self) -> None:
        """Before a poll: read the partitions that have used all they had, and no others."""
        resumed = []
        for source, claim in self._claims.items():
            if claim.is_behind and source in self._reading:
                self._consumer.pause(source)
                self._reading.remove(source)
            elif claim.shard and not claim.is_behind and source not in self._reading:
                self._consumer.read_from(source, claim.shard.position)
                self._reading.add(source)
                resumed.append(source)
        if resumed:
            positions = self._consumer.positions()
            self._stale |= {source: positions.get(source) for source in resumed}
            self._quiet_since |= dict.fromkeys(resumed, time.monotonic())

    def look_ahead(self, polled: Polled, may_read: bool) -> dict[Source, int]:
        """Where the consumer has got to, in the partitions where that is past the last record.

        With `may_read`, the cluster's reader is free to settle a doubt.
        """
        self._polled_at = now = time.monotonic()
        self._quiet_since |= dict.fromkeys(polled, now)
        if polled and now - self._positioned_at < _POSITION_SECONDS:
            return {}
        self._positioned_at, ends = now, {}
        for source, position in self._consumer.positions().items():
            if source not in self._reading:
                continue
            backlog = self._claims[source].backlog
            assert backlog is not None
            end = polled[source][-1].end if source in polled else backlog.end
            if position <= end:
                continue
            if position != self._stale[source]:
                ends[source] = position
            elif may_read and now - self._quiet_since[source] > _DOUBT_SECONDS:
                self._quiet_since[source] = now
                if not self._cluster.has_records(source, end, position):
                    ends[source] = position
        return ends

    def take(self, polled: Polled, ends: Mapping[Source, int]) -> None:
        """Transaction markers and aborted records, up to `ends`, are passed like any other."""
        for source in list(self._reading):
            backlog = self._claims[source].backlog
            assert backlog is not None
            runs = [run for records in polled.get(source, ()) for run in _rising(records)]
            for run in runs:
                new = run.split(backlog.end)[1] if run.offsets[0] < backlog.end else run
                backlog.parts += new.slices(TRANSACTION_MESSAGES)
            if runs and runs[-1].end < backlog.end:
                self._consumer.pause(source)  # So that it seeks again.
                self._reading.remove(source)
            elif ends.get(source, 0) > backlog.end:
                backlog.parts.append(_nothing(ends[source]))

    def pass_markers(self) -> None:
        """At the end, so that the last commit is not left just short of a transaction marker."""
        for source, end in self.look_ahead({}, may_read=False).items():
            claim = self._claims[source]
            if claim.shard and not claim.is_behind:
                claim.shard.feed(_nothing(end))


def _rising(records: Records) -> Iterator[Records]:
    """Cut where offsets go back. After a seek, librdkafka may also read from the log's start."""
    offsets = records.offsets
    cuts = np.flatnonzero(offsets[1:] <= offsets[:-1]) + 1
    if not len(cuts):
        yield records
        return
    for rows in starmap(slice, pairwise([0, *cuts.tolist(), len(records)])):
        columns = records.timestamps[rows], records.keys[rows], records.values[rows]
        yield Records(offsets[rows], *columns, int(offsets[rows][-1]) + 1)


def _nothing(end: int) -> Records:
    return Records(np.empty(0, np.int64), np.empty(0), [], [], end)
