"""The service on a real broker: its rate beside Quix Streams, its latency, and its time to restore.

The broker, the load and the worker share this machine. A rate is timed from the first record to
the commit of the last, so neither contender's start-up counts. All read the same topic.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cached_property
from pathlib import Path

import confluent_kafka
import numpy as np

from benchmarks import paced
from benchmarks.environments import python_for
from benchmarks.harness import Limit, Row
from streamreg import Detector
from tests.servers.broker import Broker
from tests.servers.deployment import EPOCH, Deployment, by_stream
from tests.servers.service import Service

QUIX = Path(__file__).with_name("quix")
KEYS, PARTITIONS = 1000, 4
REGIME_TICKS = 400
CLIENTS, RATIO_BAR = ("kafka-python", "confluent"), 10.0
LATENCY_RATE, LATENCY_BAR_MILLISECONDS, LATENCY_RUNS = 200_000, 250, 3
# The service's own defaults, in place of the short times that the tests use.
DEFAULTS = {"kafka": {"session_timeout": "20s"}, "state": {}, "shutdown_timeout": "10m"}


class Load:
    """`ticks` points for each key. Every tenth key shifts by 4 sd, each at its own moments.

    Shifts at even intervals are a cycle, which all those keys gain at about the same tick.
    """

    def __init__(self, keys: int, ticks: int, even: bool = True) -> None:
        self.keys, self.ticks, self.even = [f"host-{n}" for n in range(keys)], ticks, even
        random = np.random.default_rng(0)
        if even:
            phases = np.arange(ticks)[:, None] + random.integers(REGIME_TICKS, size=keys)
            shifts = phases // REGIME_TICKS
        else:
            shifts = np.cumsum(random.random((ticks, keys)) < 1 / REGIME_TICKS, axis=0)
        levels = 4 * (shifts % 2) * (np.arange(keys) % 10 == 0)
        self.values = (levels + random.normal(size=(ticks, keys))).round(4)
        self._record_keys = [key.encode() for key in self.keys]
        self._messages = [
            [
                b'{"key":"%s","time":%d,"value":%r}' % (key, EPOCH + tick, value)
                for key, value in zip(self._record_keys, row, strict=True)
            ]
            for tick, row in enumerate(self.values.tolist())
        ]

    def produce(self, deployment: Deployment) -> None:
        options = {"bootstrap.servers": deployment.broker.address, "enable.idempotence": True}
        producer = confluent_kafka.Producer(options | {"queue.buffering.max.messages": 0})
        for messages in self._messages:
            for key, message in zip(self._record_keys, messages, strict=True):
                producer.produce(deployment.topic, message, key)
            producer.poll(0)
        assert producer.flush(120) == 0

    @cached_property
    def encoded_ticks(self) -> list[bytes]:
        ticks = (list(zip(self._record_keys, each, strict=True)) for each in self._messages)
        return [paced.encode(each, PARTITIONS) for each in ticks]

    def alerts(self) -> list[dict]:
        times = np.repeat(EPOCH + np.arange(self.ticks, dtype=float), len(self.keys))
        with Detector() as detector:
            alerts = detector.update_many(self.keys * self.ticks, self.values.ravel(), times)
        return by_stream([alert.to_dict() for alert in alerts])


def rows(quick: bool = False) -> Iterator[Row | Limit]:
    load = Load(KEYS, 200 if quick else 4000)
    expected = load.alerts()
    with tempfile.TemporaryDirectory() as home, Broker(home, optimized=True) as broker:
        with closing(Deployment(broker, home)) as peer:
            load.produce(peer)
            peer_seconds = _time_quix(peer, load)
            for client in CLIENTS:
                with closing(Deployment(broker, home, client)) as deployment:
                    deployment.topic = peer.topic
                    seconds = _time_service(deployment)
                    assert by_stream(deployment.alerts()) == expected
                work = f"Kafka end to end, exactly once, {load.values.size:,} records, {client}"
                yield Row(work, "Quix Streams", seconds, peer_seconds, RATIO_BAR)
            peer.delete_input()

        runs = 1 if quick else LATENCY_RUNS
        for client in CLIENTS:
            yield _tail_latency(broker, home, client, load, expected, runs)
        load = Load(KEYS, load.ticks, even=False)
        yield _tail_latency(broker, home, CLIENTS[0], load, load.alerts(), runs)

        streams = 2000 if quick else 100_000
        with closing(Deployment(broker, home)) as deployment:
            seconds, size = _time_restore(deployment, streams)
        yield Limit(f"Restore {streams:,} streams ({size / 1e6:,.0f} MB) from Kafka", seconds, "s")


def _start(deployment: Deployment) -> tuple[Service, float]:
    """A worker, and the moment at which it was given its partitions."""
    worker = deployment.start(**DEFAULTS)
    worker.until_logged(f"assigned: {deployment.topic}")
    return worker, time.perf_counter()


def _time_service(deployment: Deployment) -> float:
    worker, start = _start(deployment)
    deployment.drain(worker)
    seconds = time.perf_counter() - start
    worker.stop()
    return seconds


def _time_quix(deployment: Deployment, load: Load) -> float:
    command = [python_for(QUIX), QUIX / "count.py", deployment.broker.address, deployment.topic]
    command += [deployment.group, Path(deployment.directory) / "quix", str(load.ticks)]
    ends = deployment.ends(deployment.topic)
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"started\n"
            start = time.perf_counter()
            while not deployment.has_committed(ends):
                assert process.poll() is None
                time.sleep(0.05)
            seconds = time.perf_counter() - start
        finally:
            process.terminate()
    assert len(deployment.read(f"{deployment.group}-counts")) == len(load.keys)
    return seconds


def _tail_latency(
    broker: Broker, home: str, client: str, load: Load, expected: list[dict], runs: int
) -> Limit:
    """The median of the runs. The first ones share the cores with the broker's JIT compiler."""
    tails = []
    for _ in range(runs):
        with closing(Deployment(broker, home, client, partitions=PARTITIONS)) as deployment:
            delays = _latencies(deployment, load, expected)
            deployment.delete_input()  # Or the next run would share the disk with its writing.
        tails.append(1000 * float(np.quantile(delays, 0.99)))
    work = f"Record to committed alert, p99, at {LATENCY_RATE:,} records a second, {client}"
    if not load.even:
        work += ", shifts at random moments"
    if runs > 1:
        work += f"; the median of {', '.join(f'{tail:.0f}' for tail in tails)}"
    bar = LATENCY_BAR_MILLISECONDS if load.even else None
    return Limit(work, float(np.median(tails)), "ms", bar)


def _latencies(deployment: Deployment, load: Load, expected: list[dict]) -> list[float]:
    """From when each record was due to be sent, to when a reader had its committed alert."""
    ticks, tick_seconds = load.encoded_ticks, len(load.keys) / LATENCY_RATE
    worker, _ = _start(deployment)
    worker.until_metric("live_partitions", deployment.partitions)
    options = {"bootstrap.servers": deployment.broker.address, "group.id": "latency"}
    reader = confluent_kafka.Consumer(options | {"isolation.level": "read_committed"})
    topic = f"{deployment.group}-alerts"
    reader.assign(
        [confluent_kafka.TopicPartition(topic, n, 0) for n in range(deployment.partitions)]
    )
    start, alerts, delays = time.perf_counter() + 1, [], []
    with closing(reader), ThreadPoolExecutor() as pool:
        target = deployment.broker.address, deployment.topic
        sending = pool.submit(paced.send, *target, ticks, start, tick_seconds)
        while len(delays) < len(expected):
            message = reader.poll(120)
            assert message is not None, worker.log
            alerts.append(json.loads(message.value()))
            tick = alerts[-1]["time"] - EPOCH
            delays.append(time.perf_counter() - (start + tick * tick_seconds))
        sending.result()
    worker.stop()
    assert by_stream(alerts) == expected
    return delays


def _time_restore(deployment: Deployment, streams: int) -> tuple[float, int]:
    """From the assignment to the last partition being live; and the size of the snapshots."""
    Load(streams, 10).produce(deployment)
    _time_service(deployment)
    worker, start = _start(deployment)
    worker.until_logged("live at offset", deployment.partitions)
    seconds = time.perf_counter() - start
    assert worker.metric("streams") == streams
    worker.stop()
    return seconds, sum(map(int, deployment.workers[0].until_logged(r"snapshot of (\d+) bytes")))


if __name__ == "__main__":
    for row in rows(quick="--quick" in sys.argv):
        print(row, f"{row.ratio:.1f}x" if isinstance(row, Row) else "", flush=True)
