"""Each stream's last alert, and the pages that are open.

An alert opens a page, and ends the one that its stream had open. The stream's home is where it was
before the first of such a run of pages. An alert that brings it home opens none.
"""

from collections import deque
from collections.abc import Callable, Iterable, Set
from typing import Literal, NamedTuple

import msgspec
from msgspec.structs import replace

from streamreg.live.alert import Alert, Summary
from streamreg_connectors.processing.returns import (
    Present,
    has_returned,
    heads_home,
    is_like_home,
    is_near,
)

RECENT = 200
"""How many of a source's alerts are kept besides the last of each stream."""
WAITED_ROWS, WAITED_SECONDS = 48, 600.0
"""How long an alert that heads for home may take to get there, before it pages after all."""

Ending = Literal["returned", "replaced", "expired", "gone"]


class ToldChange(msgspec.Struct, frozen=True):
    alert: Alert
    raised: float
    """By the wall clock; 0 if it paged nobody, or if that is not known."""
    is_return: bool = False
    left: "Opened | None" = None
    """The page that a sweep has since ended, as the stream had returned."""


class Opened(msgspec.Struct, frozen=True):
    """An open page. Its alert is the stream's last, unless it is `paged`."""

    home: int
    at_home: Summary
    is_gone: bool = False
    """Its stream has been forgotten, so one that has the key now is another."""
    paged: ToldChange | None = None
    """The page's own alert, while the stream's last one heads for home and waits."""


class Event(NamedTuple):
    """The page of `told` has opened; or it has ended, perhaps `by` another alert."""

    told: ToldChange
    ending: Ending | None = None
    by: Alert | None = None


class Kept(msgspec.Struct, frozen=True):
    """What a snapshot holds of `Changes`."""

    last: list[ToldChange] = []
    recent: list[ToldChange] = []
    opened: dict[str, Opened] = {}


class Changes:
    def __init__(self, kept: Kept) -> None:
        self.last = {each.alert.stream: each for each in kept.last}
        """In the order of the alerts."""
        self.recent = deque(kept.recent, RECENT)
        self.opened = dict(kept.opened)

    def kept(self) -> Kept:
        return Kept(list(self.last.values()), list(self.recent), dict(self.opened))

    def note(self, alert: Alert, raised: float, lasts: float) -> list[Event]:
        """`lasts` is for how many seconds a page stays open."""
        key, is_return, events = alert.stream, False, []
        if key in self.opened and self._has_waited(key, alert.index, raised, lasts):
            events = self._release(key)
        before, opened, paged = self.last.pop(key, None), self.opened.pop(key, None), None
        if before:
            is_gone = alert.index <= before.alert.index or bool(opened and opened.is_gone)
            page = opened.paged if opened and opened.paged else before
            is_over = raised - page.raised >= lasts
            if opened is None:
                is_return = not (is_gone or is_over) and _tells_late(before.left, alert)
            elif is_gone or is_over or (alert.previous == opened.home and not opened.paged):
                ending: Ending = "gone" if is_gone else "expired" if is_over else "returned"
                events, opened = [*events, Event(page, ending)], None
            elif alert.regime == opened.home or is_like_home(
                opened.at_home, page.alert, alert.after
            ):
                is_return, events = True, [*events, Event(page, "returned", alert)]
            elif raised and heads_home(opened.at_home, page.alert, alert):
                paged = page
            else:
                events.append(Event(page, "replaced", alert))
        told = self.last[key] = ToldChange(alert, raised, is_return)
        self.recent.append(told)
        if raised and not is_return:
            self.opened[key] = replace(opened or Opened(alert.previous, alert.before), paged=paged)
            events += [] if paged else [Event(told)]
        return events

    def _has_waited(self, key: str, index: int, now: float, lasts: float) -> bool:
        paged, told = self.opened[key].paged, self.last[key]
        # A slope towards home is most often a rise that has levelled off, which is no news.
        return (
            paged is not None
            and told.alert.change != "slope"
            and (
                index - told.alert.index >= WAITED_ROWS
                or now >= min(told.raised + WAITED_SECONDS, paged.raised + lasts)
            )
        )

    def _release(self, key: str) -> list[Event]:
        opened, told = self.opened[key], self.last[key]
        assert opened.paged
        self.opened[key] = replace(opened, paged=None)
        return [Event(opened.paged, "replaced", told.alert), Event(told)]

    def sweep(self, now: float, lasts: float, look: Callable[[str], Present | None]) -> list[Event]:
        """End the pages that no alert will: a return may be gradual, or untold by `direction`.

        `look` gives None for a stream that has gone.
        """
        events = []
        for key, opened in list(self.opened.items()):
            told, present = self.last[key], look(key)
            page, by = (opened.paged, told.alert) if opened.paged else (told, None)
            ending: Ending
            if present is None or opened.is_gone:
                ending, by = "gone", None
                del self.last[key]
            elif has_returned(present, opened.home, opened.at_home, page.alert, told.alert):
                ending = "returned"
                self.last[key] = replace(told, is_return=bool(by), left=replace(opened, paged=None))
            elif self._has_waited(key, present.latest, now, lasts):
                events += self._release(key)
                continue
            elif now - page.raised >= lasts:
                ending = "expired"
            else:
                continue
            del self.opened[key]
            events.append(Event(page, ending, by))
        return events

    def open(self) -> Iterable[Event]:
        return [Event(each.paged or self.last[key]) for key, each in self.opened.items()]

    def keep(self, keys: Set[str]) -> None:
        """Forget every other stream, once a sweep has ended its page."""
        self.last = {k: each for k, each in self.last.items() if k in keys or k in self.opened}
        for key in self.opened.keys() - keys:
            self.opened[key] = replace(self.opened[key], is_gone=True)


def _tells_late(left: Opened | None, alert: Alert) -> bool:
    """Whether the filter has only now found the return that a sweep saw."""
    if left is None or alert.previous == left.home:
        return False
    return alert.regime == left.home or is_near(left.at_home, alert.after)
