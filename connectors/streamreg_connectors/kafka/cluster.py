"""What a worker asks of the cluster off its hot path. This is kafka-python under either client."""

import logging
from collections.abc import Collection, Iterator
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition, errors
from kafka.admin import ConfigResource, OffsetSpec

from streamreg_connectors.kafka.calls import CALL_SECONDS, call, close_quietly, connect, translated
from streamreg_connectors.kafka.client import Checkpoint, transaction_seconds
from streamreg_connectors.kafka.python_client import READER_OPTIONS
from streamreg_connectors.kafka.settings import KafkaSettings
from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.records import Source

log = logging.getLogger(__name__)

CHUNK_BYTES = 900_000
"""The most of a snapshot in one message: under Kafka's default limit of 1 MiB."""
_CHUNK_MARGIN = 2048
"""Room for a chunk's key and headers."""
_STATE_TOPIC = {"cleanup.policy": "compact", "segment.bytes": str(128 << 20)}
"""Kafka compacts only closed segments, and by default closes one at 1 GiB."""
_ABORT_SECONDS = 10
"""How often, by default, a broker looks for transactions that have timed out."""


class Cluster:
    """Checks the topics as it connects, and creates those that are the service's own."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._admin = connect(KafkaAdminClient, settings)
        self._reader: Any = None
        try:
            self._topics = call(self._prepare_topics, 2 * CALL_SECONDS)
            self.chunk_bytes = call(self._check_state_topic)
            self._reader = connect(
                KafkaConsumer,
                settings,
                **READER_OPTIONS,
                group_id=settings.group,  # To look up offsets. It never joins.
                max_partition_fetch_bytes=8 << 20,
            )
        except Exception:
            self.close()
            raise

    def _describe(self, names: list[str]) -> dict[str, Any]:
        """The topics that exist."""
        found = {}
        for topic in self._admin.describe_topics(names):
            error = errors.for_code(topic["error_code"])
            if error is errors.NoError:
                found[topic["name"]] = topic
            elif error is not errors.UnknownTopicOrPartitionError:
                raise error(topic["name"])
        return found

    def _prepare_topics(self) -> dict[str, Any]:
        settings = self._settings
        own = [settings.alerts, settings.dead_letters, settings.state]
        found = self._describe([*settings.topics, *own])
        for name in settings.topics:
            if name not in found:
                raise SetupError(f"the input topic {name!r} does not exist: check kafka.topics")
        if missing := [name for name in own if name not in found]:
            if not settings.create_topics:
                raise SetupError(f"create the topics {missing}, or set kafka.create_topics")
            self._create(missing, max(len(found[name]["partitions"]) for name in settings.topics))
            found |= self._describe(missing)
        return {name: found[name] for name in [*settings.topics, *own]}

    def _create(self, names: list[str], partitions: int) -> None:
        settings = self._settings
        topics = {
            name: {
                "num_partitions": 1 if name == settings.dead_letters else partitions,
                "replication_factor": settings.replication_factor or -1,
                "configs": _STATE_TOPIC if name == settings.state else {},
            }
            for name in names
        }
        for topic in self._admin.create_topics(topics, raise_errors=False)["topics"]:
            error = errors.for_code(topic["error_code"])
            if error is errors.NoError:
                log.info("created the topic %s", topic["name"])
            elif error is not errors.TopicAlreadyExistsError:  # Another worker was quicker.
                raise error(f"{topic['name']}: {topic['error_message']}")
        self._admin.wait_for_topics(names)

    def _check_state_topic(self) -> int:
        """How large a chunk it takes."""
        name = self._settings.state
        resource = ConfigResource("topic", name)
        found = self._admin.describe_configs([resource], config_filter="all")["topic"][name]
        if not found:
            log.warning("cannot check that %s is compacted: no right to describe it", name)
            return CHUNK_BYTES
        if (policy := found["cleanup.policy"]["value"]) != "compact":
            raise SetupError(
                f"the state topic {name!r} has cleanup.policy={policy}, which would delete state:"
                " set it to compact"
            )
        limit = int(found["max.message.bytes"]["value"])
        if limit < 32 * _CHUNK_MARGIN:
            raise SetupError(f"raise max.message.bytes of {name!r} to {32 * _CHUNK_MARGIN} or more")
        return min(CHUNK_BYTES, limit - _CHUNK_MARGIN)

    def log_id(self, source: Source) -> str:
        """Differs between two topics that have had the same name."""
        return str(self._topics[source.topic]["topic_id"])

    def state_partition(self, source: Source) -> Source:
        name = self._settings.state
        return Source(name, source.partition % len(self._topics[name]["partitions"]))

    def has_partition(self, source: Source) -> bool:
        return source.partition < len(self._topics[source.topic]["partitions"])

    def partitions(self, topic: str) -> list[Source]:
        return [Source(topic, number) for number in range(len(self._topics[topic]["partitions"]))]

    def offset_at(self, source: Source, milliseconds: int) -> int | None:
        """That of the first record with this timestamp or a later one."""
        offset = self._offsets([source], milliseconds, "read_uncommitted")[source]
        return None if offset < 0 else offset

    def bounds(self, source: Source) -> tuple[int, int]:
        """The first offset in the log, and the one after the last, open transactions included."""
        first, end = (
            self._offsets([source], spec, "read_uncommitted")[source]
            for spec in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
        )
        return first, end

    def readable_ends(self, sources: Collection[Source]) -> dict[Source, int]:
        """Where a reader of committed records would stop."""
        return self._offsets(sources, OffsetSpec.LATEST, "read_committed")

    def _offsets(self, sources: Collection[Source], spec: Any, isolation: str) -> dict[Source, int]:
        wanted = {TopicPartition(*source): spec for source in sources}
        found = call(lambda: self._admin.list_partition_offsets(wanted, isolation))
        return {Source(*partition): each.offset for partition, each in found.items()}

    def committed(self, sources: Collection[Source]) -> dict[Source, Checkpoint]:
        """The group's offsets, once any transaction that could change them has ended."""
        session = self._settings.session_timeout.total_seconds()
        seconds = transaction_seconds(session) + _ABORT_SECONDS + CALL_SECONDS

        def fetch(source: Source) -> Any:
            return self._reader.committed(TopicPartition(*source), True, seconds * 1000)

        found = call(lambda: {source: fetch(source) for source in sources}, seconds)
        # confluent-kafka commits the metadata with the NUL that ends a C string.
        return {
            source: Checkpoint(each.offset, (each.metadata or "").rstrip("\0"))
            for source, each in found.items()
            if each
        }

    def read(self, source: Source, start: int) -> Iterator[list[Any]]:
        """The committed records from `start` to the present end, a short poll at a time."""
        first, end = self.bounds(source)
        partition, position = TopicPartition(*source), max(start, first)
        if position >= end:
            return
        with translated():
            self._reader.assign([partition])
            self._reader.seek(partition, position)
        while position < end:
            with translated():
                records = self._reader.poll(20).get(partition, [])
                position = self._reader.position(partition, 0) or position
            yield records

    def close(self) -> None:
        if self._reader:
            close_quietly(lambda: self._reader.close(autocommit=False))
        close_quietly(self._admin.close)
