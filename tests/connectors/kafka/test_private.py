"""These fail if kafka-python changes a part that `private.py` or `link.py` leans on.

So do test_batches.py, and test_setup.py's test of added partitions.
"""

import ast
import socket
from contextlib import closing
from pathlib import Path

import pytest
from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaTimeoutError

from streamreg_connectors.kafka import private
from streamreg_connectors.kafka.calls import connect
from streamreg_connectors.kafka.link import Link
from tests.connectors.kafka.helpers import settings_of
from tests.servers.processes import needs_servers, wait_for

pytestmark = needs_servers


def test_a_real_poll_gives_whole_batches(deploy):
    deployment = deploy(partitions=1)
    deployment.produce(5)
    partition = TopicPartition(deployment.topic, 0)
    with KafkaConsumer(**deployment.connection) as consumer:
        private.poll_whole_batches(consumer)
        consumer.assign([partition])
        consumer.seek(partition, 0)
        polled = wait_for(lambda: consumer.poll(50), "records", pause=0)[partition]
        assert {type(each.value) for each in polled} == {private.Body}
        assert consumer.position(partition) == sum(each.value.records for each in polled)


def test_a_socket_is_read_in_large_pieces(deploy, monkeypatch):
    deployment, sizes, recv = deploy(partitions=1), [], private._Gulping.recv
    deployment.send(b"key", b"x" * 500_000)
    deployment.flush()

    def noting(self, size):
        sizes.append(len(data := recv(self, size)))
        return data

    monkeypatch.setattr(private._Gulping, "recv", noting)
    partition = TopicPartition(deployment.topic, 0)
    with closing(connect(KafkaConsumer, settings_of(deployment))) as consumer:
        consumer.assign([partition])
        consumer.seek(partition, 0)
        wait_for(lambda: consumer.poll(50), "the record", pause=0)
    assert sum(sizes) > 500_000
    assert max(sizes) > 4096


def test_a_join_under_way_is_asked_for_again(deploy):
    deployment = deploy(partitions=1)
    options = deployment.connection | {"group_id": deployment.group}
    with KafkaConsumer(deployment.topic, **options) as consumer:
        coordinator = consumer._coordinator
        wait_for(lambda: consumer.poll(1) or coordinator.rejoining, "the join to begin", pause=0)
        coordinator.rejoin_needed = False
        private.resume_join(consumer)
        assert coordinator.need_rejoin()


def test_no_client_makes_a_topic_by_asking_for_it(deploy):
    deployment = deploy(partitions=1)
    settings, absent = settings_of(deployment), f"{deployment.topic}-absent"
    producer = connect(KafkaProducer, settings, max_block_ms=300)
    with closing(producer), pytest.raises(KafkaTimeoutError):
        producer.partitions_for(absent)
    with closing(connect(KafkaConsumer, settings)) as consumer:
        consumer.assign([TopicPartition(absent, 0)])
        consumer.poll(300)
    deployment.create(f"{absent}-2")  # The controller has then dealt with any request before.
    assert absent not in deployment.admin.list_topics()


def test_a_coordinator_that_is_dead_is_not_ready():
    """If the wait for it raised, the producer would drop the request that it was to send."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        net = Link()(bootstrap_servers=f"127.0.0.1:{closed.getsockname()[1]}")
        with closing(net):
            assert net.await_ready(net.cluster.bootstrap_brokers()[0].node_id, 5000) is False


def test_no_other_file_uses_a_private_part():
    for path in set(Path(private.__file__).parent.glob("*.py")) - {Path(private.__file__)}:
        text = path.read_text()
        for node in ast.walk(ast.parse(text if "\nfrom kafka" in text else "")):
            if isinstance(node, ast.Attribute) and node.attr[0] == "_" != node.attr[1]:
                is_own = ast.unparse(node.value) == "self" or node.attr == "_replace"
                assert is_own, f"{path.name}: {ast.unparse(node)}"
