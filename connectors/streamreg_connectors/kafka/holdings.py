"""What a worker keeps from one connection to the next, and when it gives up on connecting again."""

import time
import uuid
from collections.abc import Iterable
from typing import NamedTuple

from streamreg_connectors.kafka.claim import Claim
from streamreg_connectors.kafka.client import Membership
from streamreg_connectors.processing.errors import ServiceError
from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.status import Status

PATIENCE_SESSIONS = 6
"""For how many session time-outs the same work may keep failing while the brokers answer."""
_LEAST_TRIES = 4


class _Streak(NamedTuple):
    offset: float
    first: float
    last: float
    tries: int


class Holdings:
    """With these, a new connection need not restore what is still good."""

    def __init__(self, status: Status) -> None:
        self.status = status
        self.name = f"{status.settings.kafka.group}-{uuid.uuid4().hex[:12]}"
        """The transactional id too, so that a new connection ends what the last one left open."""
        self.claims: dict[Source, Claim] = {}
        self.last_membership: Membership | None = None
        self.letter_was_refused = False
        """A transaction with a keyless dead letter was refused, and the topic may be compacted."""
        self._streaks: dict[Source | None, _Streak] = {}

    def drop(self, sources: Iterable[Source]) -> None:
        for source in list(sources):
            if claim := self.claims.pop(source, None):
                claim.close()
            self.status.lag.pop(source, None)

    def note_failure(self, error: Exception, has_lasted: bool = False) -> None:
        """The brokers answered, and yet this went wrong. Raises if it is of no use to try again.

        Each partition is counted by itself, since others may commit while it is being restored.
        A connection that `has_lasted`, and leaves nothing undone, was a good one.
        """
        patience = PATIENCE_SESSIONS * self.status.settings.kafka.session_timeout.total_seconds()
        now = time.monotonic()
        places: dict[Source | None, float] = {
            source: claim.committed.offset if claim.committed else -1
            for source, claim in self.claims.items()
            if claim.has_work
        }
        if has_lasted and not places:
            self._streaks.pop(None, None)
            return
        for source, offset in (places or {None: self.status.counts["records"]}).items():
            streak = self._streaks.get(source)
            if streak is None or streak.offset != offset or now - streak.last > 2 * patience:
                streak = _Streak(offset, now, now, 0)
            streak = self._streaks[source] = streak._replace(last=now, tries=streak.tries + 1)
            if streak.tries >= _LEAST_TRIES and now - streak.first >= patience:
                raise ServiceError(
                    f"Kafka answers, but {source or 'this worker'} has not got on in"
                    f" {streak.tries} tries over {now - streak.first:.0f} s: {error}"
                )

    def forget_failures(self) -> None:
        """The brokers are away, which explains them."""
        self._streaks.clear()
