"""Stay connected to Kafka: wait for a broker that is away, and keep an eye on the lag."""

import logging
import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial

from streamreg_connectors.kafka import python_client
from streamreg_connectors.kafka.claim import Claim
from streamreg_connectors.kafka.client import (
    MAX_BACKOFF_SECONDS,
    Consumer,
    OnRevoke,
    OutOfRangeError,
    Producer,
    UnavailableError,
)
from streamreg_connectors.kafka.cluster import Cluster
from streamreg_connectors.kafka.holdings import Holdings
from streamreg_connectors.kafka.rescue import rescue
from streamreg_connectors.kafka.settings import NEEDS_CONFLUENT, KafkaSettings
from streamreg_connectors.kafka.topics import DELETED, TopicsChangedError
from streamreg_connectors.kafka.worker import Worker
from streamreg_connectors.processing.errors import ServiceError, SetupError
from streamreg_connectors.processing.familiar import load_scanner
from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.status import Status
from streamreg_connectors.processing.warming import warm_up

log = logging.getLogger(__name__)

LAG_SECONDS = 2.0
"""How often the topics, and the ends of the input partitions, are looked up."""
_FIRST_BACKOFF_SECONDS = 0.25
_LAST_LOOK_SECONDS = 2.0
"""How long a connection that has failed is given to say whether a topic is to blame."""

_Library = tuple[
    Callable[[KafkaSettings, OnRevoke], Consumer], Callable[[KafkaSettings, str], Producer]
]


def run_kafka(status: Status, stop: threading.Event) -> None:
    """Run until `stop` is set."""
    settings, holdings = status.settings.kafka, Holdings(status)
    library = _library(settings)
    backoff, has_run = _FIRST_BACKOFF_SECONDS, False
    try:
        while not stop.is_set():
            reached_at = None
            try:
                with closing(Cluster(settings, has_run)) as cluster:
                    reached_at, has_run = time.monotonic(), True
                    _serve(holdings, library, cluster, stop)
            except (UnavailableError, OutOfRangeError) as error:
                has_changed = isinstance(error, TopicsChangedError)
                age = time.monotonic() - (reached_at or 0)
                has_lasted = status.joined and age > MAX_BACKOFF_SECONDS
                if has_lasted or (status.joined and has_changed):
                    backoff = _FIRST_BACKOFF_SECONDS
                status.connected = status.joined = False
                status.last_loop = time.time()
                if stop.is_set():
                    if holdings.claims:
                        log.warning("could not commit (%s); the next start will replay", error)
                    return
                if reached_at is None or has_changed:
                    holdings.forget_failures()
                else:
                    holdings.note_failure(error, has_lasted)
                _log_away(settings, error, backoff)
                stop.wait(backoff * random.uniform(0.8, 1.2))
                backoff = min(2 * backoff, MAX_BACKOFF_SECONDS)
    finally:
        holdings.drop(holdings.claims)
        status.connected = status.joined = False
        status.lag = {}


def try_kafka(settings: KafkaSettings) -> None:
    """Raise `SetupError` unless a worker could start with these settings now."""
    _library(settings)
    try:
        Cluster(settings).close()
    except UnavailableError as error:
        raise SetupError(f"Kafka at {_where(settings)} cannot be tried: {error}") from None


def _serve(holdings: Holdings, library: _Library, cluster: Cluster, stop: threading.Event) -> None:
    """One connection."""
    status, settings = holdings.status, holdings.status.settings.kafka
    make_consumer, make_producer = library[0], partial(library[1], settings, holdings.name)

    def rescue_if_needed() -> None:
        """While it is still in the group, so that no other worker loads the partitions first."""
        try:
            changed = cluster.topics.changed(seconds=_LAST_LOOK_SECONDS)
            claims = holdings.claims.values()
            for claim in claims if settings.state in changed else ():
                claim.state_id = claim.state_id or DELETED
            if claims and (changed or not all(claim.log_id for claim in claims)):
                with closing(Cluster(settings, has_run=True)) as present:
                    rescue(holdings, present, make_producer)
        except Exception as error:  # The next connection tries again.
            log.debug("could not look after the partitions of deleted topics: %r", error)

    rescue(holdings, cluster, make_producer)
    if not cluster.topics.inputs:
        raise TopicsChangedError(settings.topics)
    present = settings.model_copy(update={"topics": cluster.topics.inputs})
    with closing(make_producer()) as producer:
        warm_up()
        load_scanner()
        worker = Worker(holdings, cluster, producer, rescue_if_needed)
        with (
            closing(make_consumer(present, worker.on_revoke)) as consumer,
            _watching(status, cluster, holdings.claims, worker),
        ):
            log.info("connected to Kafka at %s as %s", _where(settings), holdings.name)
            try:
                while not stop.is_set():
                    worker.step(consumer)
                worker.leave()
            except (UnavailableError, OutOfRangeError):
                rescue_if_needed()
                raise


def _library(settings: KafkaSettings) -> _Library:
    if settings.client == "kafka-python":
        return python_client.PythonConsumer, python_client.PythonProducer
    try:
        from streamreg_connectors.kafka import confluent_client
    except ModuleNotFoundError:
        raise SetupError(NEEDS_CONFLUENT) from None
    return confluent_client.ConfluentConsumer, confluent_client.ConfluentProducer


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

    The clients ride out a short outage in silence, so this is also what reports one. And it
    notices a deleted topic while no records come.
    """
    done = threading.Event()
    settings, inputs = status.settings.kafka, cluster.topics.inputs

    def position(claim: Claim) -> int | None:
        if shard := claim.shard:
            return shard.position
        return claim.committed.offset if claim.committed else None

    def watch() -> None:
        pause = LAG_SECONDS
        while not done.wait(pause):
            positions = {source: position(claim) for source, claim in claims.copy().items()}
            try:
                cluster.topics.confirm()
                ends = cluster.readable_ends(positions or [Source(inputs[0], 0)])
            except TopicsChangedError as error:
                worker.failure = error
                return
            except (UnavailableError, ServiceError) as error:
                if not done.is_set():
                    status.connected = False
                    pause = min(2 * pause, MAX_BACKOFF_SECONDS)
                    _log_away(settings, error, pause)
                continue
            if not (status.connected or done.is_set()):
                log.info("Kafka is back")
                status.connected, pause = True, LAG_SECONDS
            if missing := [name for name in settings.topics if name not in inputs]:
                status.warn("missing", "waiting for the input topics %s to be made anew", missing)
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
