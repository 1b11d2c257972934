"""Client properties reach the clients, and their values reach no log."""

from contextlib import closing

from kafka.record import MemoryRecords

from streamreg_connectors.kafka.cluster import Cluster
from streamreg_connectors.processing.records import Source
from tests.connectors.kafka.helpers import settings_of
from tests.servers.processes import needs_servers
from tests.servers.relay import Relay

pytestmark = needs_servers


def test_properties_take_effect_and_stay_secret(broker, deploy, client):
    deployment = deploy(client=client, streams=4, partitions=1)
    deployment.produce(250)
    secrets = ["every-hunter2", "reading-hunter2", "rack-hunter2"]
    environment = {
        "STREAMREG_KAFKA__CONSUMER_PROPERTIES__CLIENT_ID": secrets[1],
        "STREAMREG_KAFKA__PRODUCER_PROPERTIES__COMPRESSION_TYPE": "gzip",
        "STREAMREG_KAFKA__PROPERTIES__SOCKET_KEEPALIVE_ENABLE": "true",
    }
    properties = {"client.id": secrets[0], "fetch.wait.max.ms": 50, "linger_ms": 5, "acks": "all"}
    properties |= {"receive.buffer.bytes": 1 << 17, "socket.connection.setup.timeout.ms": 9000}
    if client == "confluent":
        properties |= {"debug": "all", "client.rack": secrets[2]}
        properties |= {"queue.buffering.max.messages": 1}
    with Relay(broker.address) as relay:
        kafka = {"brokers": [relay.address], "properties": properties}
        worker = deployment.start(environment, kafka, log_level="debug")
        deployment.drain(worker)
        group = deployment.admin.describe_groups([deployment.group])[deployment.group]
        metrics = worker.get("/metrics")[1]
        worker.stop()
    deployment.check_exactly_once()

    assert [each["client_id"] for each in group["members"]] == [secrets[1]]
    # A request's header has the client's id after its length. The admin client's is there too.
    assert b"\0\x09streamreg" not in b"".join(relay.sent)
    assert secrets[0].encode() in relay.sent[0]
    segment = broker.directory / "data" / f"{deployment.group}-alerts-0" / f"{0:020}.log"
    batch = MemoryRecords(segment.read_bytes()).next_batch()
    assert batch.compression_type == batch.CODEC_GZIP

    assert ("librdkafka: JOIN" in worker.log) == (client == "confluent")
    state = b"".join(each.value or b"" for each in deployment.read(deployment.state_topic))
    stored = f"{state}{deployment.committed()}"
    assert "SRST" in stored
    for secret in secrets:
        assert secret not in worker.log + metrics + stored


def test_the_reader_of_the_state_takes_the_groups_properties_and_does_not_join(deployment):
    given = {"session_timeout": "3m", "properties": {"heartbeat.interval.ms": 60_000}}
    with closing(Cluster(settings_of(deployment, instance_id="a", **given))) as cluster:
        assert cluster.committed([Source(deployment.topic, 0)]) == {}
        assert not deployment.admin.describe_groups([deployment.group])[deployment.group]["members"]
