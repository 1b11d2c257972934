"""Read back the alerts that went out since a snapshot, for the upgrade of a crashed partition."""

import logging
from collections.abc import Generator
from contextlib import suppress

import msgspec

from streamreg_connectors.kafka.cluster import Cluster
from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.upgrade import Delivered, Deliveries

log = logging.getLogger(__name__)

_SKEW_MILLISECONDS = 3_600_000
"""How much earlier than the snapshot to begin, since other workers have other clocks."""


def read_deliveries(
    cluster: Cluster, topic: str, source: Source, state: Source, start: int
) -> Generator[None, None, Deliveries]:
    """The alerts of `source` in `topic`, since the snapshot at offset `start` of `state`.

    Yields after each poll.
    """
    since = 0
    for records in cluster.read(state, start):
        if records:
            since = max(records[0].timestamp - _SKEW_MILLISECONDS, 0)
            break
        yield
    alerts, decoder = [], msgspec.json.Decoder(Delivered)
    written = deleted = False
    try:
        for partition in cluster.topics.partitions(topic):
            first, end = cluster.bounds(partition)
            offset = cluster.offset_at(partition, since)
            offset = end if offset is None else offset
            written |= end > 0
            # What is gone was old enough only if something that is left is old enough too.
            deleted |= first > 0 and offset <= first
            for records in cluster.read(partition, offset):
                for record in records:
                    with suppress(msgspec.DecodeError):  # Another program wrote it.
                        alert = decoder.decode(record.value or b"")
                        if (alert.topic, alert.partition) == source:
                            alerts.append(alert)
                yield
    except SetupError as error:
        log.warning("%s: cannot read its alerts back from %s: %s", source, topic, error)
        return Deliveries()
    # A topic that was never written to may be a new one.
    return Deliveries(alerts, complete=written and not deleted)
