"""Two workers on three brokers, the traffic that they read, and a reader of their alerts."""

import itertools
import json
import random
import threading
from contextlib import closing

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    ConsumerGroupTopicPartitions,
    KafkaError,
    Producer,
    TopicPartition,
)

from tests.servers.deployment import EPOCH, encode
from tests.servers.processes import wait_for
from tests.servers.service import Service

GROUP = "faults"
INPUT, ALERTS, STATE, DEAD_LETTERS = (
    f"{GROUP}-{name}" for name in ("input", "alerts", "state", "dead-letters")
)
STREAMS, PARTITIONS = 12, 4
STALL_SECONDS = 180


def values(seed):
    """A stream that shifts by 8 sd at random. Shifts in a cycle would be learnt, and not told."""
    chance = random.Random(seed)
    for level in itertools.cycle((0, 8)):
        for _ in range(chance.randint(50, 150)):
            yield round(chance.gauss(level), 4)


class Fleet:
    def __init__(self, trio, directory, client, seed):
        self._trio, self._directory, self._client = trio, directory, client
        self.live, self.started = [], []
        self._streams = [values(f"{seed} {number}") for number in range(STREAMS)]
        self._ticks = 0
        self._newest = dict.fromkeys(range(PARTITIONS), 0)
        """By input partition, the time of the latest record whose alert has been read."""
        self._follower = None
        trio.create(INPUT, PARTITIONS)
        self._producer = Producer(trio.connection | {"enable.idempotence": True})
        self._quiet = threading.Event()
        self._traffic = threading.Thread(target=self._flow)
        self._traffic.start()

    def _flow(self):
        while not self._quiet.wait(0.1):
            for _ in range(8):
                for number, stream in enumerate(self._streams):
                    row = f"host-{number}", next(stream), EPOCH + self._ticks
                    self._producer.produce(INPUT, encode(*row), row[0], number % PARTITIONS)
                self._ticks += 1
            self._producer.poll(0)

    def start_worker(self, session):
        kafka = {"brokers": self._trio.addresses, "topics": [INPUT], "group": GROUP}
        kafka |= {"client": self._client, "session_timeout": session}
        worker = Service(self._directory, {"kafka": kafka, "state": {"snapshot_interval": "2s"}})
        self.live.append(worker)
        self.started.append(worker)
        return worker

    def kill(self, worker):
        self._check_alive()
        worker.kill()
        self.live.remove(worker)

    def name(self, worker):
        return f"worker-{self.started.index(worker) + 1}"

    def _check_alive(self):
        for worker in self.live:
            if (code := worker.process.poll()) is not None:
                last = worker.log.strip().rpartition("\n")[2]
                raise RuntimeError(f"{self.name(worker)} ended of itself with code {code}: {last}")

    def until(self, condition, what):
        def check():
            self._check_alive()
            return condition()

        return wait_for(check, what, timeout=STALL_SECONDS, pause=0.02)

    def busy(self):
        """The workers that are processing a partition."""
        return self.until(
            lambda: [worker for worker in self.live if worker.metric("live_partitions")],
            "a worker with a partition",
        )

    def until_working(self):
        """Wait until every input partition has delivered an alert on a record not yet sent."""
        now = EPOCH + self._ticks
        if self._follower is None:
            self.busy()
            self._follower = self._reader(ALERTS, range(PARTITIONS))

        def working():
            for record in self._follower.consume(1000, 0):
                if not record.error():
                    alert = json.loads(record.value())
                    self._newest[alert["partition"]] = max(
                        alert["time"], self._newest[alert["partition"]]
                    )
            return min(self._newest.values()) > now

        try:
            self.until(working, "new alerts")
        except TimeoutError as error:
            silent = [partition for partition, time in self._newest.items() if time <= now]
            raise TimeoutError(f"{error} from the input partitions {silent}") from None

    def finish(self):
        """End the traffic, let the group commit all of it, and stop the workers."""
        self._quiet.set()
        self._traffic.join()
        self.until(lambda: not self._producer.flush(1), "the last of the traffic to be written")
        ends = self._trio.ends(INPUT)

        def committed():
            asked = [ConsumerGroupTopicPartitions(GROUP)]
            found = self._trio.admin.list_consumer_group_offsets(asked, request_timeout=2)[GROUP]
            return {each.partition: each.offset for each in found.result().topic_partitions}

        self.until(
            lambda: self._trio.until(committed, "the group's offsets") == ends,
            "the group to catch up",
        )
        while self.live:
            self._check_alive()
            self.live[-1].stop()
            self.live.pop()

    def _reader(self, topic, partitions):
        options = {
            "group.id": "reader",  # Required, though it never joins.
            "enable.auto.commit": False,
            "isolation.level": "read_committed",
            "enable.partition.eof": True,
            "auto.offset.reset": "error",
            "fetch.wait.max.ms": 100,
            "fetch.error.backoff.ms": 100,
            "fetch.queue.backoff.ms": 10,
        }
        consumer = Consumer(self._trio.connection | options)
        consumer.assign([TopicPartition(topic, each, OFFSET_BEGINNING) for each in partitions])
        return consumer

    def read(self, topic):
        """Every committed value of a topic. A transaction that never ends makes it time out."""
        ends, found = self._trio.ends(topic), []
        unread = {partition for partition, end in ends.items() if end}
        with closing(self._reader(topic, unread)) as consumer:

            def at_end():
                for record in consumer.consume(10_000, 0.1):
                    if not record.error():
                        found.append(json.loads(record.value()))
                    elif (
                        record.error().code() == KafkaError._PARTITION_EOF
                        and record.offset() >= ends[record.partition()]
                    ):
                        unread.discard(record.partition())
                return not unread

            wait_for(at_end, f"the end of {topic}", pause=0)
        return found

    def close(self):
        self._quiet.set()
        self._traffic.join()
        self._producer.purge(blocking=False)
        for worker in self.started:
            worker.kill()
            (self._directory / f"{self.name(worker)}.log").write_text(worker.log)
        if self._follower:
            self._follower.close()
