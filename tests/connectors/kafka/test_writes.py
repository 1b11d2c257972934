"""A write that can never succeed ends the service with its cause."""

from contextlib import closing

import pytest
from confluent_kafka import KafkaError
from kafka import errors

from streamreg_connectors.kafka.calls import translated
from streamreg_connectors.kafka.client import Checkpoint, Message, UnavailableError
from streamreg_connectors.kafka.confluent_client import _as_ours
from streamreg_connectors.kafka.refusals import REMEDIES
from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.records import Source
from tests.connectors.kafka.helpers import consumer_of, join, producer_of, settings_of
from tests.servers.processes import needs_servers

pytestmark = needs_servers


def test_a_transaction_time_out_over_the_brokers_limit(deploy, client):
    with pytest.raises(SetupError, match=r"transaction\.max\.timeout\.ms"):
        producer_of(settings_of(deploy(client=client, partitions=1), session_timeout="5m"))


def test_writes_that_the_broker_will_never_take(deploy, client):
    deployment = deploy(client=client, partitions=1)
    plain, compacted, small, segmented = (f"{deployment.group}-{n}" for n in range(4))
    deployment.create(plain)
    deployment.create(compacted, cleanup_policy="compact")
    deployment.create(small, max_message_bytes=1000)
    deployment.create(segmented, segment_bytes=1 << 20, max_message_bytes=4 << 20)
    settings, good = settings_of(deployment), Message(plain, b"key", b"never committed")
    keyed = [Message(compacted, b"key", b"1")] * 3
    cases = [
        ([*keyed, Message(compacted, None, b"1"), *keyed], "", f"{compacted}.*cleanup.policy"),
        # The failure comes while there is more to send.
        ([Message(compacted, None, bytes(40_000))] + [good] * 5000, "", "cleanup.policy"),
        ([Message(small, b"key", bytes(2000))], "", f"{small}.*max.message.bytes"),
        ([Message(plain, b"key", bytes(9 << 20))], "", "max.request.size"),
        ([Message(segmented, b"key", bytes(2 << 20))], "", "segment.bytes"),
        ([], "x" * 5000, "offset.metadata.max.bytes"),
    ]
    with closing(consumer_of(settings)) as consumer:
        membership, source = join(consumer), Source(deployment.topic, 0)
        for messages, metadata, cause in cases:
            with closing(producer_of(settings)) as producer, pytest.raises(SetupError, match=cause):
                producer.commit([good, *messages], {source: Checkpoint(1, metadata)}, membership)
        assert not deployment.committed()
        with closing(producer_of(settings)) as producer:
            producer.commit([good._replace(value=b"1")], {source: Checkpoint(1, "")}, membership)
    assert [record.value for record in deployment.read(plain)] == [b"1"]


def test_both_clients_sort_the_protocols_errors_alike():
    for code in range(3, 128):
        error = errors.for_code(code)()
        expected = SetupError if code in REMEDIES else UnavailableError
        assert not (code in REMEDIES and isinstance(error, errors.RetriableError))
        assert type(_as_ours(KafkaError(code))) is expected
        with pytest.raises(expected), translated():
            raise error
