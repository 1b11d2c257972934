"""Look at the latest records of a partition, from outside any group."""

import time
from typing import Any

from kafka import KafkaConsumer, TopicPartition

from streamreg_connectors.kafka.calls import CALL_SECONDS, call, close_quietly, connect
from streamreg_connectors.kafka.python_client import READER_OPTIONS
from streamreg_connectors.kafka.settings import KafkaSettings
from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.records import Records, Source

_READ_SECONDS = 2.0
"""An open transaction, or a slow link, can keep the end out of reach."""
_SAMPLE_BYTES = 4 << 20


class Sampler:
    """It creates no topic, joins no group and commits nothing."""

    def __init__(self, settings: KafkaSettings) -> None:
        options = READER_OPTIONS | {"auto_offset_reset": "earliest"}
        self._reader = connect(KafkaConsumer, settings, **options)

    def partitions(self, topic: str) -> list[Source]:
        # `topics` asks the brokers anew, where `partitions_for_topic` would be content with less.
        if topic not in call(self._reader.topics):
            raise SetupError(
                f"the input topic {topic!r} does not exist, or this user may not see it:"
                " check kafka.topics"
            )
        numbers = call(lambda: self._reader.partitions_for_topic(topic))
        return [Source(topic, number) for number in sorted(numbers)]

    def latest(self, source: Source, count: int) -> Records | None:
        """The committed records among the last `count` offsets, up to a few megabytes."""
        found = call(lambda: self._read(TopicPartition(*source), count), 2 * CALL_SECONDS)
        if not found:
            return None
        fields = ((each.offset, each.timestamp, each.key, each.value) for each in found)
        offsets, stamps, keys, values = map(list, zip(*fields, strict=True))
        return Records.from_kafka(offsets, stamps, keys, values)

    def _read(self, partition: TopicPartition, count: int) -> list[Any]:
        reader = self._reader
        reader.assign([partition])
        end = reader.end_offsets([partition])[partition]
        position = max(reader.beginning_offsets([partition])[partition], end - count)
        reader.seek(partition, position)
        found: list[Any] = []
        size, deadline = 0, time.monotonic() + _READ_SECONDS
        while position < end and size < _SAMPLE_BYTES and time.monotonic() < deadline:
            polled = reader.poll(100, max_records=10).get(partition, [])
            found += [record for record in polled if record.offset < end]
            size += sum(len(record.value or b"") for record in polled)
            position = reader.position(partition)
        return found

    def close(self) -> None:
        close_quietly(lambda: self._reader.close(autocommit=False))
