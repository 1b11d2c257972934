"""The default client: kafka-python."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.coordinator.assignors.cooperative_sticky import CooperativeStickyAssignor
from kafka.errors import CommitFailedError, KafkaTimeoutError
from kafka.structs import MemberState, OffsetAndMetadata

from streamreg_connectors.kafka import client
from streamreg_connectors.kafka.batches import poll_whole_batches, to_records
from streamreg_connectors.kafka.calls import CALL_SECONDS, call, close_quietly, connect, translated
from streamreg_connectors.kafka.client import Checkpoint, Membership, Message, OnRevoke
from streamreg_connectors.kafka.settings import KafkaSettings
from streamreg_connectors.processing.records import Records, Source

READER_OPTIONS = {
    "enable_auto_commit": False,
    "isolation_level": "read_committed",
    "auto_offset_reset": "none",
    "allow_auto_create_topics": False,
    "fetch_max_wait_ms": client.FETCH_WAIT_MILLISECONDS,
    "fetch_max_bytes": 16 << 20,
    "metrics_enabled": False,
}


class Consumer(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, settings: KafkaSettings, on_revoke: OnRevoke) -> None:
        session = int(settings.session_timeout.total_seconds() * 1000)
        self._on_revoke = on_revoke
        self._member = ""
        self._expelled = self._closing = False
        self._consumer = connect(
            KafkaConsumer,
            settings,
            **READER_OPTIONS,
            group_id=settings.group,
            partition_assignment_strategy=[CooperativeStickyAssignor],
            session_timeout_ms=session,
            heartbeat_interval_ms=client.heartbeat_milliseconds(session),
            max_poll_records=5000,  # Batches, really.
            metadata_max_age_ms=client.METADATA_MILLISECONDS,
        )
        poll_whole_batches(self._consumer)
        self._consumer.subscribe(list(settings.topics), listener=self)
        try:
            # Or the first join may find no partitions, and need a second.
            call(lambda: list(map(self._consumer.partitions_for_topic, settings.topics)))
        except Exception:
            self.close()
            raise

    def poll(self, timeout: float) -> dict[Source, Records]:
        with translated():
            # A join begun because a topic changed, and cut short by a poll's time-out, would
            # never be taken up again: the library no longer sees a reason for it.
            if self._consumer._coordinator.rejoining:
                self._consumer._coordinator.request_rejoin()
            polled = self._consumer.poll(timeout * 1000)
            self.membership()
            if self._expelled:
                # The library rejoins with a claim to its old partitions, and can then be handed
                # one that another member still holds. A new consumer claims nothing.
                raise client.UnavailableError("the group has expelled this worker")
            return {Source(*partition): to_records(each) for partition, each in polled.items()}

    def membership(self) -> Membership | None:
        # Out of the group the metadata is blank, and the broker would take that with no check.
        metadata = self._consumer.group_metadata()
        if metadata.state != MemberState.STABLE or not metadata.member_id:
            return None
        self._member = self._member or metadata.member_id
        # If it is expelled in the middle of a rebalance, the library reports no loss.
        self._expelled |= metadata.member_id != self._member
        return None if self._expelled else metadata

    def on_partitions_assigned(self, assigned: Any) -> None:
        self.membership()
        for partition in assigned:
            self._consumer.pause(partition)
            # With no position the poll would look for one, and raise if there is none.
            self._consumer.seek(partition, 0)

    def on_partitions_revoked(self, revoked: Any) -> None:
        if not self._closing:
            self._on_revoke({Source(*partition) for partition in revoked}, self.membership())

    def on_partitions_lost(self, lost: Any) -> None:
        self._expelled = True

    def assignment(self) -> set[Source]:
        return {Source(*partition) for partition in self._consumer.assignment()}

    def read_from(self, source: Source, offset: int) -> None:
        with translated():
            self._consumer.seek(TopicPartition(*source), offset)
            self._consumer.resume(TopicPartition(*source))

    def pause(self, source: Source) -> None:
        with translated():
            self._consumer.pause(TopicPartition(*source))

    def positions(self) -> dict[Source, int]:
        with translated():
            partitions = self._consumer.assignment() - self._consumer.paused()
            return {Source(*each): self._consumer.position(each, 0) or 0 for each in partitions}

    def close(self) -> None:
        self._closing = True
        close_quietly(lambda: self._consumer.close(autocommit=False, timeout_ms=2000))


class Producer:
    def __init__(self, settings: KafkaSettings, transactional_id: str) -> None:
        self._seconds = client.transaction_seconds(settings.session_timeout.total_seconds())
        self._producer = connect(
            KafkaProducer,
            settings,
            transactional_id=transactional_id,
            transaction_timeout_ms=int(self._seconds * 1000),
            max_block_ms=(CALL_SECONDS - 1) * 1000,
            max_request_size=client.REQUEST_BYTES,
            batch_size=client.BATCH_BYTES,
            linger_ms=100,  # The commit flushes.
            retry_backoff_ms=client.RETRY_MILLISECONDS,
            allow_auto_create_topics=False,
            metrics_enabled=False,
        )
        try:
            call(self._producer.init_transactions)
        except Exception:
            self.close()
            raise

    def commit(
        self,
        messages: Sequence[Message],
        checkpoints: Mapping[Source, Checkpoint],
        membership: Membership,
    ) -> None:
        producer = self._producer
        offsets = {
            TopicPartition(*source): OffsetAndMetadata(*checkpoint, -1)
            for source, checkpoint in checkpoints.items()
        }

        def transact() -> None:
            producer.begin_transaction()
            sent = [
                producer.send(topic, value, key, partition=partition)
                for topic, key, value, partition in messages
            ]
            producer.flush()
            # Some failures are told only to the future, and the commit would go ahead without.
            for future in sent:
                future.get()
            try:
                producer.send_offsets_to_transaction(offsets, membership)
            except CommitFailedError as error:
                producer.abort_transaction()
                raise client.AbortedError(str(error)) from None
            producer.commit_transaction()

        call(transact, self._seconds + 5)

    def close(self) -> None:
        def close() -> None:
            # `close` gives up, leaving its thread to retry for ever, if there is anything unsent.
            self._producer._sender.force_close()
            with suppress(KafkaTimeoutError):
                self._producer.close(timeout=1)

        close_quietly(close)
