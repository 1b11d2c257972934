"""Whatever goes wrong, the alerts in Kafka are those of one uninterrupted detector."""

import signal
from collections import Counter

from kafka import KafkaProducer

from streamreg_connectors.kafka.intake import TRANSACTION_MESSAGES
from tests.servers.deployment import EPOCH, encode
from tests.servers.kills import kill_repeatedly
from tests.servers.processes import needs_servers

pytestmark = needs_servers


def test_sigkill_at_random_moments(deploy, client):
    deployment = deploy(client=client)
    kill_repeatedly(deployment, kills=3, seed=1)
    assert any("with alerts muted" in worker.log for worker in deployment.workers)


def test_a_second_worker_joins_and_leaves(deploy, client):
    deployment = deploy(client=client)
    deployment.start_traffic()
    first = deployment.start(state={"snapshot_interval": "1h"})
    first.until_delivering()

    second = deployment.start(state={"snapshot_interval": "1h"})
    for worker in (second, first):
        worker.until_metric("live_partitions", 2)
        worker.until_delivering()
    assert first.metric("streams") + second.metric("streams") == deployment.streams
    assert first.metric("stream_regime_probability") <= first.metric("streams")

    second.stop()
    first.until_metric("live_partitions", 4)
    deployment.drain(first)
    first.stop()
    deployment.check_exactly_once()
    # Each move came with a snapshot, and only the partitions that moved were loaded.
    assert "replaying" not in first.log + second.log
    assert first.log.count("loading its state") == 4 + 2


def test_a_second_worker_joins_in_the_middle_of_a_restore(deploy, client):
    deployment = deploy(client=client)
    deployment.create(deployment.state_topic, cleanup_policy="compact", max_message_bytes=65536)
    deployment.start_traffic()
    crashed = deployment.start()
    crashed.until_metric("live_partitions", 4)

    # Every restore lasts until this block ends.
    with deployment.open_transaction(deployment.state_topic):
        saved = crashed.log.count("saved a snapshot")
        crashed.until_logged("saved a snapshot", saved + 8)
        crashed.until_delivering()
        crashed.kill()

        first = deployment.start()
        first.until_metric("restoring_partitions", 4)
        second = deployment.start()
        for worker in (second, first):
            worker.until_metric("restoring_partitions", 2)
            assert worker.metric("live_partitions") == 0
        assert first.get("/readyz")[0] == 503
        assert first.get("/healthz")[0] == 200

    second.until_delivering()
    second.stop()
    deployment.drain(first)
    first.stop()
    deployment.check_exactly_once()


def test_a_worker_is_frozen_past_its_session_and_wakes(deploy, client):
    deployment = deploy(client=client)
    deployment.start_traffic()
    # It commits seldom, so it is frozen with alerts in hand that the other will deliver too.
    frozen = deployment.start(kafka={"commit_interval": "1s"})
    other = deployment.start()
    for worker in (frozen, other, frozen):
        worker.until_metric("live_partitions", 2)
        worker.until_delivering()
    for _ in range(3):
        other.until_delivering()

    frozen.process.send_signal(signal.SIGSTOP)
    other.until_metric("live_partitions", 4)
    other.until_delivering()
    frozen.process.send_signal(signal.SIGCONT)

    other.until_metric("live_partitions", 2)
    frozen.until_delivering()
    deployment.drain(frozen)
    frozen.stop()
    other.stop()
    deployment.check_exactly_once()


def test_the_broker_is_killed_and_restarted(broker, deploy):
    # Both clients share one outage, which is the slowest thing in these tests.
    deployments = [deploy(client=client) for client in ("kafka-python", "confluent")]
    workers = [deployment.start() for deployment in deployments]
    for deployment, worker in zip(deployments, workers, strict=True):
        deployment.start_traffic()
        worker.until_delivering()

    broker.kill()
    try:
        latecomer, impatient = deployments[0].start(), deployments[0].start()
        for worker in (*workers, latecomer, impatient):
            worker.until_logged(f"waiting for Kafka at {broker.address}")
            assert (worker.get("/healthz")[0], worker.get("/readyz")[0]) == (200, 503)
        impatient.stop()
    finally:
        broker.start()

    latecomer.until_delivering()
    latecomer.stop()
    for deployment, worker in zip(deployments, workers, strict=True):
        worker.until_delivering()
        deployment.drain(worker)
        worker.until(lambda worker=worker: worker.get("/readyz")[0] == 200, "readiness")
        worker.stop()
        deployment.check_exactly_once()


BAD = [
    ("malformed", b"host-0", b'{"key": "host-0", "value":'),
    ("malformed", b"host-0", b"1}"),
    ("malformed", b"host-1", b"\xff\xfe\x00"),
    ("malformed", b"host-1", b""),
    ("malformed", b"host-2", b'{"key": "host-2", "value": "high"}'),
    ("too_large", b"host-3", b'{"value": 1, "note": "%s"}' % (b"x" * 500_000)),
    ("too_deep", b"host-4", b'{"value": 1, "note": %s}' % (b"[" * 20_000 + b"]" * 20_000)),
    ("no_key", None, b"1.5"),
    ("bad_time", b"host-5", b'{"value": 1, "time": "noon"}'),
    ("limit", b"k" * 100_000, b"1.5"),
    ("refused", b"host-6", b"[1, 2]"),
]


def test_bad_messages_are_mixed_in_and_a_crash_replays_them(deploy, client):
    deployment = deploy(client=client, partitions=1, streams=12)
    settings = {"detector": {"max_streams": 12}, "state": {"snapshot_interval": "1h"}}
    settings["messages"] = {"max_bytes": 65_536}

    def produce():
        for _, key, value in [*BAD, ("limit", b"one-too-many", b"1")]:
            deployment.produce(20)
            deployment.send(key, value)
        deployment.send(b"host-7", encode("host-7", 1e3, EPOCH + deployment.ticks - 1))
        deployment.send(b"host-7", encode("host-7", 1e3, EPOCH + deployment.ticks - 9))

    for _ in range(2):
        worker = deployment.start(**settings)
        worker.until_logged("saved a snapshot")
        produce()
        deployment.drain(worker)
        # What the second replays is not counted again.
        worker.until_metric("rejects_total", len(BAD) + 1)
        worker.until_metric("out_of_order_total", 1, kind="late")
        assert worker.metric("out_of_order_total", kind="repeated") == 1
        worker.kill()

    deployment.check_exactly_once()
    letters = deployment.dead_letters()
    assert [each["reason"] for each in letters] == 2 * [*(reason for reason, *_ in BAD), "limit"]
    assert max(Counter(each["offset"] for each in letters).values()) == 1
    assert letters[0]["message"] == BAD[0][2].decode()


def test_a_flood_of_bad_messages_is_spread_over_transactions(deploy):
    deployment = deploy(partitions=1)
    flood = 2 * TRANSACTION_MESSAGES + 1
    with KafkaProducer(**deployment.connection, linger_ms=1000, batch_size=1 << 19) as producer:
        for _ in range(flood):
            producer.send(deployment.topic, b"{")
    deployment.produce(200)
    worker = deployment.start(kafka={"session_timeout": "20s"})
    deployment.drain(worker)
    worker.until_metric("rejects_total", flood)
    assert worker.metric("failed_transactions_total") == 0
    # Each transaction leaves one marker.
    assert sum(deployment.ends(f"{deployment.group}-dead-letters").values()) >= flood + 3
    deployment.check_exactly_once()
