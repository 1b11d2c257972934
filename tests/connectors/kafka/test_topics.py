"""What operators do to topics: delete them, make them anew, add partitions, compact them."""

import signal
from contextlib import closing
from functools import partial

from kafka import KafkaProducer

from streamreg_connectors.kafka.claim import Claim
from streamreg_connectors.kafka.cluster import Cluster
from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.status import Status
from tests.connectors.kafka.both import with_each_client
from tests.connectors.kafka.helpers import settings_of
from tests.servers import patches
from tests.servers.processes import needs_servers

pytestmark = needs_servers

SELDOM = {"snapshot_interval": "1h"}


def resets(worker):
    """How many were for a replaced topic, and how many in all."""
    name = "state_resets_total"
    return worker.metric(name, reason="topic_replaced"), worker.metric(name)


@with_each_client(streams=8, partitions=1)
def test_the_input_is_made_anew_under_a_running_worker(deployment):
    deployment.produce(100)
    worker = deployment.start(state=SELDOM, kafka={"session_timeout": "20s"})
    deployment.drain(worker)

    # It wakes to a topic that is longer than its offset, and then to one that is shorter.
    for count, ticks in enumerate((200, 50), 1):
        worker.process.send_signal(signal.SIGSTOP)
        deployment.delete_input()
        deployment.create_input()
        deployment.produce(ticks)
        worker.process.send_signal(signal.SIGCONT)
        worker.until_metric("records_total", len(deployment.rows))
        assert resets(worker) == (count, count)

    deployment.delete_input()
    worker.until(lambda: worker.get("/readyz")[0] == 503, "it to wait for the topic")
    worker.until_logged("deleted or made anew", 4)
    assert worker.get("/healthz")[0] == 200
    deployment.create_input()
    deployment.produce(150)
    worker.until_metric("records_total", len(deployment.rows))
    assert resets(worker) == (3, 3)
    worker.stop()
    deployment.check_exactly_once()


@with_each_client(streams=8, partitions=2)
def test_two_workers_keep_their_streams_whichever_partition_each_gets_next(deployment):
    workers = [deployment.start(state=SELDOM) for _ in range(2)]
    for worker in (*workers, workers[0]):
        worker.until_metric("live_partitions", 1)
    deployment.produce(300)
    deployment.drain(workers[0])

    deployment.delete_input()
    deployment.create_input()
    deployment.produce(200)
    total = len(deployment.rows)
    workers[0].until(lambda: sum(w.metric("records_total") for w in workers) == total, "the rest")
    assert sum(resets(worker)[0] for worker in workers) == 2
    for worker in workers:
        worker.stop()
    deployment.check_exactly_once()


@with_each_client(streams=8, partitions=1)
def test_one_topic_is_read_while_another_is_absent(deployment):
    other = f"{deployment.topic}-2"
    deployment.create(other, partitions=2)
    worker = deployment.start(kafka={"topics": [deployment.topic, other]})
    worker.until_logged("saved a snapshot", 3)
    deployment.admin.delete_topics([other])
    worker.until_logged("waiting for the input topics")
    deployment.produce(200)
    deployment.drain(worker)
    assert other not in deployment.admin.list_topics()

    deployment.create(other, partitions=1)
    deployment.send(b"other", b"1", topic=other, partition=0)
    deployment.drain(worker, [other])
    worker.until_metric("records_total", len(deployment.rows) + 1)
    assert resets(worker) == (1, 1)
    worker.stop()
    deployment.check_exactly_once()


@with_each_client(streams=8, partitions=1)
def test_a_deletion_overtakes_a_commit(deployment):
    gate = deployment.directory / "gate"
    gate.touch()
    deployment.produce(200)
    worker = deployment.start(state=SELDOM, patches=[partial(patches.held_commits, gate)])
    worker.until(gate.read_text, "a commit with alerts")
    deployment.delete_input()
    gate.unlink()
    worker.until_logged("waiting for Kafka")
    assert worker.metric("records_total") == len(deployment.rows)

    deployment.create_input()
    deployment.produce(200)
    deployment.drain(worker)
    worker.stop()
    deployment.check_exactly_once()


@with_each_client(streams=8, partitions=2)
def test_the_input_is_made_anew_while_no_worker_runs(deployment):
    settings = {"kafka": {"start": "latest"}}
    worker = deployment.start(**settings)
    worker.until_logged("saved a snapshot", 2)
    deployment.produce(200)
    deployment.drain(worker)
    worker.stop()

    # With fewer partitions, the keys of the one that is left stay where they were.
    deployment.delete_input()
    deployment.create_input(1)
    deployment.produce(250, only={"host-0", "host-2", "host-4", "host-6"})
    strict = deployment.start(**settings, state={"on_loss": "fail"})
    assert strict.exit_code() == 1
    assert "the topic was made anew" in strict.log
    worker = deployment.start(**settings)
    deployment.drain(worker)
    worker.until_metric("records_total", 4 * 250)
    assert resets(worker) == (1, 1)
    worker.stop()
    deployment.check_exactly_once()


@with_each_client(streams=8, partitions=2)
def test_the_services_own_topics_are_deleted_under_it(deployment):
    deployment.produce(200)
    worker = deployment.start(state=SELDOM)
    deployment.drain(worker)
    earlier, saved = deployment.alerts(), worker.log.count("saved a snapshot")
    own = [f"{deployment.group}-{name}" for name in ("state", "alerts", "dead-letters")]
    deployment.admin.delete_topics(own)
    worker.until_logged("saved a snapshot", saved + 2)
    deployment.send(b"host-0", b"{")
    deployment.produce(200)
    deployment.drain(worker)
    worker.kill()

    worker = deployment.start(state={"on_loss": "fail"})
    deployment.produce(100)
    deployment.drain(worker)
    worker.stop()
    assert len(deployment.dead_letters()) == 1
    deployment.check_exactly_once(delivered=earlier + deployment.alerts())


@with_each_client(streams=4, partitions=1)
def test_added_partitions_are_read_from_their_start(deployment):
    deployment.produce(50)
    deployment.rows.clear()
    settings = {"kafka": {"start": "latest"}, "patches": [patches.quick_metadata]}

    def add_partition(keys):
        deployment.admin.create_partitions({deployment.topic: deployment.partitions + 1})
        deployment.resize(deployment.partitions + 1)
        deployment.streams += len(keys)
        deployment.produce(200, only=keys, partition=deployment.partitions - 1)

    first = deployment.start(**settings)
    first.until_logged("saved a snapshot")
    first.process.send_signal(signal.SIGSTOP)
    add_partition({"host-4", "host-5"})
    first.process.send_signal(signal.SIGCONT)
    deployment.drain(first)
    first.stop()

    add_partition({"host-6", "host-7"})
    add_partition({"host-8", "host-9"})
    workers = [deployment.start(**settings) for _ in range(2)]
    deployment.drain(workers[0])
    for worker in workers:
        worker.stop()
    deployment.check_exactly_once()

    # A worker that holds only the first partition knows of the others too.
    status, oldest = (
        Status(ServiceSettings(kafka=settings_of(deployment))),
        Source(deployment.topic, 0),
    )
    with closing(Cluster(status.settings.kafka)) as cluster:
        committed = cluster.committed([oldest])[oldest]
        with closing(Claim(oldest, committed, status, "test", cluster)) as claim:
            list(claim.load(cluster))
    assert status.added_partitions == {Source(deployment.topic, number) for number in (1, 2, 3)}


@with_each_client(streams=8, partitions=1)
def test_retention_up_to_a_transaction_marker_loses_nothing(deployment):
    settings = {"state": SELDOM | {"on_loss": "fail"}}
    options = {"transactional_id": deployment.group, "linger_ms": 20}
    with KafkaProducer(**deployment.connection, **options) as producer:
        producer.init_transactions()

        def commit(ticks):
            producer.begin_transaction()
            deployment.produce(ticks, producer=producer)
            producer.commit_transaction()

        def abort():
            producer.begin_transaction()
            deployment.send(b"host-0", b"1000", producer=producer)
            deployment.flush()
            producer.abort_transaction()

        def catch_up(worker):
            ends = deployment.settled_ends()
            worker.until(lambda: deployment.has_committed(ends), "the offset to reach the end")
            return ends

        worker = deployment.start(**settings)
        commit(150)
        deployment.admin.delete_records(catch_up(worker))
        worker.stop()

        # Only aborted records follow the snapshot, and then some that a replay needs.
        worker = deployment.start(**settings)
        abort()
        deployment.admin.delete_records(catch_up(worker))
        commit(150)
        abort()
        catch_up(worker)
        worker.kill()

        worker = deployment.start(**settings)
        worker.until_metric("live_partitions", 1)
        commit(50)
        catch_up(worker)
    worker.until(lambda: "lag_records{" in worker.get("/metrics")[1], "the lag")
    worker.until_metric("consumer_lag_records", 0)
    worker.stop()
    assert "with alerts muted" in worker.log
    deployment.check_exactly_once()


def check_compacted_letters(deployment, *faults):
    topic = f"{deployment.group}-dead-letters"
    deployment.create(topic, cleanup_policy="compact")
    for key in (None, None, b"host-0", b"host-0"):
        deployment.send(key, b"{")
    deployment.produce(200)
    worker = deployment.start(patches=faults)
    deployment.drain(worker)
    assert [each["key"] for each in deployment.dead_letters()] == [None, None, "host-0", "host-0"]
    assert len({record.key for record in deployment.read(topic)}) == 4
    worker.stop()
    deployment.check_exactly_once()


@with_each_client(streams=8, partitions=1)
def test_a_compacted_dead_letter_topic_takes_every_letter(deployment):
    check_compacted_letters(deployment)


@with_each_client(streams=8, partitions=1)
def test_it_does_so_without_the_right_to_describe_it(deployment):
    check_compacted_letters(deployment, patches.no_right_to_describe_letters)


def test_an_ordinary_dead_letter_topic_has_the_records_keys(deploy):
    deployment = deploy(partitions=1)
    for key in (None, b"host-0"):
        deployment.send(key, b"{")
    deployment.drain(deployment.start())
    letters = deployment.read(f"{deployment.group}-dead-letters")
    assert [record.key for record in letters] == [None, b"host-0"]


@with_each_client(streams=8, partitions=1)
def test_commits_that_keep_failing_end_the_worker(deployment):
    deployment.produce(200)
    worker = deployment.start(patches=[patches.failing_commits])
    assert worker.exit_code() == 1
    assert "a cause that nobody foresaw" in worker.log.splitlines()[-1]
    assert deployment.topic in worker.log.splitlines()[-1]
