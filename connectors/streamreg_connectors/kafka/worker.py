"""The loop of one connection to Kafka. The order of commits is written down here.

1. A poll's records join their partition's backlog, once the topic is known to be the same one.
2. The partitions take turns to use a slice each. Alerts and dead letters stay pending.
3. One transaction writes what is pending, the offsets it came from, and the next chunks of any
   snapshot. It names the member's generation, so the broker refuses it from a stale worker.
4. Whenever the generation changes, each partition is kept only if the group's checkpoint is still
   the one that this worker knows. Otherwise it is loaded again and replayed, muted.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator

from streamreg_connectors.kafka.claim import Claim
from streamreg_connectors.kafka.client import Consumer, Membership, OutOfRangeError, Producer
from streamreg_connectors.kafka.cluster import Cluster
from streamreg_connectors.kafka.commits import Committer
from streamreg_connectors.kafka.holdings import Holdings
from streamreg_connectors.kafka.intake import TRANSACTION_MESSAGES, Intake, gather
from streamreg_connectors.kafka.topics import TopicsChangedError
from streamreg_connectors.processing.backlog import WORK_SECONDS
from streamreg_connectors.processing.records import Source

log = logging.getLogger(__name__)

_LOAD_SECONDS = 0.1
"""How long a restore may keep the live partitions waiting, between two polls."""
_IDLE_POLL_SECONDS = 0.2
_BUSY_POLL_SECONDS = 0.002
_CONFIRMED_SECONDS = 0.5
"""A commit this soon after a look at the topics needs no other. The look only spares it from
waiting for a deleted topic, unless topics have no ids: then it would hide the deletion."""


class Worker:
    """`rescue` is called if a failure is about to cost it partitions. It must not raise."""

    def __init__(
        self, holdings: Holdings, cluster: Cluster, producer: Producer, rescue: Callable[[], None]
    ) -> None:
        self._holdings, self._cluster, self._rescue = holdings, cluster, rescue
        self._status, self._claims = holdings.status, holdings.claims
        self._committer = Committer(holdings, cluster, producer)
        self._membership: Membership | None = None
        """The one under which the claims were last checked."""
        self._intake: Intake | None = None
        """Of that membership."""
        self._turns: deque[Claim] = deque()
        self._loading: tuple[Claim, Iterator[None]] | None = None
        self._confirmed_at = 0.0
        self.failure: Exception | None = None
        """Set from a callback or another thread, and raised by the next step."""

    def step(self, consumer: Consumer) -> None:
        status, claims = self._status, self._claims.values()
        status.come_round()
        if not (self._intake and self._intake.may_wait):
            self._poll(consumer)
        if self._intake:
            self._work()
        if self._intake:
            self._load_some()
        status.joined = self._intake is not None
        status.restoring = sum(not claim.live for claim in claims)
        reasons = (claim.backlog.waiting_for for claim in claims if claim.backlog)
        status.waiting_for = next(filter(None, reasons), None)

    def _poll(self, consumer: Consumer) -> None:
        has_rested = False
        if self._intake:
            self._intake.steer()
            if (seconds := self._poll_seconds()) > _BUSY_POLL_SECONDS:
                has_rested = self._intake.rest(seconds)
        try:
            polled = gather(consumer, self._poll_seconds(), has_rested)
        except OutOfRangeError as error:
            bounds = {claim: self._cluster.bounds(source) for source, claim in self._claims.items()}
            self._confirm()
            log.warning("a partition's log no longer holds the offset to read: %s", error)
            for claim, (first, end) in bounds.items():
                claim.check_bounds(first, end)
            self._intake, polled = None, {}
        if self.failure:
            raise self.failure

        membership = consumer.membership()
        if self._intake is None or membership != self._membership:
            # What was polled may be from before or after the change. It is read again.
            self._intake = None
            if membership is not None:
                self._reconcile(consumer, membership)
        else:
            self._intake.note_lag(polled)
            ends = self._intake.look_ahead(polled, may_read=self._loading is None)
            if polled or ends:
                self._confirm({source.topic for source in (*polled, *ends)})
                self._intake.take(polled, ends)

    def _poll_seconds(self) -> float:
        claims = self._claims.values() if self._intake else ()
        if any(c.backlog is None or c.backlog.ready or c.saving for c in claims):
            return _BUSY_POLL_SECONDS
        if any(claim.waiting for claim in claims):
            return min(max(self._committer.seconds_to_go(), _BUSY_POLL_SECONDS), _IDLE_POLL_SECONDS)
        return _IDLE_POLL_SECONDS

    def _confirm(self, names: Collection[str] = ()) -> None:
        """Raise if one of these topics, or of all, is not the one that it was.

        The clients would go on at the old offset in a new topic, so this follows every read.
        """
        self._cluster.topics.confirm(names)
        self._status.added_partitions |= self._cluster.topics.added
        # Where topics have no ids, the sign is that the group's offsets went with the old one.
        witnesses = {
            source.topic: source
            for source, claim in self._claims.items()
            if claim.committed and not claim.log_id and (source.topic in names or not names)
        }.values()
        if witnesses and (gone := set(witnesses) - self._cluster.committed(witnesses).keys()):
            raise TopicsChangedError({source.topic for source in gone})
        self._confirmed_at = time.monotonic()

    def _work(self) -> None:
        claims, turns = self._claims.values(), self._turns
        for claim in claims:
            if claim.backlog:
                claim.backlog.follow_settings(self._status.settings)
        deadline, passed = time.monotonic() + WORK_SECONDS, 0
        waiting = sum(claim.waiting for claim in claims)
        while passed < len(turns) and time.monotonic() < deadline:
            if waiting >= TRANSACTION_MESSAGES:
                break
            claim, passed = turns[0], passed + 1
            turns.rotate(-1)
            if claim.backlog and claim.backlog.ready:
                before = claim.waiting
                claim.backlog.feed()
                waiting, passed = waiting + claim.waiting - before, 0
        is_far_behind = bool(self._intake and self._intake.is_far_behind)
        if self._committer.is_due(claims, is_far_behind) or waiting >= TRANSACTION_MESSAGES:
            has_ids = all(claim.log_id for claim in claims)
            if not has_ids or time.monotonic() - self._confirmed_at > _CONFIRMED_SECONDS:
                self._confirm()
            if not self._committer.commit(claims, self._membership):
                self._intake = None

    def _reconcile(self, consumer: Consumer, membership: Membership) -> None:
        holdings = self._holdings
        # A static member is handed its old partitions, also those of a topic that has shrunk.
        assigned = set(filter(self._cluster.topics.has_partition, consumer.assignment()))
        holdings.last_membership = membership
        committed = self._cluster.committed(assigned)
        self._confirm()
        self._drop(self._claims.keys() - assigned)
        for source in sorted(assigned):
            checkpoint = committed.get(source)
            if source in self._claims and self._claims[source].committed != checkpoint:
                log.info("%s: its checkpoint has moved, so its state is loaded again", source)
                self._drop([source])
            if source not in self._claims:
                claim = Claim(source, checkpoint, self._status, holdings.name, self._cluster)
                self._claims[source] = claim
            consumer.pause(source)
        self._membership, self._intake = membership, Intake(consumer, self._cluster, self._claims)
        self._turns = deque(self._claims.values())
        log.info("assigned: %s", ", ".join(map(str, sorted(assigned))) or "nothing")

    def _drop(self, sources: Collection[Source]) -> None:
        if self._loading and self._loading[0].source in sources:
            self._loading = None
        self._holdings.drop(sources)

    def _load_some(self) -> None:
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

    def on_revoke(self, sources: set[Source], membership: Membership | None) -> None:
        """Save the partitions for their next owner, who would otherwise replay them."""
        self._intake = None
        try:
            if sources & self._claims.keys():
                self._save(sources, membership)
        except Exception as error:
            self.failure = error
            self._rescue()
        self._drop(sources)

    def _save(self, sources: set[Source], membership: Membership | None) -> None:
        # Heartbeats may be held up meanwhile.
        session = self._status.settings.kafka.session_timeout.total_seconds()
        deadline = time.monotonic() + session / 2
        self._confirm()
        if membership is not None:
            self._holdings.last_membership = membership
            committed = self._cluster.committed(sources)
            claims = [
                claim
                for source, claim in self._claims.items()
                if source in sources and claim.committed == committed.get(source)
            ]
            self._committer.hand_over(claims, membership, deadline)

    def leave(self) -> None:
        """Commit and save everything that has been used."""
        if self._claims and self._status.connected:
            self._confirm()
        if self._intake is None:
            return
        self._intake.pass_markers()
        self._committer.hand_over(self._claims.values(), self._membership, float("inf"))
