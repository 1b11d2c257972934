"""The loop of one connection to Kafka. The order of commits is written down here.

1. A poll's records go through their partition's shard. Alerts and dead letters stay pending.
2. One transaction writes what is pending, the offsets it came from, and the next chunks of any
   snapshot. It names the member's generation, so the broker refuses it from a stale worker.
3. Whenever the generation changes, each partition is kept only if the group's checkpoint is still
   the one that this worker knows. Otherwise it is loaded again and replayed, muted.
"""

import logging
import time
from collections.abc import Collection, Iterator

from streamreg_connectors.kafka import client
from streamreg_connectors.kafka.claim import Claim
from streamreg_connectors.kafka.client import Consumer, Membership, Producer
from streamreg_connectors.kafka.cluster import Cluster
from streamreg_connectors.processing.records import Records, Source
from streamreg_connectors.processing.status import Status

log = logging.getLogger(__name__)

QUIET_COMMIT_SECONDS = 1.0
"""How often offsets are committed while there is nothing to deliver."""
UPLOAD_BYTES = 4 << 20
"""Snapshot bytes in one transaction: few enough that the alerts beside them are not held up."""
TRANSACTION_MESSAGES = 5000
"""Commit once this many wait: a flood of dead letters in one transaction would always time out."""
_LOAD_SECONDS = 0.1
"""How long a restore may keep the live partitions waiting, between two polls."""
_IDLE_POLL_SECONDS = 0.2
_BUSY_POLL_SECONDS = 0.002


class Worker:
    """`claims` outlives it, so that a new connection need not restore what is still good."""

    def __init__(
        self,
        status: Status,
        name: str,
        claims: dict[Source, Claim],
        cluster: Cluster,
        producer: Producer,
    ) -> None:
        self._status, self._name, self._claims = status, name, claims
        self._cluster, self._producer = cluster, producer
        self._settings = status.settings.kafka
        self._membership: Membership | None = None
        """The one under which the claims were last checked."""
        self._loading: tuple[Claim, Iterator[None]] | None = None
        self._committed_at = 0.0
        self._failure: Exception | None = None
        self.read_to: dict[Source, int] = {}
        """The consumer's own positions when it last ran dry."""

    def step(self, consumer: Consumer) -> None:
        self._status.come_round()
        try:
            polled = consumer.poll(self._poll_seconds())
        except client.OutOfRangeError as error:
            log.warning("a partition's log no longer holds the offset to read: %s", error)
            for claim in self._claims.values():
                claim.check_bounds(*self._cluster.bounds(claim.source))
            self._membership, polled = None, {}
        if self._failure:
            raise self._failure

        membership = consumer.membership()
        if membership is None or membership != self._membership:
            # What was polled may be from before or after the change. It is read again.
            self._membership = None
            if membership is not None:
                self._reconcile(consumer, membership)
        else:
            if not polled:
                self.read_to = consumer.positions()
            self._feed(polled)
            self._load_some(consumer)
        self._status.joined = self._membership is not None
        self._status.restoring = sum(not claim.live for claim in self._claims.values())

    def _feed(self, polled: dict[Source, Records]) -> None:
        claims = list(self._claims.values())
        for source, records in polled.items():
            if (shard := self._claims[source].shard) is None:
                continue
            for part in records.slices(TRANSACTION_MESSAGES):
                shard.feed(part)
                while sum(claim.waiting for claim in claims) >= TRANSACTION_MESSAGES:
                    if not self._commit(claims, self._membership):
                        return  # The rest is read again.
        self._commit_if_due(claims)

    def _poll_seconds(self) -> float:
        claims = self._claims.values() if self._membership else ()
        if any(claim.shard is None or claim.saving for claim in claims):
            return _BUSY_POLL_SECONDS
        if any(claim.waiting for claim in claims):
            due = self._committed_at + self._settings.commit_interval.total_seconds()
            return min(max(due - time.monotonic(), _BUSY_POLL_SECONDS), _IDLE_POLL_SECONDS)
        return _IDLE_POLL_SECONDS

    def _reconcile(self, consumer: Consumer, membership: Membership) -> None:
        assigned = consumer.assignment()
        self._drop(self._claims.keys() - assigned)
        committed = self._cluster.committed(assigned)
        for source in sorted(assigned):
            if source in self._claims and self._claims[source].committed != committed.get(source):
                log.info("%s: its checkpoint has moved, so its state is loaded again", source)
                self._drop([source])
            if source not in self._claims:
                claim = Claim(source, committed.get(source), self._status, self._name)
                self._claims[source] = claim
            if shard := self._claims[source].shard:
                consumer.read_from(source, shard.position)
            else:
                consumer.pause(source)
        self._membership, self.read_to = membership, {}
        log.info("assigned: %s", ", ".join(map(str, sorted(assigned))) or "nothing")

    def _drop(self, sources: Collection[Source]) -> None:
        for source in sources:
            if self._loading and self._loading[0].source == source:
                self._loading = None
            if claim := self._claims.pop(source, None):
                claim.close()

    def _load_some(self, consumer: Consumer) -> None:
        if self._loading is None:
            waiting = next((claim for claim in self._claims.values() if not claim.shard), None)
            if waiting is None:
                return
            self._loading = waiting, waiting.load(self._cluster)
        claim, steps = self._loading
        deadline = time.monotonic() + _LOAD_SECONDS
        for _ in steps:
            if time.monotonic() > deadline:
                break
        if claim.shard:
            self._loading = None
            consumer.read_from(claim.source, claim.shard.position)

    def _commit_if_due(self, claims: list[Claim]) -> None:
        for claim in claims:
            # One scheduled snapshot at a time, because each is a second copy of a partition.
            if claim.shard and claim.shard.snapshot_due and not any(c.upload for c in claims):
                claim.snapshot_if_stale(self._cluster)
        waited = time.monotonic() - self._committed_at
        if (
            any(claim.saving for claim in claims)
            or (waited >= QUIET_COMMIT_SECONDS and any(claim.has_progress for claim in claims))
            or (
                waited >= self._settings.commit_interval.total_seconds()
                and any(claim.waiting for claim in claims)
            )
        ):
            self._commit(claims, self._membership)

    def _commit(self, claims: list[Claim], membership: Membership) -> bool:
        """Whether it went through. If not, all stays pending until the claims are checked."""
        staged, budget = {}, UPLOAD_BYTES
        for claim in claims:
            if claim.has_progress or claim.waiting or claim.saving:
                staged[claim] = claim.stage(self._cluster, budget)
                budget -= sum(len(message.value or b"") for message in staged[claim].messages)
        if not staged:
            return True
        messages = [message for part in staged.values() for message in part.messages]
        checkpoints = {claim.source: part.checkpoint for claim, part in staged.items()}
        try:
            self._producer.commit(messages, checkpoints, membership)
        except (client.AbortedError, client.UnavailableError) as error:
            self._status.counts["failed_transactions"] += 1
            self._membership = None
            if isinstance(error, client.UnavailableError):
                raise
            log.info("a rebalance overtook a transaction, which will be tried again")
            return False
        for claim, part in staged.items():
            claim.settle(part)
        self._committed_at = time.monotonic()
        return True

    def on_revoke(self, sources: set[Source], membership: Membership | None) -> None:
        """Save the partitions for their next owner, who would otherwise replay them."""
        try:
            if membership is not None:
                # Heartbeats may be held up meanwhile.
                deadline = time.monotonic() + self._settings.session_timeout.total_seconds() / 2
                committed = self._cluster.committed(sources)
                claims = [
                    claim
                    for source, claim in self._claims.items()
                    if source in sources and claim.committed == committed.get(source)
                ]
                self._hand_over(claims, membership, deadline)
        except Exception as error:
            self._failure = error
        self._drop(sources)
        self._membership = None

    def leave(self) -> None:
        """Commit and save everything."""
        if self._membership is not None:
            self._hand_over(list(self._claims.values()), self._membership, float("inf"))

    def _hand_over(self, claims: list[Claim], membership: Membership, deadline: float) -> None:
        for claim in claims:
            while time.monotonic() < deadline:
                self._status.last_loop = time.time()
                if not self._commit([claim], membership):
                    return
                # The alerts go first. An upload that was under way is behind, so another follows.
                claim.snapshot_if_stale(self._cluster)
                if not claim.upload:
                    break
            else:
                log.info("%s: no time to save it; its next owner will replay", claim.source)
                return
