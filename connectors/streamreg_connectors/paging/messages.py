"""What waits for a receiver, and what is remembered of a page after that."""

from dataclasses import dataclass, field
from zlib import crc32

import msgspec

from streamreg_connectors.processing.pages import Page


def key_of(page: Page) -> str:
    """Two topics can have alerts with one id."""
    return f"{page.alert.id}-{crc32(page.source.topic.encode(errors='replace')):08x}"


class PageMessage(msgspec.Struct, frozen=True):
    """That a page is firing, or that it has resolved."""

    number: int
    """Its place in the order: about the nanosecond at which it was queued."""
    page: Page
    labels: dict[str, str]
    """`pages.labels` when the page opened. With others, Alertmanager would see another alert."""

    @property
    def status(self) -> str:
        return "resolved" if self.page.ending else "firing"

    @property
    def key(self) -> str:
        return f"{key_of(self.page)}-{self.status}"


class Seen(msgspec.Struct):
    """Which of a page's messages have been queued."""

    labels: dict[str, str]
    is_opened: bool = False
    ended: float | None = None
    accepted: float | None = None
    """When an Alertmanager first took it as firing."""

    def covers(self, page: Page) -> bool:
        return self.ended is not None if page.ending else self.is_opened


@dataclass(slots=True)
class Contents:
    """All of a store, or what is to be added to one."""

    waiting: dict[str, list[PageMessage]] = field(default_factory=dict)
    """By the receiver's name. One that has none waiting is there too."""
    seen: dict[str, Seen] = field(default_factory=dict)
    """By `key_of`, the oldest first."""
