"""The default client: kafka-python."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.coordinator.assignors.cooperative_sticky import CooperativeStickyAssignor
from kafka.errors import (
    CommitFailedError,
    CorruptRecordError,
    FencedInstanceIdError,
    KafkaTimeoutError,
    for_code,
)
from kafka.structs import MemberState, OffsetAndMetadata

from streamreg_connectors.kafka import client
from streamreg_connectors.kafka.batches import load_kernel, to_records
from streamreg_connectors.kafka.calls import CALL_SECONDS, call, close_quietly, connect, translated
from streamreg_connectors.kafka.client import Checkpoint, Membership, Message, OnRevoke
from streamreg_connectors.kafka.damage import Damage, unreadable
from streamreg_connectors.kafka.hiding import hidden
from streamreg_connectors.kafka.link import Link
from streamreg_connectors.kafka.private import Unreadable, poll_whole_batches, resume_join
from streamreg_connectors.kafka.refusals import refusal
from streamreg_connectors.kafka.settings import KafkaSettings
from streamreg_connectors.kafka.static import StaticMember
from streamreg_connectors.processing.errors import ServiceError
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


class PythonConsumer(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, settings: KafkaSettings, on_revoke: OnRevoke) -> None:
        self._on_revoke = on_revoke
        self._member = ""
        self._expelled = self._closing = False
        self._link, self._damage = Link(), Damage()
        self._consumer = connect(
            KafkaConsumer,
            settings,
            **READER_OPTIONS,
            kafka_client=self._link,
            group_id=settings.group,
            group_instance_id=settings.instance_id,
            partition_assignment_strategy=[CooperativeStickyAssignor],
            max_poll_records=5000,  # Batches, really.
            metadata_max_age_ms=client.METADATA_MILLISECONDS,
        )
        self._static = StaticMember(settings)
        poll_whole_batches(self._consumer)
        load_kernel()
        self._consumer.subscribe(list(settings.topics), listener=self)
        try:
            # Or the first join may find no partitions, and need a second.
            call(lambda: list(map(self._consumer.partitions_for_topic, settings.topics)))
        except Exception:
            self.close()
            raise

    def poll(self, timeout: float) -> dict[Source, Records]:
        with translated():
            # The library would only stop its heartbeats, or try the login again and again.
            if FencedInstanceIdError.errno in self._link.error_codes():
                raise FencedInstanceIdError
            if failure := self._link.login_failure:
                raise client.UnavailableError(hidden(failure))
            self._static.check()
            resume_join(self._consumer)
            polled = self._consumer.poll(timeout * 1000)
            self.membership()
            if self._expelled:
                # The library rejoins with a claim to its old partitions, and can then be handed
                # one that another member still holds. A new consumer claims nothing.
                raise client.UnavailableError("the group has expelled this worker")
            found = {Source(*each): self._read(Source(*each), polled[each]) for each in polled}
            return {source: records for source, records in found.items() if records is not None}

    def _read(self, source: Source, polled: list[Any]) -> Records | None:
        sound = []
        for each in polled:
            if type(each) is Unreadable:
                self._damage.note(source, *each)
            else:
                sound.append(each)
        try:
            return to_records(sound) if sound else None
        except CorruptRecordError as error:  # Its checksum is right, so it was written that way.
            raise unreadable(source, sound[0].offset, error) from None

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

    def log_end(self, source: Source) -> int:
        with translated():
            return self._consumer.highwater(TopicPartition(*source)) or 0

    def close(self) -> None:
        self._closing = True
        self._static.close()
        close_quietly(lambda: self._consumer.close(autocommit=False, timeout_ms=2000))


class _ClosingProducer(KafkaProducer):  # type: ignore[misc]
    def flush(self, timeout: float | None = None) -> None:
        """`close` begins with this. If it raised, the thread would be left to retry for ever."""
        with suppress(KafkaTimeoutError):
            super().flush(timeout)


class PythonProducer:
    def __init__(self, settings: KafkaSettings, transactional_id: str) -> None:
        self._seconds = client.transaction_seconds(settings.session_timeout.total_seconds())
        self._link = Link()
        self._producer = connect(
            _ClosingProducer,
            settings,
            kafka_client=self._link,
            transactional_id=transactional_id,
            transaction_timeout_ms=int(self._seconds * 1000),
            max_block_ms=(CALL_SECONDS - 1) * 1000,
            max_request_size=client.REQUEST_BYTES,
            batch_size=client.BATCH_BYTES,
            linger_ms=client.LINGER_MILLISECONDS,
            retry_backoff_ms=client.RETRY_MILLISECONDS,
            allow_auto_create_topics=False,
            metrics_enabled=False,
        )
        try:
            call(self._producer.init_transactions)
        except Exception as error:
            cause = self._explain(error, [])
            self.close()
            raise cause from None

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

        sent: list[Any] = []

        def transact() -> None:
            producer.begin_transaction()
            for topic, key, value, partition in messages:
                sent.append(producer.send(topic, value, key, partition=partition))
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

        try:
            call(transact, self._seconds + 5)
        except (client.UnavailableError, ServiceError) as error:
            cause = self._explain(error, list(zip(messages, sent, strict=False)))
            if isinstance(cause, ServiceError):
                # No next connection will end it, and readers would wait for it to time out.
                close_quietly(producer.abort_transaction)
            raise cause from None

    def _explain(self, error: Exception, sent: list[tuple[Message, Any]]) -> Exception:
        """What the library raises is often only a consequence of what a broker answered."""
        for message, future in sent:
            code = getattr(future.exception, "errno", None)
            if found := refusal(code, f"{future.exception} (writing to {message.topic})"):
                return found
        if not isinstance(error, client.UnavailableError):
            return error
        answers = [for_code(code)() for code in sorted(set(self._link.error_codes()))]
        for answer in answers:
            if found := refusal(answer.errno, answer):
                return found
        return client.UnavailableError("; ".join(map(str, [error, *answers])))

    def close(self) -> None:
        close_quietly(lambda: self._producer.close(timeout=0.2))
