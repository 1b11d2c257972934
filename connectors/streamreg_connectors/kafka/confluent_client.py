"""The optional client: confluent-kafka, which wraps librdkafka."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import groupby
from typing import Any

import confluent_kafka
import numpy as np
from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, TopicPartition

from streamreg_connectors.kafka import client
from streamreg_connectors.kafka.calls import CALL_SECONDS, CLOSE_SECONDS, close_quietly
from streamreg_connectors.kafka.client import Checkpoint, Membership, Message, OnRevoke
from streamreg_connectors.kafka.confluent_options import (
    Reports,
    connection_options,
    consumer_options,
    producer_options,
)
from streamreg_connectors.kafka.damage import Damage
from streamreg_connectors.kafka.hiding import hidden
from streamreg_connectors.kafka.refusals import REMEDIES, refusal
from streamreg_connectors.kafka.settings import KafkaSettings
from streamreg_connectors.kafka.static import StaticMember
from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.packed import Packed
from streamreg_connectors.processing.records import Records, Source

_Message: Any = confluent_kafka.Message
"""Its methods are mapped over a poll, so that the loops run in C."""
_POLL_RECORDS = 20_000
_CHUNK_RECORDS = 500
"""Messages cost half as much if they are read and freed while in the processor's cache."""
_CORRUPT = {
    KafkaError.INVALID_MSG,
    KafkaError._BAD_MSG,
    KafkaError._BAD_COMPRESSION,
    KafkaError._NOT_IMPLEMENTED,  # A format or a codec that it does not know.
}
_GROUP_MOVED_ON = {
    KafkaError.ILLEGAL_GENERATION,
    KafkaError.UNKNOWN_MEMBER_ID,
    KafkaError.REBALANCE_IN_PROGRESS,
}


def _as_ours(error: Any) -> Exception:
    code, said = error.code(), hidden(error.str())
    if code in (KafkaError._AUTO_OFFSET_RESET, KafkaError._LOG_TRUNCATION):
        return client.OutOfRangeError(said)
    if code == KafkaError._INVALID_ARG:
        return SetupError(f"librdkafka refuses the settings: {said}")
    if code == KafkaError._FATAL:  # A consumer is told the cause only in the library's words.
        code = next((each for each in REMEDIES if KafkaError(each).str() in error.str()), code)
        said = KafkaError(code).str() if code in REMEDIES else said
    if code == KafkaError._UNSUPPORTED_FEATURE:
        code = KafkaError.UNSUPPORTED_VERSION
    return refusal(code, f"{KafkaError(code).name()}: {said}") or client.UnavailableError(said)


@contextmanager
def _translated() -> Iterator[None]:
    """Raise the library's errors as ours."""
    try:
        yield
    except KafkaException as exception:
        raise _as_ours(exception.args[0]) from None


class ConfluentConsumer:
    def __init__(self, settings: KafkaSettings, on_revoke: OnRevoke) -> None:
        self._on_revoke, self._topics = on_revoke, settings.topics
        self._membership: Membership | None = None
        self._assignment: set[Source] = set()
        self._next: dict[Source, int] = {}
        """The offset after the last record given out."""
        self._overshot: set[Source] = set()
        """Where the library has gone past a corrupt batch."""
        self._closing = False
        self._reports, self._damage = Reports(), Damage()
        given = settings.properties_of("consumer")
        self._poll_records = min(int(given.get("max.poll.records", _POLL_RECORDS)), 1_000_000)
        options = consumer_options(settings, self._reports)
        options |= connection_options(settings, self._reports)
        with _translated():
            self._consumer: Any = confluent_kafka.Consumer(options)
            self._consumer.subscribe(
                list(settings.topics),
                on_assign=self._assigned,
                on_revoke=self._revoked,
                on_lost=self._lost,
            )
        self._static = StaticMember(settings)

    def _current(self) -> Membership | None:
        """Read only in a callback: at other times it can be ahead of the assignment."""
        metadata = self._consumer.consumer_group_metadata()
        # Out of the group the member id is blank, and the broker could take that with no check.
        return metadata if self._consumer.memberid() else None

    def _assigned(self, consumer: Any, partitions: list[Any]) -> None:
        self._membership = self._current()
        for partition in partitions:
            partition.offset = OFFSET_BEGINNING
        consumer.incremental_assign(partitions)
        consumer.pause(partitions)
        # A static member is handed back what it had, also of a topic that it no longer reads.
        self._assignment |= {each for each in _sources(partitions) if each.topic in self._topics}

    def _revoked(self, consumer: Any, partitions: list[Any]) -> None:
        if not self._closing:
            self._on_revoke(_sources(partitions), self._current())
        self._lost(consumer, partitions)

    def _lost(self, consumer: Any, partitions: list[Any]) -> None:
        self._membership = None
        self._assignment -= _sources(partitions)
        consumer.incremental_unassign(partitions)

    def poll(self, timeout: float) -> dict[Source, Records]:
        # The library would try the login again and again.
        if failure := self._reports.login_failure:
            raise client.UnavailableError(hidden(failure))
        self._static.check()
        corrupt: dict[Source, str] = {}
        columns: defaultdict[Source, _Gathered] = defaultdict(_Gathered)
        for messages in self._consume(timeout):
            if any(map(_Message.error, messages)) or corrupt:
                messages = _until_errors(messages, corrupt)
            for topic, of_topic in groupby(messages, _Message.topic):
                for partition, run in groupby(of_topic, _Message.partition):
                    columns[Source(topic, partition)].add(list(run))
        polled = {source: each.to_records() for source, each in columns.items()}
        self._next |= {source: records.end for source, records in polled.items()}
        self._overshot = self._overshot - polled.keys() | corrupt.keys()
        for source in corrupt.keys() & self._assignment & self._next.keys():
            self._damage.note(source, self._next[source], corrupt[source])
            self.read_from(source, self._next[source])
        return polled

    def _consume(self, timeout: float) -> Iterator[list[Any]]:
        # `consume` waits until it has a full count, so do the waiting for the first alone.
        left, count = self._poll_records, 1
        while count:
            with _translated():
                messages = self._consumer.consume(count, timeout)
            yield messages
            left, timeout = left - count, 0
            count = min(left, _CHUNK_RECORDS) if len(messages) == count else 0

    def membership(self) -> Membership | None:
        return self._membership

    def assignment(self) -> set[Source]:
        return set(self._assignment)

    def read_from(self, source: Source, offset: int) -> None:
        partition = TopicPartition(*source, offset)
        self._next[source] = offset
        deadline = time.monotonic() + CALL_SECONDS
        with _translated():
            self._consumer.resume([partition])
            while True:
                try:
                    self._consumer.seek(partition)
                    return
                except KafkaException as exception:
                    # A partition cannot seek until its fetcher has started, just after the assign.
                    if exception.args[0].code() != KafkaError._STATE or time.monotonic() > deadline:
                        raise
                    time.sleep(0.01)

    def pause(self, source: Source) -> None:
        with _translated():
            self._consumer.pause([TopicPartition(*source)])

    def positions(self) -> dict[Source, int]:
        sources = self._assignment - self._overshot
        with _translated():
            found = self._consumer.position([TopicPartition(*each) for each in sources])
        return {Source(each.topic, each.partition): each.offset for each in found}

    def log_end(self, source: Source) -> int:
        with _translated():
            return int(
                self._consumer.get_watermark_offsets(TopicPartition(*source), cached=True)[1]
            )

    def close(self) -> None:
        self._closing = True
        self._static.close()
        close_quietly(self._consumer.close)


def _until_errors(messages: list[Any], corrupt: dict[Source, str]) -> list[Any]:
    """Each partition's messages up to a corrupt batch, which goes in `corrupt`. Others raise."""
    sound = []
    for message in messages:
        source, error = Source(message.topic(), message.partition()), message.error()
        if error and (error.code() not in _CORRUPT or source.topic is None):
            raise _as_ours(error)
        if error:
            corrupt.setdefault(source, error.str())
        elif source not in corrupt:
            sound.append(message)
    return sound


def _sources(partitions: list[Any]) -> set[Source]:
    return {Source(each.topic, each.partition) for each in partitions}


class _Gathered:
    """One partition's part of a poll."""

    def __init__(self) -> None:
        self._offsets: list[int] = []
        self._stamps: list[int] = []
        self._keys: list[bytes | None] = []
        self._values: list[bytes | None] = []

    def add(self, messages: list[Any]) -> None:
        self._offsets += [each.offset() for each in messages]
        self._stamps += [each.timestamp()[1] for each in messages]
        self._keys += [each.key() for each in messages]
        self._values += [each.value() for each in messages]

    def to_records(self) -> Records:
        offsets, stamps = (np.fromiter(x, np.int64, len(x)) for x in (self._offsets, self._stamps))
        return Records.from_kafka(offsets, stamps, self._keys, Packed.of(self._values))


def _note_failure(failures: list[tuple[str, Any]], error: Any, message: Any) -> None:
    # Those purged by an abort would only pile up.
    if error and error.code() not in (KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT):
        failures.append((message.topic(), error))


class ConfluentProducer:
    def __init__(self, settings: KafkaSettings, transactional_id: str) -> None:
        self._seconds = client.transaction_seconds(settings.session_timeout.total_seconds())
        self._reports = Reports()
        self._undelivered: list[tuple[str, Any]] = []
        options = producer_options(settings, self._reports, transactional_id)
        options |= connection_options(settings, self._reports)
        # Not a method: in a cycle, the client and its threads would outlive this object.
        options["on_delivery"] = partial(_note_failure, self._undelivered)
        with _translated():
            self._producer: Any = confluent_kafka.Producer(options)
        with self._explained():
            self._producer.init_transactions(CALL_SECONDS)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """What the library raises is often only a consequence of what a broker answered."""
        try:
            with _translated():
                self._producer.poll(0)  # Its log, and in older releases its token, wait for this.
                yield
        except (client.UnavailableError, SetupError) as error:
            with suppress(KafkaException):
                self._producer.poll(0)
            for topic, failure in self._undelivered:
                said = f"{failure.name()}: {failure.str()} (writing to {topic})"
                if found := refusal(failure.code(), said):
                    raise found from None
            if isinstance(error, client.UnavailableError) and (last := self._reports.last_error):
                told = f"{error}; last error: {hidden(last.str())}"
                raise refusal(last.code(), last.str()) or client.UnavailableError(told) from None
            raise

    def commit(
        self,
        messages: Sequence[Message],
        checkpoints: Mapping[Source, Checkpoint],
        membership: Membership,
    ) -> None:
        offsets = [
            TopicPartition(*source, *checkpoint) for source, checkpoint in checkpoints.items()
        ]
        try:
            with self._explained():
                self._transact(messages, offsets, membership)
        except SetupError:
            # No next connection will end it, and readers would wait for it to time out.
            with suppress(KafkaException):
                self._producer.abort_transaction(CLOSE_SECONDS)
            raise

    def _transact(
        self, messages: Sequence[Message], offsets: list[Any], membership: Membership
    ) -> None:
        producer = self._producer
        producer.begin_transaction()
        for topic, key, value, partition in messages:
            record = topic, value, key, -1 if partition is None else partition
            try:
                producer.produce(*record)
            except BufferError:
                if producer.flush(self._seconds):
                    raise client.UnavailableError("the brokers take no records") from None
                try:
                    producer.produce(*record)
                except BufferError:
                    raise SetupError("raise the property queue.buffering.max.kbytes") from None
        try:
            producer.send_offsets_to_transaction(offsets, membership, self._seconds)
        except KafkaException as exception:
            if exception.args[0].code() not in _GROUP_MOVED_ON:
                raise
            producer.abort_transaction(self._seconds)
            raise client.AbortedError(exception.args[0].str()) from None
        producer.commit_transaction(self._seconds)

    def close(self) -> None:
        with suppress(KafkaException):
            self._producer.purge(blocking=False)
