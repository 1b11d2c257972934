"""Each stream's last alert, and the pages that are open.

An alert opens a page, and ends the one that its stream had open. The stream's home is where it was
before the first of such a run of pages. An alert that brings it home opens none.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Set
from typing import Literal, NamedTuple

import msgspec

from streamreg.live.alert import Alert, Summary

RECENT = 200
"""How many of a source's alerts are kept besides the last of each stream."""
_WAY_BACK = 0.75
"""The share of its way back that a stream must have come, in a regime with another id."""

Ending = Literal["returned", "replaced", "expired", "gone"]


class Told(msgspec.Struct, frozen=True):
    alert: Alert
    raised: float
    """By the wall clock; 0 if it paged nobody, or if that is not known."""
    is_return: bool = False


class Opened(msgspec.Struct, frozen=True):
    """An open page. Its alert is the stream's last."""

    home: int
    at_home: Summary


class Event(NamedTuple):
    """The page of `told` has opened; or it has ended, perhaps `by` another alert."""

    told: Told
    ending: Ending | None = None
    by: Alert | None = None


class Kept(msgspec.Struct, frozen=True):
    """What a snapshot holds of `Changes`."""

    last: list[Told] = []
    recent: list[Told] = []
    opened: dict[str, Opened] = {}


class Changes:
    def __init__(self, kept: Kept) -> None:
        self.last = {each.alert.stream: each for each in kept.last}
        """In the order of the alerts."""
        self.recent = deque(kept.recent, RECENT)
        self.opened = dict(kept.opened)

    def kept(self) -> Kept:
        return Kept(list(self.last.values()), list(self.recent), dict(self.opened))

    def note(self, alert: Alert, raised: float, lasts: float) -> Iterator[Event]:
        """`lasts` is for how many seconds a page stays open."""
        key, is_return = alert.stream, False
        before, opened = self.last.pop(key, None), self.opened.pop(key, None)
        if before and opened:
            if raised - before.raised >= lasts or alert.index <= before.alert.index:
                yield Event(before, "expired" if alert.index > before.alert.index else "gone")
                opened = None
            else:
                is_return = _is_home(opened, before.alert, alert.regime, alert.after)
                yield Event(before, "returned" if is_return else "replaced", alert)
        told = self.last[key] = Told(alert, raised, is_return)
        self.recent.append(told)
        if raised and not is_return:
            self.opened[key] = opened or Opened(alert.previous, alert.before)
            yield Event(told)

    def sweep(
        self, now: float, lasts: float, regime_of: Callable[[str], int | None]
    ) -> Iterator[Event]:
        """End the pages that no alert will: `direction` can keep a return untold."""
        for key, opened in list(self.opened.items()):
            told, regime = self.last[key], regime_of(key)
            ending: Ending
            if regime is None:
                ending = "gone"
            elif regime == opened.home:
                ending = "returned"
            elif now - told.raised >= lasts:
                ending = "expired"
            else:
                continue
            del self.opened[key]
            yield Event(told, ending)

    def open(self) -> Iterable[Event]:
        return [Event(self.last[key]) for key in self.opened]

    def keep(self, keys: Set[str]) -> None:
        """Forget every other stream, once a sweep has ended its page."""
        self.last = {k: each for k, each in self.last.items() if k in keys or k in self.opened}


def _is_home(opened: Opened, paged: Alert, regime: int, now: Summary) -> bool:
    if regime == opened.home:
        return True
    if paged.change not in ("level", "spread"):
        return False
    home, away, here = (getattr(each, paged.change) for each in (opened.at_home, paged.after, now))
    if isinstance(home, tuple):
        return False
    is_level_home = abs(now.level - opened.at_home.level) <= paged.after.spread  # type: ignore[operator]
    is_back = abs(here - home) < (1 - _WAY_BACK) * abs(away - home)
    return bool(is_back and (paged.change == "level" or is_level_home))
