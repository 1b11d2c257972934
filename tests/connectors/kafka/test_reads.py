"""Large, compressed and corrupt batches of input."""

import logging
import random
from collections import defaultdict
from contextlib import closing

import confluent_kafka
import crc32c
import pytest

from streamreg_connectors.kafka import confluent_client, damage
from streamreg_connectors.processing.errors import ServiceError
from streamreg_connectors.processing.records import Source
from tests.connectors.kafka.helpers import consumer_of, join, poll_for_ever, settings_of
from tests.servers.processes import needs_servers, wait_for

pytestmark = needs_servers

CODECS = ["gzip", "snappy", "lz4", "zstd"]


def write(deployment, topic, codec, values):
    """A batch for each value."""
    options = {"bootstrap.servers": deployment.broker.address, "message.max.bytes": 8 << 20}
    producer = confluent_kafka.Producer(options | {"compression.type": codec})
    for value in values:
        producer.produce(topic, value, partition=0)
        assert producer.flush(60) == 0


def test_each_codec_with_records_of_a_mebibyte(deploy):
    deployment = deploy(partitions=1)
    values = [b"1" * 500, random.Random(0).randbytes(1 << 19).hex().encode(), b"2" * 500]
    expected = {deployment.topic: []}
    for codec in CODECS:
        # librdkafka compresses the first, and the broker the second, as Java's producer would.
        write(deployment, deployment.topic, codec, values)
        expected[deployment.topic] += values
        topic = f"{deployment.topic}-{codec}"
        deployment.create(topic, compression_type=codec, max_message_bytes=2 << 20)
        write(deployment, topic, "none", values)
        expected[topic] = values
    deployment.create(topic := f"{deployment.topic}-none", max_message_bytes=2 << 20)
    write(deployment, topic, "none", values)
    expected[topic] = values

    def read(client):
        group, found = deployment.group + client, defaultdict(list)
        settings = settings_of(deployment, client=client, topics=list(expected), group=group)

        def has_all():
            for source, records in consumer.poll(0.05).items():
                found[source.topic] += records.values
            return sum(map(len, found.values())) >= sum(map(len, expected.values()))

        with closing(consumer_of(settings)) as consumer:
            join(consumer, len(expected))
            for source in consumer.assignment():
                consumer.read_from(source, 0)
            wait_for(has_all, "the records", pause=0)
        return found

    assert read("kafka-python") == expected
    assert read("confluent") == expected


def test_many_records_keep_their_order_and_the_logs_end_is_known(deploy, client):
    deployment, found = deploy(client=client, streams=3, partitions=2), defaultdict(list)
    deployment.produce(900)
    expected = defaultdict(list)
    for each in deployment.read(deployment.topic):
        expected[each.partition].append((each.offset, each.timestamp / 1000, each.key, each.value))

    def has_all():
        for source, each in consumer.poll(0.05).items():
            columns = each.offsets, each.timestamps, each.keys, each.values
            found[source.partition] += zip(*columns, strict=True)
            assert consumer.log_end(source) == len(expected[source.partition])
        return sum(map(len, found.values())) >= 2700

    with closing(consumer_of(settings_of(deployment))) as consumer:
        join(consumer, 2)
        for source in consumer.assignment():
            consumer.read_from(source, 0)
        wait_for(has_all, "the records", pause=0)
    assert found == expected


def spoil_second_batch(deployment, keep_checksum):
    """In the broker's own file. Returns what puts it right again."""
    path = deployment.broker.directory / "data" / f"{deployment.topic}-0" / f"{0:020}.log"
    sound = path.read_bytes()
    start = 12 + int.from_bytes(sound[8:12])
    end = start + 12 + int.from_bytes(sound[start + 8 : start + 12])
    data = bytearray(sound)
    data[start + 61] ^= 0xFF  # The first byte after its header.
    if not keep_checksum:
        data[start + 17 : start + 21] = crc32c.crc32c(data[start + 21 : end]).to_bytes(4)

    def put(content):
        with path.open("r+b") as file:
            file.write(content)

    put(data)
    return lambda: put(sound)


@pytest.mark.parametrize(
    ("fault", "chunk"), [("checksum", 500), ("checksum", 1), ("compression", 500)]
)
def test_a_corrupt_batch_is_fetched_again_and_then_named(
    deploy, client, fault, chunk, monkeypatch, caplog
):
    monkeypatch.setattr(confluent_client, "_CHUNK_RECORDS", chunk)
    deployment = deploy(client=client, partitions=1)
    source, values, found = Source(deployment.topic, 0), [b"%d" % n * 500 for n in range(3)], []
    write(deployment, deployment.topic, "zstd", values)
    mend = spoil_second_batch(deployment, keep_checksum=fault == "checksum")

    def poll():
        found.extend(each for records in consumer.poll(0.05).values() for each in records.values)

    with closing(consumer_of(settings_of(deployment))) as consumer:
        join(consumer)
        consumer.read_from(source, 0)
        monkeypatch.setattr(damage, "_SECONDS", 0)
        with pytest.raises(ServiceError, match=r"input\[0\]: the batch at offset 1 is corrupt"):
            poll_for_ever(consumer, found)
        assert found == values[:1]
        assert consumer.positions().get(source, 0) <= 1
        assert [each.levelno for each in caplog.records].count(logging.WARNING) == 1

        # Harm that passes loses nothing and repeats nothing.
        monkeypatch.setattr(damage, "_SECONDS", 600)
        consumer.read_from(source, 1)
        poll()
        mend()
        wait_for(lambda: poll() or len(found) >= 3, "the records", pause=0)
        assert found == values
