"""Whether a stream that has paged is home again.

In doubt it is not: one more page does less harm than a false all-clear.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamreg._types import Floats
from streamreg.live.alert import Alert, Summary

_WAY_BACK = 0.75
"""The share of its way back that a stream must have come, in a regime with another id."""
_NEAR_SPREADS, _NEAR_SHARE = 3.0, 0.05
"""It must also be this near to home, by either measure: most of a long way back is still far."""
_FAR_SPREADS, _HOME_ROWS = 5.0, 8
"""A stream that went so far is home after so many rows there, whatever the filter has found."""


class Present(NamedTuple):
    """Where a stream stands. The functions are called only if they are needed."""

    regime: int
    latest: int
    """The index of its latest observation."""
    summary: Callable[[], Summary | None]
    """Of its regime."""
    since: Callable[[int], Floats]
    """What the window has of its first column from that index on, as the filter saw it."""


def _near(home: Summary) -> Floats:
    return np.maximum(_NEAR_SPREADS * np.ravel(home.spread), _NEAR_SHARE * np.abs(home.level))


def is_near(home: Summary, now: Summary) -> bool:
    if np.shape(now.level) != np.shape(home.level):
        return False
    return bool(
        (np.maximum(np.abs(np.subtract(now.level, home.level)), now.spread) <= _near(home)).all()
    )


def is_like_home(home: Summary, paged: Alert, now: Summary) -> bool:
    if paged.change not in ("level", "spread") or not is_near(home, now):
        return False
    near = _near(home)
    start, away, here = (np.ravel(getattr(each, paged.change)) for each in (home, paged.after, now))
    column = np.argmax(np.abs(away - start) / np.where(near > 0, near, 1.0))
    return bool(abs(here - start)[column] < (1 - _WAY_BACK) * abs(away - start)[column])


def heads_home(home: Summary, paged: Alert, alert: Alert) -> bool:
    """Whether it may be the start of a gradual return, as of a load average or a `rate`."""
    if not isinstance(home.level, float) or home.slope or np.shape(alert.after.level):
        return False
    way = np.sign(np.subtract(paged.after.level, home.level))
    is_falling = way * np.subtract(alert.observed, alert.expected) < 0
    return bool(is_falling and way * np.subtract(alert.after.level, home.level) > -_near(home))


def has_returned(present: Present, regime: int, home: Summary, paged: Alert, last: Alert) -> bool:
    """To the `regime` that it left, though its `last` alert did not say so."""
    if present.regime == regime:
        return True
    summary = present.summary() if present.regime != last.regime else None
    if summary and is_like_home(home, paged, summary):
        return True
    if not isinstance(home.level, float) or home.slope or paged.change == "spread":
        return False
    away = np.abs(present.since(paged.change_index) - home.level)
    if len(away) < _HOME_ROWS + 3:
        return False
    # The third furthest, so that no lone outlier counts.
    furthest, latest = np.partition(away, -3)[-3], away[-_HOME_ROWS:]
    is_back = latest.max() <= _near(home)[0] and np.median(latest) <= (1 - _WAY_BACK) * furthest
    return bool(is_back and furthest > _FAR_SPREADS * np.ravel(home.spread)[0])
