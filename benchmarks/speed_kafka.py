"""The service on a real broker: its rate beside Quix Streams, its latency, and its time to restore.

The broker, the load and the worker share this machine. A rate is timed from the first record to
the commit of the last, so neither contender's start-up counts.
"""

import hashlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cached_property, partial
from pathlib import Path

import confluent_kafka
import numpy as np

from benchmarks import paced
from benchmarks.harness import Limit, Row
from streamreg import Detector
from tests.servers.broker import Broker
from tests.servers.deployment import EPOCH, Deployment, by_stream
from tests.servers.service import Service

QUIX = Path(__file__).with_name("quix")
KEYS, PARTITIONS = 1000, 4
REGIME_TICKS = 400
BARS = {"kafka-python": 1.5, "confluent": 5.0}
LATENCY_BAR_MILLISECONDS, LATENCY_RUNS = 250, 5
MODEST_RATE = 100_000
# The service's own defaults, in place of the short times that the tests use.
DEFAULTS = {"kafka": {"session_timeout": "20s"}, "state": {}, "shutdown_timeout": "10m"}


class Load:
    """`ticks` points for each key. Every tenth key shifts by 4 sd, each at its own moments."""

    def __init__(self, keys: int, ticks: int) -> None:
        self.keys, self.ticks = [f"host-{n}" for n in range(keys)], ticks
        random = np.random.default_rng(0)
        phases = np.arange(ticks)[:, None] + random.integers(REGIME_TICKS, size=keys)
        levels = 4 * (phases // REGIME_TICKS % 2) * (np.arange(keys) % 10 == 0)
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
        with closing(Deployment(broker, home)) as deployment:
            load.produce(deployment)
            peer_seconds = _time_quix(deployment, load)
        for client, bar in BARS.items():
            with closing(Deployment(broker, home, client)) as deployment:
                load.produce(deployment)
                seconds = _time_service(deployment)
                assert by_stream(deployment.alerts()) == expected
            work = f"Kafka end to end, exactly once, {load.values.size:,} records, {client}"
            yield Row(work, "Quix Streams", seconds, peer_seconds, bar)

            latency = partial(_tail_latency, broker, home, client, load, len(expected))
            half = latency(load.values.size / seconds / 2, runs=1 if quick else LATENCY_RUNS)
            yield half._replace(bar=LATENCY_BAR_MILLISECONDS)
            yield latency(MODEST_RATE, runs=1)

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


def _quix_python() -> Path:
    requirements = QUIX / "requirements.txt"
    digest = hashlib.sha256(requirements.read_bytes()).hexdigest()[:12]
    home = QUIX.parents[1] / ".cache" / f"quix-{digest}"
    python = home / "bin" / "python"
    if not (home / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", home], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "-r", requirements], check=True)
        (home / "ready").touch()
    return python


def _time_quix(deployment: Deployment, load: Load) -> float:
    command = [_quix_python(), QUIX / "count.py", deployment.broker.address, deployment.topic]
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
    broker: Broker, home: str, client: str, load: Load, alerts: int, rate: float, runs: int
) -> Limit:
    """The median of the runs. The first ones share the cores with the broker's JIT compiler."""
    tails = []
    for _ in range(runs):
        with closing(Deployment(broker, home, client, partitions=PARTITIONS)) as deployment:
            delays = _latencies(deployment, load, KEYS / rate, alerts)
        tails.append(1000 * float(np.quantile(delays, 0.99)))
    work = f"Record to committed alert, p99, at {rate:,.0f} records a second, {client}"
    if runs > 1:
        work += f"; the median of {', '.join(f'{tail:.0f}' for tail in tails)}"
    return Limit(work, float(np.median(tails)), "ms")


def _latencies(deployment: Deployment, load: Load, tick_seconds: float, alerts: int) -> list[float]:
    """From when each record was due to be sent, to when a reader had its committed alert."""
    ticks = load.encoded_ticks
    worker, _ = _start(deployment)
    worker.until_metric("live_partitions", deployment.partitions)
    options = {"bootstrap.servers": deployment.broker.address, "group.id": "latency"}
    reader = confluent_kafka.Consumer(options | {"isolation.level": "read_committed"})
    topic = f"{deployment.group}-alerts"
    reader.assign(
        [confluent_kafka.TopicPartition(topic, n, 0) for n in range(deployment.partitions)]
    )
    start, delays = time.perf_counter() + 1, []
    with closing(reader), ThreadPoolExecutor() as pool:
        target = deployment.broker.address, deployment.topic
        sending = pool.submit(paced.send, *target, ticks, start, tick_seconds)
        while len(delays) < alerts:
            message = reader.poll(120)
            assert message is not None, worker.log
            tick = json.loads(message.value())["time"] - EPOCH
            delays.append(time.perf_counter() - (start + tick * tick_seconds))
        sending.result()
    worker.stop()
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
