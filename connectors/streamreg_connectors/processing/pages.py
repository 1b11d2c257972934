"""A page as receivers are told of it, and what takes pages to them."""

from collections.abc import Sequence
from typing import Protocol
from urllib.parse import quote

import msgspec

from streamreg.live.alert import Alert
from streamreg_connectors.processing.changes import Ending
from streamreg_connectors.processing.records import Source


class Page(msgspec.Struct, frozen=True):
    """One that has opened, or with an `ending` has resolved. Times are the wall clock's.

    A page that waits for a receiver is stored with these fields.
    """

    source: Source
    alert: Alert
    """The one that opened it."""
    words: str
    """What follows the stream's name: " up 38%, from 212 to 293"."""
    starts: float
    ends: float
    """When it resolved; or when it will, unless something ends it sooner."""
    link: str
    """To the stream on the live page."""
    ending: Ending | None = None
    ended_by: Alert | None = None
    """The alert that brought the stream home, or whose page replaces this one."""


class Pager(Protocol):
    @property
    def is_wanted(self) -> bool:
        """Whether there is any receiver."""

    def send(self, pages: Sequence[Page]) -> None:
        """They are safe on disk when this returns. It never waits for a receiver."""

    def remind(self, pages: Sequence[Page]) -> None:
        """All that are open in this worker, for a receiver that may have lost them."""


def link_to(address: str, key: str) -> str:
    return f"{address.rstrip('/')}/?stream={quote(key, safe='', errors='replace')}"
