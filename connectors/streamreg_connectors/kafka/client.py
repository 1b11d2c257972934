"""The little that a worker needs from a Kafka client library."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from streamreg_connectors.processing.records import Records, Source

FETCH_WAIT_MILLISECONDS = 100
"""A fetch in flight holds up a seek, so it should not wait long for records."""
METADATA_MILLISECONDS = 30_000
"""How soon partitions added to an input topic are noticed."""
RETRY_MILLISECONDS = 10
"""The broker often asks a transaction to wait for the one before, which takes a few ms."""
LINGER_MILLISECONDS = 100
"""How long kafka-python waits to fill a batch. The commit flushes."""
MAX_BACKOFF_SECONDS = 5.0
BATCH_BYTES = 32 << 10
REQUEST_BYTES = 8 << 20


class UnavailableError(Exception):
    """The connection is of no more use. Whether a transaction in flight committed is unknown."""


class AbortedError(Exception):
    """The group moved on, so the transaction was aborted. The client is still good."""


class OutOfRangeError(Exception):
    """An offset to read from is not in its partition's log."""


class Message(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None
    """None to go by the key."""


class Checkpoint(NamedTuple):
    """A committed offset, and the text committed with it."""

    offset: int
    metadata: str


Membership = Any
"""Names one member in one generation of the group; the broker refuses commits under a stale one."""

OnRevoke = Callable[[set[Source], Membership | None], None]
"""Called during a poll with the partitions being taken away, and with a membership if their last
commit can still be made. It must not raise, nor call the consumer. `close` does not call it."""


class Consumer(Protocol):
    """A member of the group, with cooperative rebalancing, that reads committed records.

    A new partition is paused until `read_from`. Poll without a break during a rebalance:
    kafka-python forgets a join that ends between two polls, and starts another.
    """

    def poll(self, timeout: float) -> dict[Source, Records]: ...

    def membership(self) -> Membership | None:
        """The one under which `assignment` holds; None in the middle of a rebalance."""

    def assignment(self) -> set[Source]: ...

    def read_from(self, source: Source, offset: int) -> None: ...

    def pause(self, source: Source) -> None: ...

    def positions(self) -> dict[Source, int]:
        """How far it has read, past transaction markers too. Only good enough to measure lag."""

    def log_end(self, source: Source) -> int:
        """As the last fetch had it, so no broker is asked. 0 or less if that is not known."""

    def close(self) -> None: ...


class Producer(Protocol):
    def commit(
        self,
        messages: Sequence[Message],
        checkpoints: Mapping[Source, Checkpoint],
        membership: Membership,
    ) -> None:
        """Write all of it in one transaction, or none."""

    def close(self) -> None: ...


def transaction_seconds(session_seconds: float) -> float:
    """Shorter than a session, so a dead worker's transaction is gone when its partitions move."""
    return max(session_seconds / 2, 2.0)


def heartbeat_milliseconds(session_milliseconds: int) -> int:
    """A worker learns of a rebalance from a heartbeat, so they are more frequent than usual."""
    return min(session_milliseconds // 8, 1000)
