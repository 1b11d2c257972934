"""The columnar reader agrees with kafka-python's own, record by record."""

import random

import pytest
from kafka import TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.errors import CorruptRecordError
from kafka.record import MemoryRecords, MemoryRecordsBuilder

from streamreg_connectors.kafka.batches import _unpack, to_records
from streamreg_connectors.kafka.calls import translated
from streamreg_connectors.kafka.private import PartitionBatches, Unreadable
from streamreg_connectors.processing.errors import SetupError


def log(formats):
    """Batches with nulls, headers, gaps in the offsets, and timestamps that go back."""
    chance, data, offset = random.Random(0), b"", 0

    def some_bytes():
        return chance.choice([None, b"", chance.randbytes(chance.randrange(300))])

    for magic, codec in formats:
        builder = MemoryRecordsBuilder(magic, codec, 1 << 20, offset=0 if magic == 2 else offset)
        for _ in range(count := chance.choice([1, 5, 200])):
            headers = [("name", b"text")] * chance.randrange(3) if magic == 2 else []
            builder.append(chance.randrange(1, 1 << 41), some_bytes(), some_bytes(), headers)
        builder.close()
        batch = bytes(builder.buffer())
        data += offset.to_bytes(8) + batch[8:] if magic == 2 else batch
        offset += count + chance.randrange(3)
    return data


def poll(reader, data):
    return reader(0, TopicPartition("topic", 0), MemoryRecords(data)).take()


@pytest.mark.parametrize(
    "formats", [[(2, codec) for codec in range(5)] * 3, [(1, 0), (2, 0), (2, 1), (1, 0)]]
)
def test_the_same_records(formats):
    data = log(formats)
    expected = poll(Fetcher.PartitionRecords, data)
    batches = poll(PartitionBatches, data)
    assert len(batches) < len(expected), "the library no longer goes through the hook"
    for records in (to_records(batches), to_records(expected)):
        assert records.offsets.tolist() == [each.offset for each in expected]
        assert records.timestamps.tolist() == [each.timestamp / 1000 for each in expected]
        assert list(records.keys) == [each.key for each in expected]
        assert list(records.values) == [each.value for each in expected]
        assert records.end == expected[-1].offset + 1


def test_checksums_are_still_checked():
    data = log([(2, 0)])
    (found,) = poll(PartitionBatches, data[:-1] + bytes([data[-1] ^ 1]))
    assert (type(found), found.offset) == (Unreadable, 0)
    assert "CorruptRecordError" in found.cause


def test_a_codec_that_is_missing_is_no_corruption(monkeypatch):
    data = log([(2, 4)])
    monkeypatch.setattr("kafka.codec.zstd", None)
    with pytest.raises(SetupError, match=r"zstd.*install it again"), translated():
        poll(PartitionBatches, data)


def test_a_body_cut_short_is_refused():
    body = poll(PartitionBatches, log([(2, 0)]))[0].value
    for length in range(0, len(body.data), 7):
        with pytest.raises(CorruptRecordError):
            _unpack([body._replace(data=body.data[:length])])
