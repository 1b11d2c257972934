"""Find streams that a producer spreads over partitions, whichever workers hold those.

Records with no key are only a suspicion, since a producer may choose partitions itself. So the
latest records of other partitions are read, and their streams compared with this worker's.
"""

import logging
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager

from streamreg_connectors.kafka.client import OutOfRangeError, UnavailableError
from streamreg_connectors.kafka.sampling import Sampler
from streamreg_connectors.processing.decode import Decoder
from streamreg_connectors.processing.errors import NotYetError, ServiceError
from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.status import Status

log = logging.getLogger(__name__)

FIRST_SECONDS, LONGEST_SECONDS = 2.0, 300.0
"""Between two looks. The time doubles from the one to the other."""
_PARTITIONS, _RECORDS = 4, 200
"""The most that one look reads of a topic, and of each partition."""


@contextmanager
def watching_for_spread(status: Status) -> Iterator[None]:
    done = threading.Event()

    def watch() -> None:
        pause, looks = FIRST_SECONDS, 0
        while not done.wait(pause):
            try:
                if _look(status, looks):
                    pause, looks = min(2 * pause, LONGEST_SECONDS), looks + 1
            except (UnavailableError, OutOfRangeError, NotYetError, ServiceError) as error:
                pause = min(2 * pause, LONGEST_SECONDS)
                log.debug("could not look at the other partitions: %s", error)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _look(status: Status, turn: int) -> bool:
    """Whether there was anything to suspect."""
    suspects = {source: each for source, each in status.pipelines.copy().items() if each.unkeyed}
    if not suspects:
        return False
    with closing(Sampler(status.settings.kafka)) as sampler:
        for topic in {source.topic for source in suspects}:
            held = [source for source in suspects if source.topic == topic]
            others = [each for each in sampler.partitions(topic) if [each] != held]
            start = turn * _PARTITIONS % max(len(others), 1)
            for other in (others[start:] + others[:start])[:_PARTITIONS]:
                keys = _streams(status, sampler, other)
                for source in held:
                    shared = [key for key in keys if key in suspects[source].keys]
                    if shared and source != other:
                        status.report_split(min(shared), source, other)
    return True


def _streams(status: Status, sampler: Sampler, source: Source) -> set[str]:
    if (records := sampler.latest(source, _RECORDS)) is None:
        return set()
    settings = status.settings
    longest = settings.detector.max_key_length
    decoder = Decoder(settings.messages, source.topic, longest, lambda _: False, status.registry)
    return {key for rows in decoder.decode(records).runs for key in rows.keys}
