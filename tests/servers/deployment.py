"""A topic with traffic, the workers that read it, and what one uninterrupted detector would say."""

import json
import threading
import uuid
from collections import Counter
from contextlib import contextmanager, suppress

import numpy as np
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import OffsetSpec
from kafka.errors import RetriableError, TopicAlreadyExistsError

from streamreg import Config, Detector
from tests.servers.processes import wait_for
from tests.servers.service import Service

EPOCH = 1_700_000_000
REGIME_TICKS = 150


def observations(tick, streams, seed=0):
    """One (key, value, time) for each stream. They shift by 8 sd, each at its own moments."""
    level = 8 * ((tick + 37 * np.arange(streams) % REGIME_TICKS) // REGIME_TICKS % 2)
    values = level + np.random.default_rng([seed, tick]).normal(size=streams)
    return [(f"host-{n}", value, EPOCH + tick) for n, value in enumerate(values.round(4).tolist())]


def encode(key, value, time):
    return json.dumps({"key": key, "time": time, "value": value}).encode()


def uninterrupted(rows, **settings):
    """The alerts, as JSON fields, of one detector that sees all of `rows`."""
    keys, values, times = zip(*rows, strict=True)
    with Detector(Config(**settings)) as detector:
        alerts = detector.update_many(list(keys), np.array(values), np.array(times, float))
    return [alert.to_dict() for alert in alerts]


def reconfigured(before, after, **settings):
    """The alerts of a detector that takes these settings between the rows `before` and `after`."""
    alerts, detector = [], Detector()
    for rows in (before, after):
        keys, values, times = zip(*rows, strict=True)
        with detector:
            alerts += detector.update_many(list(keys), np.array(values), np.array(times, float))
        detector = Detector.restore(detector.snapshot(), Config(**settings))
    return [alert.to_dict() for alert in alerts]


def by_stream(alerts):
    """Each stream's alerts in their order, without the fields that the service adds."""
    added = {"version", "topic", "partition"}
    alerts = [{name: each[name] for name in each.keys() - added} for each in alerts]
    return sorted(alerts, key=lambda alert: alert["stream"])


class Deployment:
    """An input topic and a group of its own on `broker`."""

    def __init__(self, broker, directory, client="kafka-python", streams=12, partitions=4):
        self.broker, self.directory, self.client = broker, directory, client
        self.streams, self.partitions = streams, partitions
        self.group = f"test-{uuid.uuid4().hex[:8]}"
        self.topic, self.state_topic = f"{self.group}-input", f"{self.group}-state"
        self.rows, self.ticks, self.workers = [], 0, []
        self._sent, self._places = [], {}
        self._traffic, self._quiet = None, threading.Event()
        self.connection = {"bootstrap_servers": broker.address, "reconnect_backoff_max_ms": 500}
        self.admin = KafkaAdminClient(**self.connection)
        self.create(self.topic)
        self.producer = KafkaProducer(**self.connection, linger_ms=5)

    def create(self, topic, partitions=None, **configs):
        configs = {name.replace("_", "."): str(value) for name, value in configs.items()}
        shape = {"num_partitions": partitions or self.partitions, "configs": configs}
        self.admin.create_topics({topic: shape}, wait_for_metadata=True)

    def delete_input(self):
        self.producer.close(30)  # Or it would have the broker make the topic anew.
        self.admin.delete_topics([self.topic])
        wait_for(lambda: self.topic not in self.admin.list_topics(), "the deletion")

    def create_input(self, partitions=None):
        def created():
            with suppress(TopicAlreadyExistsError):  # ZooKeeper has yet to forget the old one.
                self.create(self.topic, partitions)
                return True

        wait_for(created, "the new topic")
        self.resize(partitions or self.partitions)

    def resize(self, partitions):
        """Go on with a new producer, which knows the input topic as it now is."""
        self.partitions, self._places = partitions, {}
        self.producer.close(30)
        self.producer = KafkaProducer(**self.connection, linger_ms=5)

    def start(self, environment=None, kafka=None, stdin=None, patches=(), **settings):
        base = {"brokers": [self.broker.address], "topics": [self.topic], "group": self.group}
        base |= {"client": self.client, "session_timeout": "3s"}
        settings = {"state": {"snapshot_interval": "2s"}, **settings, "kafka": base | (kafka or {})}
        self.workers.append(Service(self.directory, settings, environment, stdin, patches))
        return self.workers[-1]

    def send(self, key, value, partition=None, producer=None, topic=None):
        if partition is None:
            partition = self._places.setdefault(key, len(self._places) % self.partitions)
        producer = producer or self.producer
        self._sent.append(producer.send(topic or self.topic, value, key, partition=partition))

    def produce(self, ticks, flush=True, only=None, **route):
        for _ in range(ticks):
            for row in observations(self.ticks, self.streams):
                if only is None or row[0] in only:
                    self.rows.append(row)
                    self.send(row[0].encode(), encode(*row), **route)
            self.ticks += 1
        if flush:
            self.flush()

    def flush(self):
        while self._sent:
            self._sent.pop().get(120)

    def start_traffic(self):
        def flow():
            while not self._quiet.wait(0.1):
                self.produce(6, flush=False)

        self._quiet.clear()
        self._traffic = threading.Thread(target=flow, daemon=True)
        self._traffic.start()

    def stop_traffic(self):
        self._quiet.set()
        if self._traffic:
            self._traffic.join()
        self.flush()

    @contextmanager
    def open_transaction(self, topic):
        """No reader of committed records gets past this point of the topic until the block ends."""
        with KafkaProducer(**self.connection, transactional_id=self.group) as blocker:
            blocker.init_transactions()
            blocker.begin_transaction()
            for partition in range(self.partitions):
                blocker.send(topic, b"never committed", b"other", partition=partition).get()
            yield
            blocker.abort_transaction()

    def ends(self, topic):
        count = len(self.admin.describe_topics([topic])[0]["partitions"])
        wanted = {TopicPartition(topic, n): OffsetSpec.LATEST for n in range(count)}
        return {each: at.offset for each, at in self.admin.list_partition_offsets(wanted).items()}

    def settled_ends(self):
        """Those of the input, once the markers of finished transactions have been written."""

        def settled():
            wanted = dict.fromkeys(self.ends(self.topic), OffsetSpec.LATEST)
            stable = self.admin.list_partition_offsets(wanted, "read_committed")
            ends = self.ends(self.topic)
            return all(stable[each].offset == end for each, end in ends.items()) and ends

        return wait_for(settled, "the transaction markers")

    def committed(self):
        try:
            return self.admin.list_group_offsets(self.group)[self.group]
        except RetriableError:  # The broker has only just started.
            return {}

    def drain(self, worker, topics=None, markers=0):
        """Stop the traffic, and wait until the group has committed all of it."""
        self.stop_traffic()
        ends = {
            each: at for topic in topics or [self.topic] for each, at in self.ends(topic).items()
        }
        worker.until(lambda: self.has_committed(ends, markers), "the group to catch up")

    def has_committed(self, ends, markers=0):
        done = self.committed()
        return all(each in done and done[each].offset >= at - markers for each, at in ends.items())

    def read(self, topic):
        """Every committed record of a topic."""
        ends = self.ends(topic)
        options = {"isolation_level": "read_committed", "fetch_max_wait_ms": 50}
        records = []
        with KafkaConsumer(**self.connection, **options) as consumer:
            consumer.assign(list(ends))
            consumer.seek_to_beginning()

            def at_end():
                for polled in consumer.poll(50).values():
                    records.extend(polled)
                return all(consumer.position(each) >= end for each, end in ends.items())

            wait_for(at_end, f"the end of {topic}", pause=0)
        return records

    def alerts(self):
        return [json.loads(record.value) for record in self.read(f"{self.group}-alerts")]

    def dead_letters(self):
        return [json.loads(record.value) for record in self.read(f"{self.group}-dead-letters")]

    def check_exactly_once(self, expected=None, delivered=None):
        """The alerts in Kafka are the uninterrupted detector's, field for field and in order."""
        expected = by_stream(uninterrupted(self.rows) if expected is None else expected)
        delivered = by_stream(self.alerts() if delivered is None else delivered)
        assert len(expected) >= self.streams // 2, "too few alerts for this to show anything"
        wanted, got = (Counter((a["stream"], a["index"]) for a in x) for x in (expected, delivered))
        assert (wanted - got, got - wanted) == ({}, {}), (
            f"lost {wanted - got}, extra {got - wanted}"
        )
        assert delivered == expected
        return len(delivered)

    def close(self):
        self._quiet.set()
        for worker in self.workers:
            worker.kill()
        if self._traffic:
            self._traffic.join()
        self.producer.close(30)
        self.admin.close()
