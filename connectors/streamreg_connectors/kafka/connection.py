"""Stay connected to Kafka: wait for a broker that is away, and keep an eye on the lag."""

import logging
import random
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from streamreg_connectors.kafka import python_client
from streamreg_connectors.kafka.calls import MAX_BACKOFF_SECONDS
from streamreg_connectors.kafka.claim import Claim
from streamreg_connectors.kafka.client import (
    Consumer,
    OnRevoke,
    OutOfRangeError,
    Producer,
    UnavailableError,
)
from streamreg_connectors.kafka.cluster import Cluster
from streamreg_connectors.kafka.settings import KafkaSettings
from streamreg_connectors.kafka.worker import Worker
from streamreg_connectors.processing.errors import ServiceError, SetupError
from streamreg_connectors.processing.pipeline import warm_up
from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.status import Status

log = logging.getLogger(__name__)

LAG_SECONDS = 2.0
"""How often the ends of the input partitions are looked up."""
_FIRST_BACKOFF_SECONDS = 0.25

_Library = tuple[
    Callable[[KafkaSettings, OnRevoke], Consumer], Callable[[KafkaSettings, str], Producer]
]


def run_kafka(status: Status, stop: threading.Event) -> None:
    """Run until `stop` is set."""
    settings = status.settings.kafka
    make_consumer, make_producer = _library(settings)
    # The transactional id too, so that a new connection ends what the last one left open.
    name = f"{settings.group}-{uuid.uuid4().hex[:12]}"
    claims: dict[Source, Claim] = {}
    backoff = _FIRST_BACKOFF_SECONDS
    try:
        while not stop.is_set():
            try:
                with (
                    closing(Cluster(settings)) as cluster,
                    closing(make_producer(settings, name)) as producer,
                ):
                    warm_up()
                    worker = Worker(status, name, claims, cluster, producer)
                    with (
                        closing(make_consumer(settings, worker.on_revoke)) as consumer,
                        _watching(status, cluster, claims, worker),
                    ):
                        log.info("connected to Kafka at %s as %s", _where(settings), name)
                        started = time.monotonic()
                        while not stop.is_set():
                            worker.step(consumer)
                            if status.joined and time.monotonic() - started > MAX_BACKOFF_SECONDS:
                                backoff = _FIRST_BACKOFF_SECONDS
                        worker.leave()
            except (UnavailableError, OutOfRangeError) as error:
                status.connected = status.joined = False
                status.last_loop = time.time()
                if stop.is_set():
                    log.warning("could not commit (%s); the next start will replay", error)
                    return
                _log_away(settings, error, backoff)
                stop.wait(backoff * random.uniform(0.8, 1.2))
                backoff = min(2 * backoff, MAX_BACKOFF_SECONDS)
    finally:
        for claim in claims.values():
            claim.close()


def _library(settings: KafkaSettings) -> _Library:
    if settings.client == "kafka-python":
        return python_client.Consumer, python_client.Producer
    try:
        from streamreg_connectors.kafka import confluent_client
    except ModuleNotFoundError:
        raise SetupError(
            'kafka.client = "confluent" needs streamreg\'s `confluent` extra'
        ) from None
    return confluent_client.Consumer, confluent_client.Producer


def _where(settings: KafkaSettings) -> str:
    return ",".join(settings.brokers)


def _log_away(settings: KafkaSettings, error: Exception, seconds: float) -> None:
    log.warning(
        "waiting for Kafka at %s (%s); next try in %.1f s", _where(settings), error, seconds
    )


@contextmanager
def _watching(
    status: Status, cluster: Cluster, claims: dict[Source, Claim], worker: Worker
) -> Iterator[None]:
    """Measure the lag on a thread of its own, so that it grows while the worker is stuck.

    The clients ride out a short outage in silence, so this is also what reports one.
    """
    done = threading.Event()
    settings = status.settings.kafka

    def position(claim: Claim) -> int | None:
        if shard := claim.shard:
            return max(shard.position, worker.read_to.get(claim.source, 0))
        return claim.committed.offset if claim.committed else None

    def watch() -> None:
        pause = LAG_SECONDS
        while not done.wait(pause):
            positions = {source: position(claim) for source, claim in claims.copy().items()}
            try:
                ends = cluster.readable_ends(positions or [Source(settings.topics[0], 0)])
            except (UnavailableError, ServiceError) as error:
                if not done.is_set():
                    status.connected = False
                    pause = min(2 * pause, MAX_BACKOFF_SECONDS)
                    _log_away(settings, error, pause)
                continue
            if not (status.connected or done.is_set()):
                log.info("Kafka is back")
                status.connected, pause = True, LAG_SECONDS
            status.lag = {
                source: max(ends[source] - offset, 0)
                for source, offset in positions.items()
                if offset is not None
            }

    status.connected = True
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()
