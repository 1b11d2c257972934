"""Each receiver's queue. Memory is what counts, and the store follows it."""

import logging
import threading
import time
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Literal

from streamreg_connectors.paging.messages import Contents, PageMessage, Seen, key_of
from streamreg_connectors.paging.settings import PageSettings
from streamreg_connectors.paging.store import Store
from streamreg_connectors.processing.pages import Page
from streamreg_connectors.processing.status import Status

Drop = Literal["overflow", "refused", "removed"]
_LEAST_REMEMBERED = 20_000
"""Of pages, so that one which a replay raises again is not sent again."""


@dataclass(slots=True)
class ReceiverTally:
    """How a receiver has fared since the start."""

    sent: Counter[str] = field(default_factory=Counter)
    dropped: Counter[str] = field(default_factory=Counter)
    failures: int = 0
    last_success: float = 0.0
    last_failure: float = 0.0
    last_drop: float = 0.0


class Outbox:
    """A receiver's name is its kind, a space and its address. Hold `changed` to call a method."""

    def __init__(self, status: Status) -> None:
        self._status, self._settings = status, status.settings.pages
        self.changed = threading.Condition()
        self.store = Store(status)
        self.queues: dict[str, OrderedDict[str, PageMessage]] = {}
        self.seen: OrderedDict[str, Seen] = OrderedDict()
        self.tallies: defaultdict[str, ReceiverTally] = defaultdict(ReceiverTally)
        self._number = 0

    def arrange(self, names: Collection[str], settings: PageSettings) -> None:
        """Have a queue for each of these receivers, and for no other."""
        before, self._settings = self._contents().waiting, settings
        self.queues = {name: OrderedDict() for name in names}
        for name in names:
            self.tallies.setdefault(name, ReceiverTally())
        self._inherit(before)
        self.tend(is_stale=bool(before))

    def tend(self, is_stale: bool = False) -> None:
        """Take over the pages that have no owner, and bring a store that failed up to date."""
        found = self.store.gather() if self.queues else []
        for contents in found:
            self._adopt(contents)
        if found or is_stale or (self.queues and not self.store.is_current):
            self._trim()
            self._forget()
            self.store.replace(self._contents())
            self.changed.notify_all()

    def add(self, pages: Sequence[Page]) -> None:
        messages, touched = [], {}
        for page in pages:
            key = key_of(page)
            seen = self.seen.setdefault(key, Seen(self._settings.labels))
            if seen.ended is not None or seen.covers(page):
                continue
            if page.ending:
                seen.ended = page.ends
            else:
                seen.is_opened = True
            self.seen.move_to_end(key)
            self._number = max(self._number + 1, time.time_ns())
            messages.append(PageMessage(self._number, page, seen.labels))
            touched[key] = seen
        if messages:
            for queue in self.queues.values():
                queue.update((each.key, each) for each in messages)
            added = Contents(dict.fromkeys(self.queues, messages), touched)
            self.store.change(added, self._trim(), self._forget())
            self.changed.notify_all()

    def reminders(self, pages: Sequence[Page]) -> list[PageMessage]:
        unknown = Seen(self._settings.labels)
        return [PageMessage(0, page, self.seen.get(key_of(page), unknown).labels) for page in pages]

    def delivered(self, name: str, messages: Sequence[PageMessage], is_noted: bool) -> None:
        """If `is_noted`, the time is kept as when the pages began to fire."""
        touched = {}
        for message in messages if is_noted else ():
            seen = self.seen.get(key := key_of(message.page))
            if seen and seen.accepted is None and not message.page.ending:
                seen.accepted, touched[key] = time.time(), seen
        self.tallies[name].sent.update(each.status for each in self._take(name, messages, touched))

    def refused(self, name: str, message: PageMessage, cause: str) -> None:
        if self._take(name, [message], {}):
            alert = message.page.alert
            self._drop(name, "refused", 1, f"{cause} for {alert.id} of {alert.stream!r:.200}")

    def close(self) -> None:
        if self.store.is_failing:
            self.store.replace(self._contents())
        fate = "go out at the next start" if self.store.is_current else "are lost"
        for name, queue in self.queues.items():
            if queue:
                line = "%d pages still wait for %s, and %s"
                self._status.warn(f"left for {name}", line, len(queue), name, fate)
        self.queues = {}
        self.store.close()

    def _take(
        self, name: str, messages: Sequence[PageMessage], seen: dict[str, Seen]
    ) -> list[PageMessage]:
        """Those that were still in the queue."""
        queue = self.queues.get(name) or OrderedDict()
        taken = [each for each in messages if queue.pop(each.key, None)]
        self.store.change(Contents(seen=seen), [(name, each.key) for each in taken])
        return taken

    def _contents(self) -> Contents:
        return Contents(
            {name: list(each.values()) for name, each in self.queues.items()}, self.seen
        )

    def _adopt(self, contents: Contents) -> None:
        def is_new(message: PageMessage) -> bool:
            seen = self.seen.get(key_of(message.page))
            return seen is None or not seen.covers(message.page)

        self._inherit({name: list(filter(is_new, some)) for name, some in contents.waiting.items()})
        for key, theirs in contents.seen.items():
            ours = self.seen.setdefault(key, theirs)
            ours.is_opened |= theirs.is_opened
            ours.ended, ours.accepted = ours.ended or theirs.ended, ours.accepted or theirs.accepted

    def _inherit(self, waiting: dict[str, list[PageMessage]]) -> None:
        """What waited for a receiver that has gone goes to the new ones of its kind.

        Those that were there before have had their own copies.
        """
        for name, messages in waiting.items():
            kind = name.partition(" ")[0]
            new = [each for each in self.queues.keys() - waiting if each.startswith(f"{kind} ")]
            heirs = [name] if name in self.queues else new
            for heir in heirs:
                merged = sorted([*messages, *self.queues[heir].values()], key=lambda m: m.number)
                self.queues[heir] = OrderedDict((each.key, each) for each in merged)
            if messages and not heirs:
                self._drop(name, "removed", len(messages), "it is no longer in the settings")
            self._number = max([self._number, *(each.number for each in messages)])

    def _trim(self) -> list[tuple[str, str]]:
        removed, size = [], self._settings.queue_size
        for name, queue in self.queues.items():
            if (surplus := len(queue) - size) > 0:
                removed += [(name, queue.popitem(last=False)[0]) for _ in range(surplus)]
                self._drop(name, "overflow", surplus, f"more wait than pages.queue_size, {size}")
        return removed

    def _forget(self) -> list[str]:
        surplus = len(self.seen) - max(_LEAST_REMEMBERED, 2 * self._settings.queue_size)
        return [self.seen.popitem(last=False)[0] for _ in range(surplus)]

    def _drop(self, name: str, reason: Drop, count: int, cause: str) -> None:
        tally = self.tallies[name]
        tally.dropped[reason] += count
        tally.last_drop = time.time()
        line = "dropped %d of the pages for %s: %s"
        self._status.warn(f"{reason} {name}", line, count, name, cause, level=logging.ERROR)
