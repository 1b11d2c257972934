"""Topics, compression, TLS and SASL on a real broker, and a set-up that is wrong."""

import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import pytest
from kafka import KafkaProducer

from streamreg_connectors.kafka import python_client
from streamreg_connectors.kafka.client import AbortedError, Checkpoint, Message, UnavailableError
from streamreg_connectors.kafka.cluster import Cluster
from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.records import Source
from tests.connectors.kafka.helpers import consumer_of, producer_of, settings_of
from tests.servers.broker import PASSWORD, USER
from tests.servers.deployment import encode, uninterrupted
from tests.servers.processes import needs_servers, wait_for

pytestmark = needs_servers


def test_compressed_and_transactional_input_from_two_topics(deploy, client):
    deployment = deploy(client=client, streams=8, partitions=2)
    topics = [deployment.topic, f"{deployment.topic}-2"]
    deployment.create(topics[1])
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        options = {"compression_type": codec, "transactional_id": deployment.group + codec}
        with KafkaProducer(**deployment.connection, **options, linger_ms=20) as producer:
            producer.init_transactions()
            producer.begin_transaction()
            for _ in range(30):
                deployment.send(b"host-0", b"1000", producer=producer)
            deployment.flush()
            producer.abort_transaction()
            producer.begin_transaction()
            deployment.produce(80, producer=producer)
            producer.commit_transaction()
    second = [(f"other-{key}", value, time) for key, value, time in deployment.rows]
    for row in second:
        deployment.send(row[0].encode(), encode(*row), topic=topics[1])
    for partition in (0, 1):
        deployment.send(b"split", b"1", partition=partition, topic=topics[1])

    worker = deployment.start(kafka={"topics": topics})
    deployment.drain(worker, topics, markers=1)
    worker.until_logged("the key 'split' is in both")
    assert worker.metric("split_keys_total") == 1
    # The markers that end the topic are not lag.
    worker.until(lambda: "lag_records{" in worker.get("/metrics")[1], "the lag")
    worker.until_metric("consumer_lag_records", 0)
    worker.stop()
    deployment.check_exactly_once(uninterrupted(deployment.rows + second))
    for record in deployment.read(f"{deployment.group}-alerts"):
        assert record.value.startswith(b'{"version": 1, ')
        assert b'"stream": "%s"' % record.key in record.value


# A worker on confluent-kafka also connects with kafka-python, so its cases try both.
@pytest.mark.parametrize(
    ("client", "login"),
    [("kafka-python", "SCRAM-SHA-512"), ("confluent", "PLAIN"), ("confluent", "certificate")],
)
def test_tls_and_sasl(broker, deploy, client, login):
    deployment = deploy(client=client, streams=4, partitions=1)
    deployment.produce(250)
    tls = {"ca_file": broker.certificate}
    if login == "certificate":
        tls |= {"certificate_file": broker.certificate, "key_file": broker.key}
        kafka, environment = {"brokers": [broker.tls_address]}, {}
    else:
        kafka = {"brokers": [broker.sasl_address], "sasl": {"mechanism": login, "username": USER}}
        environment = {"STREAMREG_KAFKA__SASL__PASSWORD": PASSWORD}
    # One for each client is the installed command, which must also get through Python's exit.
    stdin = None if login == "PLAIN" else subprocess.DEVNULL
    worker = deployment.start(environment, kafka | {"tls": tls}, stdin, log_level="debug")
    deployment.drain(worker)
    assert PASSWORD not in worker.get("/metrics")[1]
    worker.stop()
    assert PASSWORD not in worker.log
    deployment.check_exactly_once()


def test_a_wrong_password_fails_at_once_and_is_not_logged(broker, deployment):
    kafka = {"brokers": [broker.sasl_address], "tls": {"ca_file": broker.certificate}}
    kafka["sasl"] = {"username": USER, "password": "a-wrong-secret"}
    worker = deployment.start(kafka=kafka, log_level="debug")
    assert worker.exit_code() == 2
    assert "kafka.sasl" in worker.log.splitlines()[-1]
    assert "a-wrong-secret" not in worker.log


def test_wrong_tls_settings_are_named(broker, deployment):
    for tls, remedy in [
        ({}, "kafka.tls.ca_file"),
        ({"ca_file": broker.certificate}, "kafka.tls.certificate_file"),
        ({"ca_file": broker.key}, "cannot load the files"),
    ]:
        with pytest.raises(SetupError, match=remedy):
            Cluster(settings_of(deployment, brokers=broker.tls_address, tls=tls))
    # The broker may only hang up, which cannot be told from an outage.
    with pytest.raises((SetupError, UnavailableError), match=r"kafka\.tls"):
        Cluster(settings_of(deployment, brokers=broker.tls_address))


def test_a_listener_that_wants_another_login_is_named(broker, deployment):
    tls, login = {"ca_file": broker.certificate}, {"username": USER, "password": PASSWORD}
    scram = {"mechanism": "SCRAM-SHA-512", "password": "a-wrong-secret"}
    cases = [
        (broker.sasl_address, tls, None, r"it may need kafka\.sasl"),
        (broker.sasl_address, tls, login | scram, r"kafka\.sasl$"),
        (broker.sasl_address, tls, login | {"mechanism": "SCRAM-SHA-256"}, "mechanism"),
        (broker.address, None, login, r"remove kafka\.sasl"),
    ]

    def check(case):
        address, tls, sasl, remedy = case
        with pytest.raises(SetupError, match=remedy):
            Cluster(settings_of(deployment, brokers=address, tls=tls, sasl=sasl))

    with ThreadPoolExecutor() as pool:
        list(pool.map(check, cases))


def test_a_broker_that_is_away_is_waited_for_and_leaves_no_thread(deployment):
    properties = {"bootstrap.timeout.ms": 200, "client.id": "x1"}
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(UnavailableError, match=r"ECONNREFUSED$"):
            Cluster(settings_of(deployment, brokers=address, properties=properties))
    assert not [each for each in threading.enumerate() if each.name.endswith("-x1")]


def test_a_missing_input_topic_fails_at_once_and_is_not_created(deployment):
    worker = deployment.start(kafka={"topics": ["no-such-topic"]})
    assert worker.exit_code() == 2
    assert "'no-such-topic' does not exist" in worker.log
    assert "no-such-topic" not in deployment.admin.list_topics()


def test_the_topics_are_checked(deployment):
    with pytest.raises(SetupError, match="create the topics"):
        Cluster(settings_of(deployment, create_topics=False))
    with pytest.raises(SetupError, match="replication_factor"):
        Cluster(settings_of(deployment, replication_factor=3))
    deployment.create(deployment.state_topic)
    with pytest.raises(SetupError, match="set it to compact"):
        Cluster(settings_of(deployment))


def test_a_new_group_can_start_at_the_latest_offset(deploy):
    deployment = deploy(streams=8, partitions=1)
    deployment.produce(100)
    worker = deployment.start(kafka={"start": "latest"})
    worker.until_logged("saved a snapshot")
    deployment.rows.clear()
    deployment.produce(250)
    deployment.drain(worker)
    deployment.check_exactly_once()


@pytest.mark.parametrize("client", ["kafka-python", "confluent"])
def test_the_broker_refuses_a_commit_from_a_past_generation(deployment, client):
    settings = settings_of(deployment, session_timeout="3s", client=client)
    cluster, source = Cluster(settings), Source(deployment.topic, 0)
    producer, consumer, other = producer_of(settings), consumer_of(settings), consumer_of(settings)

    def share(member, *shares):
        """Poll until the two members have these numbers of partitions."""

        def settled():
            member.poll(0.2)
            held = [len(each.assignment()) for each in (consumer, other)[: len(shares)]]
            return held == list(shares) and member.membership()

        return wait_for(settled, "the rebalance", pause=0)

    def commit(offset, membership):
        message = Message(settings.alerts, b"key", b"%d" % offset)
        producer.commit([message], {source: Checkpoint(offset, "note")}, membership)

    try:
        with ThreadPoolExecutor() as pool:
            stale, _ = pool.map(lambda member: share(member, 2, 2), (consumer, other))
        other.close()
        current = share(consumer, 4)
        with pytest.raises(AbortedError):
            commit(1, stale)
        commit(2, current)
        assert cluster.committed([source]) == {source: (2, "note")}
        assert deployment.alerts() == [2]
    finally:
        for each in (consumer, producer, cluster):
            each.close()


def test_added_partitions_are_joined_however_short_the_polls(deployment):
    consumer = python_client.PythonConsumer(
        settings_of(deployment), lambda sources, membership: None
    )

    def holds(count):
        consumer.poll(0.002)
        return len(consumer.assignment()) == count and consumer.membership()

    with closing(consumer):
        for count in range(4, 9):
            if count > 4:
                deployment.admin.create_partitions({deployment.topic: count})
            while len(consumer._consumer.partitions_for_topic(deployment.topic)) < count:
                consumer._consumer.topics()  # The refresh that is due only every half minute.
            wait_for(partial(holds, count), f"{count} partitions", pause=0)
