"""Each stream's last alert, and the pages that are open.

An alert opens a page, and ends the one that its stream had open. The stream's home is where it was
before the first of such a run of pages. An alert that brings it home opens none.
"""

from collections import deque
from collections.abc import Callable, Iterable, Set
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from streamreg.live.alert import Alert, Summary

RECENT = 200
"""How many of a source's alerts are kept besides the last of each stream."""
_WAY_BACK = 0.75
"""The share of its way back that a stream must have come, in a regime with another id."""
_NEAR_SPREADS, _NEAR_SHARE = 3.0, 0.05
"""It must also be this near to home, by either measure: most of a long way back is still far."""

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
    is_gone: bool = False
    """Its stream has been forgotten, so one that has the key now is another."""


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

    def note(self, alert: Alert, raised: float, lasts: float) -> list[Event]:
        """`lasts` is for how many seconds a page stays open."""
        key, is_return, events = alert.stream, False, []
        before, opened = self.last.pop(key, None), self.opened.pop(key, None)
        if before:
            is_gone = alert.index <= before.alert.index or bool(opened and opened.is_gone)
            is_over = raised - before.raised >= lasts
            if opened is None:
                # A sweep saw this return while `min_change` still held it back.
                has_paged = before.raised > 0 and not (before.is_return or is_gone or is_over)
                way_back = before.alert.regime, before.alert.previous
                is_return = has_paged and (alert.previous, alert.regime) == way_back
            elif is_gone or is_over or alert.previous == opened.home:
                ending: Ending = "gone" if is_gone else "expired" if is_over else "returned"
                events, opened = [Event(before, ending)], None
            else:
                is_home = alert.regime == opened.home
                is_return = is_home or _is_like_home(opened.at_home, before.alert, alert.after)
                events = [Event(before, "returned" if is_return else "replaced", alert)]
        told = self.last[key] = Told(alert, raised, is_return)
        self.recent.append(told)
        if raised and not is_return:
            self.opened[key] = opened or Opened(alert.previous, alert.before)
            events.append(Event(told))
        return events

    def sweep(
        self,
        now: float,
        lasts: float,
        regime_of: Callable[[str], int | None],
        summary_of: Callable[[str], Summary | None] = lambda key: None,
    ) -> list[Event]:
        """End the pages that no alert will: `direction` can keep a return untold.

        `summary_of` gives a stream's present regime. It is asked only after an untold change.
        """
        events = []
        for key, opened in list(self.opened.items()):
            told, regime = self.last[key], regime_of(key)
            ending: Ending
            if regime is None or opened.is_gone:
                ending = "gone"
                del self.last[key]
            elif regime == opened.home or (
                regime != told.alert.regime
                and (summary := summary_of(key))
                and _is_like_home(opened.at_home, told.alert, summary)
            ):
                ending = "returned"
            elif now - told.raised >= lasts:
                ending = "expired"
            else:
                continue
            del self.opened[key]
            events.append(Event(told, ending))
        return events

    def open(self) -> Iterable[Event]:
        return [Event(self.last[key]) for key in self.opened]

    def keep(self, keys: Set[str]) -> None:
        """Forget every other stream, once a sweep has ended its page."""
        self.last = {k: each for k, each in self.last.items() if k in keys or k in self.opened}
        for key in self.opened.keys() - keys:
            self.opened[key] = msgspec.structs.replace(self.opened[key], is_gone=True)


def _is_like_home(home: Summary, paged: Alert, now: Summary) -> bool:
    """In doubt it is not: one more page does less harm than a false all-clear."""
    if paged.change not in ("level", "spread") or np.shape(now.level) != np.shape(home.level):
        return False
    near = np.maximum(_NEAR_SPREADS * np.ravel(home.spread), _NEAR_SHARE * np.abs(home.level))
    if (np.abs(np.subtract(now.level, home.level)) > near).any() or (now.spread > near).any():
        return False
    start, away, here = (np.ravel(getattr(each, paged.change)) for each in (home, paged.after, now))
    column = np.argmax(np.abs(away - start) / np.where(near > 0, near, 1.0))
    return bool(abs(here - start)[column] < (1 - _WAY_BACK) * abs(away - start)[column])
