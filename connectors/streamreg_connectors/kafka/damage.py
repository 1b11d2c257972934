"""What to do about a batch of input that cannot be read."""

import logging
import time

from streamreg_connectors.kafka.hiding import hidden
from streamreg_connectors.processing.errors import ServiceError
from streamreg_connectors.processing.records import Source

log = logging.getLogger(__name__)

_TRIES = 3
_SECONDS = 3.0
"""Long enough for the records before the batch to be committed."""


def unreadable(source: Source, offset: int, cause: object) -> ServiceError:
    return ServiceError(
        f"{source}: the batch at offset {offset} is corrupt ({hidden(cause)}): move the partition's"
        " leader to a sound replica, or the group's offset past the batch"
    )


class Damage:
    """A batch may have been harmed on its way, so it is fetched again, but not for ever."""

    def __init__(self) -> None:
        self._seen: dict[Source, tuple[int, int, float]] = {}

    def note(self, source: Source, offset: int, cause: object) -> None:
        """Raises once it is time to give up."""
        at, tries, since = self._seen.get(source, (-1, 0, 0.0))
        if at != offset:
            tries, since = 0, time.monotonic()
            log.warning(
                "%s: fetching a corrupt batch again, at offset %d (%s)",
                source,
                offset,
                hidden(cause),
            )
        self._seen[source] = offset, tries + 1, since
        if tries + 1 >= _TRIES and time.monotonic() - since > _SECONDS:
            raise unreadable(source, offset, cause)
