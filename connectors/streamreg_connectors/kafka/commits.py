"""The transactions of one connection: when they are due, and what goes into them."""

import logging
import time
from collections.abc import Collection

from streamreg_connectors.kafka.claim import Claim, Staged
from streamreg_connectors.kafka.client import AbortedError, Membership, Producer, UnavailableError
from streamreg_connectors.kafka.cluster import Cluster
from streamreg_connectors.kafka.holdings import Holdings
from streamreg_connectors.processing.backlog import WORK_SECONDS
from streamreg_connectors.processing.errors import SetupError

log = logging.getLogger(__name__)

QUIET_COMMIT_SECONDS = 1.0
"""How often offsets are committed while there is nothing to deliver."""
UPLOAD_BYTES = 4 << 20
"""Snapshot bytes in one transaction: few enough that the alerts beside them are not held up."""


class Committer:
    def __init__(self, holdings: Holdings, cluster: Cluster, producer: Producer) -> None:
        self._holdings, self._cluster, self._producer = holdings, cluster, producer
        self._status = holdings.status
        self._interval = self._status.settings.kafka.commit_interval.total_seconds()
        self._committed_at = 0.0
        """When the last transaction that went through began."""

    def seconds_to_go(self) -> float:
        """Until pending output may be committed."""
        return self._committed_at + self._interval - time.monotonic()

    def is_due(self, claims: Collection[Claim], is_far_behind: bool) -> bool:
        """Also begins a snapshot, if one is due.

        Nothing is read during a transaction, so a worker that is far behind makes fewer.
        """
        for claim in claims:
            # One scheduled snapshot at a time, because each is a second copy of a partition.
            if claim.shard and claim.shard.snapshot_due and not any(c.upload for c in claims):
                claim.snapshot_if_stale(self._cluster)
        waited = time.monotonic() - self._committed_at
        interval = max(self._interval, WORK_SECONDS * is_far_behind)
        return (
            any(claim.saving for claim in claims)
            or (waited >= QUIET_COMMIT_SECONDS and any(claim.has_progress for claim in claims))
            or (waited >= interval and any(claim.waiting for claim in claims))
        )

    def commit(
        self, claims: Collection[Claim], membership: Membership, with_offsets: bool = True
    ) -> bool:
        """Whether it went through. If not, all stays pending until the claims are checked."""
        started = time.monotonic()
        letters = [letter for claim in claims for letter in claim.letters]
        compacts = self._cluster.topics.compacts_letters() if letters else False
        unique_keys = self._holdings.letter_was_refused if compacts is None else compacts
        if not (staged := self._stage(claims, unique_keys)):
            return True
        messages = [message for part in staged.values() for message in part.messages]
        checkpoints = {claim.source: part.checkpoint for claim, part in staged.items()}
        try:
            self._producer.commit(messages, checkpoints if with_offsets else {}, membership)
        except AbortedError as error:
            self._status.counts["failed_transactions"] += 1
            self._holdings.note_failure(error)
            log.info("a rebalance overtook a transaction, which will be tried again")
            return False
        except UnavailableError:
            self._status.counts["failed_transactions"] += 1
            raise
        except SetupError as error:
            if compacts is None and not unique_keys and any(each.key is None for each in letters):
                self._status.counts["failed_transactions"] += 1
                self._holdings.letter_was_refused = True
                raise UnavailableError(f"{error}; trying with a key for each dead letter") from None
            raise
        for claim, part in staged.items():
            claim.settle(part)
        self._committed_at = started
        return True

    def _stage(self, claims: Collection[Claim], unique_keys: bool) -> dict[Claim, Staged]:
        staged, budget = {}, UPLOAD_BYTES
        for claim in claims:
            if claim.has_work:
                staged[claim] = claim.stage(self._cluster, budget, unique_keys)
                budget -= sum(len(message.value or b"") for message in staged[claim].messages)
        return staged

    def hand_over(self, claims: Collection[Claim], membership: Membership, deadline: float) -> None:
        """Commit and save each, for a next owner who would otherwise replay it."""
        for claim in claims:
            while time.monotonic() < deadline:
                self._status.last_loop = time.time()
                if not self.commit([claim], membership):
                    return
                # The alerts go first. An upload that was under way is behind, so another follows.
                claim.snapshot_if_stale(self._cluster)
                if not claim.upload:
                    break
            else:
                log.info("%s: no time to save it; its next owner will replay", claim.source)
                return
