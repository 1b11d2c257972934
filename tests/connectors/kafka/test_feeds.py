"""Feeds on a real broker: formats, the registry, records with no key, and the preview."""

from itertools import cycle

from tests.connectors.feeds import otlp_messages as otlp
from tests.connectors.feeds import writers
from tests.connectors.feeds.framed_messages import WRITERS
from tests.connectors.service.helpers import serve
from tests.servers.deployment import observations, uninterrupted
from tests.servers.processes import needs_servers
from tests.servers.registry import SchemaRegistry

pytestmark = needs_servers

ROWS = [row for tick in range(330) for row in observations(tick, 5)]


def test_every_feed_of_metrics_needs_no_settings_and_survives_a_kill(deploy):
    deployment = deploy(streams=5, partitions=1)
    feeds = cycle([*writers.TEXT_FEEDS, writers.otlp_protobuf, writers.influx])

    def send(rows):
        for row, write in zip(rows, feeds, strict=False):
            deployment.send(None, write(*row))

    send(ROWS[:900])
    worker = deployment.start()
    deployment.drain(worker)
    worker.kill()
    send(ROWS[900:])
    large = otlp.as_protobuf(otlp.fleet(1_000_000 // len(otlp.as_protobuf(otlp.fleet(1)))))
    deployment.send(None, large)
    deployment.send(b"deleted", None)
    worker = deployment.start()
    deployment.drain(worker)
    deployment.check_exactly_once(uninterrupted(writers.as_series(ROWS)))
    assert {"host": "host-0"} in [alert["labels"] for alert in deployment.alerts()]
    assert deployment.dead_letters() == []
    worker.until_metric("skipped_messages_total", 1, reason="tombstone")
    assert worker.metric("streams") > 5000
    assert "two streams" not in worker.log


def test_a_registry_that_is_down_is_waited_for_and_makes_no_dead_letters(deploy, client):
    deployment = deploy(client=client, streams=5, partitions=2)
    with SchemaRegistry() as server:
        encoders = cycle([make(server, topic=name) for name, make in WRITERS.items()])
        for (key, value, time), encode in zip(ROWS, encoders, strict=False):
            deployment.send(key.encode(), encode({"key": key, "time": time, "value": value}))
        server.stop()
        worker = deployment.start(registry={"url": server.url})
        worker.until(lambda: "registry" in worker.get("/readyz")[1], "it to wait for the registry")
        assert (worker.get("/healthz")[0], worker.metric("records_total")) == (200, 0)
        server.start()
        deployment.drain(worker)
    deployment.check_exactly_once(uninterrupted(ROWS))
    assert deployment.dead_letters() == []


def test_workers_say_that_records_with_no_key_spread_a_stream_over_their_partitions(deploy):
    deployment = deploy(partitions=2)
    workers = [deployment.start(), deployment.start()]
    for worker in workers:
        worker.until_metric("live_partitions", 1)
    for number, row in enumerate(ROWS[:100]):
        deployment.send(None, writers.influx(*row), partition=number % 2)
    for worker in workers:
        worker.until_logged(r'ERROR the key .* two streams: .* routing_tag = "host"')
        assert worker.metric("last_spread_timestamp_seconds") > 0


def test_a_preview_shows_the_streams_and_leaves_the_cluster_as_it_was(deploy, tmp_path):
    deployment = deploy(partitions=2)
    for number, row in enumerate(ROWS[:20]):
        deployment.send(None, writers.otlp_protobuf(*row), partition=number % 2)
    deployment.send(None, b"{", partition=0)
    deployment.send(None, writers.otlp_protobuf(*ROWS[20]), partition=0)
    deployment.flush()
    topics = set(deployment.admin.list_topics())
    command = ["--preview", "--brokers", deployment.broker.address, "--topic"]
    shown = serve(tmp_path, *command, deployment.topic, STREAMREG_KAFKA__GROUP=deployment.group)
    assert shown.returncode == 0, shown.stderr
    assert all(f'm_x{{host="host-{n}"}}' in shown.stdout for n in range(5))
    assert "Dead letters: 1 malformed" in shown.stdout
    assert "partition_metrics_by_resource_attributes" in shown.stdout
    missing = serve(tmp_path, *command, "no-such-topic")
    assert (missing.returncode, "does not exist" in missing.stderr) == (2, True)
    assert set(deployment.admin.list_topics()) == topics
    assert deployment.committed() == {}
    assert deployment.group not in str(deployment.admin.list_groups())
    assert list(tmp_path.iterdir()) == []
