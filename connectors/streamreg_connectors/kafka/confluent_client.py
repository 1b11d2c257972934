"""The optional client: confluent-kafka, which wraps librdkafka."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby
from operator import itemgetter
from typing import Any

import confluent_kafka
from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, TopicPartition

from streamreg_connectors.kafka import client
from streamreg_connectors.kafka.calls import CALL_SECONDS, MAX_BACKOFF_SECONDS, close_quietly
from streamreg_connectors.kafka.client import Checkpoint, Membership, Message, OnRevoke
from streamreg_connectors.kafka.settings import KafkaSettings
from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.records import Records, Source

log = logging.getLogger(__name__)

_Message: Any = confluent_kafka.Message
"""Its methods are mapped over a poll, so that the loops run in C."""
_POLL_RECORDS = 20_000
_WRONG_SETUP = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.INVALID_SESSION_TIMEOUT,
    KafkaError.INVALID_TRANSACTION_TIMEOUT,
    KafkaError.INCONSISTENT_GROUP_PROTOCOL,
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError._INVALID_ARG,
}
_GROUP_MOVED_ON = {
    KafkaError.ILLEGAL_GENERATION,
    KafkaError.UNKNOWN_MEMBER_ID,
    KafkaError.REBALANCE_IN_PROGRESS,
}


def _options(settings: KafkaSettings) -> dict[str, Any]:
    options: dict[str, Any] = {
        "bootstrap.servers": ",".join(settings.brokers),
        "client.id": "streamreg",
        "security.protocol": settings.protocol,
        "reconnect.backoff.max.ms": int(MAX_BACKOFF_SECONDS * 1000),
        "allow.auto.create.topics": False,
        "socket.nagle.disable": True,
        "log_level": 0,
        "error_cb": lambda error: log.debug("librdkafka: %s", error),
    }
    if (tls := settings.tls) and tls.enabled:
        given = {
            "ssl.ca.location": tls.ca_file,
            "ssl.certificate.location": tls.certificate_file,
            "ssl.key.location": tls.key_file or tls.certificate_file,
            "ssl.key.password": tls.key_password and tls.key_password.get_secret_value(),
            "ssl.endpoint.identification.algorithm": "https" if tls.check_hostname else "none",
        }
        options |= {name: str(value) for name, value in given.items() if value}
    if settings.sasl:
        options["sasl.mechanism"] = settings.sasl.mechanism
        options["sasl.username"] = settings.sasl.username
        options["sasl.password"] = settings.sasl.password.get_secret_value()
    return options


@contextmanager
def _translated() -> Iterator[None]:
    """Raise the library's errors as ours."""
    try:
        yield
    except KafkaException as exception:
        error = exception.args[0]
        if error.code() in _WRONG_SETUP:
            raise SetupError(f"Kafka says {error.name()}: {error.str()}") from None
        if error.code() in (KafkaError._AUTO_OFFSET_RESET, KafkaError._LOG_TRUNCATION):
            raise client.OutOfRangeError(error.str()) from None
        raise client.UnavailableError(error.str()) from None


class Consumer:
    def __init__(self, settings: KafkaSettings, on_revoke: OnRevoke) -> None:
        session = int(settings.session_timeout.total_seconds() * 1000)
        self._on_revoke = on_revoke
        self._membership: Membership | None = None
        self._assignment: set[Source] = set()
        self._closing = False
        options = _options(settings) | {
            "group.id": settings.group,
            "partition.assignment.strategy": "cooperative-sticky",
            "session.timeout.ms": session,
            "heartbeat.interval.ms": client.heartbeat_milliseconds(session),
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "isolation.level": "read_committed",
            "auto.offset.reset": "error",
            "check.crcs": True,
            "fetch.wait.max.ms": client.FETCH_WAIT_MILLISECONDS,
            "fetch.queue.backoff.ms": 5,  # The default idles for a second when the queue fills.
            "topic.metadata.refresh.interval.ms": client.METADATA_MILLISECONDS,
        }
        with _translated():
            self._consumer: Any = confluent_kafka.Consumer(options)
            self._consumer.subscribe(
                list(settings.topics),
                on_assign=self._assigned,
                on_revoke=self._revoked,
                on_lost=self._lost,
            )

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
        self._assignment |= _sources(partitions)

    def _revoked(self, consumer: Any, partitions: list[Any]) -> None:
        if not self._closing:
            self._on_revoke(_sources(partitions), self._current())
        self._lost(consumer, partitions)

    def _lost(self, consumer: Any, partitions: list[Any]) -> None:
        self._membership = None
        self._assignment -= _sources(partitions)
        consumer.incremental_unassign(partitions)

    def poll(self, timeout: float) -> dict[Source, Records]:
        with _translated():
            # `consume` waits until it has a full count, so do the waiting for the first alone.
            messages = self._consumer.consume(1, timeout)
            if messages:
                messages += self._consumer.consume(_POLL_RECORDS, 0)
            for error in filter(None, map(_Message.error, messages)):
                raise KafkaException(error)
        groups: defaultdict[tuple[str, int], list[Any]] = defaultdict(list)
        for topic, of_topic in groupby(messages, _Message.topic):
            for partition, run in groupby(of_topic, _Message.partition):
                groups[topic, partition] += run
        return {Source(*source): _to_records(group) for source, group in groups.items()}

    def membership(self) -> Membership | None:
        return self._membership

    def assignment(self) -> set[Source]:
        return set(self._assignment)

    def read_from(self, source: Source, offset: int) -> None:
        partition = TopicPartition(*source, offset)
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
        with _translated():
            found = self._consumer.position([TopicPartition(*each) for each in self._assignment])
        return {Source(each.topic, each.partition): each.offset for each in found}

    def close(self) -> None:
        self._closing = True
        close_quietly(self._consumer.close)


def _sources(partitions: list[Any]) -> set[Source]:
    return {Source(each.topic, each.partition) for each in partitions}


def _to_records(messages: list[Any]) -> Records:
    return Records.from_kafka(
        list(map(_Message.offset, messages)),
        list(map(itemgetter(1), map(_Message.timestamp, messages))),
        list(map(_Message.key, messages)),
        list(map(_Message.value, messages)),
    )


class Producer:
    def __init__(self, settings: KafkaSettings, transactional_id: str) -> None:
        self._seconds = client.transaction_seconds(settings.session_timeout.total_seconds())
        options = _options(settings) | {
            "transactional.id": transactional_id,
            "transaction.timeout.ms": int(self._seconds * 1000),
            "partitioner": "murmur2_random",  # As Java and kafka-python place keys.
            "message.max.bytes": client.REQUEST_BYTES,
            "batch.size": client.BATCH_BYTES,
            "queue.buffering.max.messages": 0,
            "retry.backoff.ms": client.RETRY_MILLISECONDS,
        }
        with _translated():
            self._producer: Any = confluent_kafka.Producer(options)
            self._producer.init_transactions(CALL_SECONDS)

    def commit(
        self,
        messages: Sequence[Message],
        checkpoints: Mapping[Source, Checkpoint],
        membership: Membership,
    ) -> None:
        producer = self._producer
        offsets = [
            TopicPartition(*source, *checkpoint) for source, checkpoint in checkpoints.items()
        ]
        with _translated():
            producer.begin_transaction()
            for topic, key, value, partition in messages:
                producer.produce(topic, value, key, -1 if partition is None else partition)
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
