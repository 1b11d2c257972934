"""An alert in one line of plain words, and how large its change is."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamreg.live.alert import Alert
from streamreg_connectors.report.clock import TimeWriter
from streamreg_connectors.report.figures import TIMES_OVER, from_to, share

_QUANTITIES = {
    "diff": "step",
    "log": "log",
    "log_return": "log return",
    "rate": "rate",
    "log_realized_variance": "log realised variance",
}
# A level in logarithms is given in the stream's own units: what it then is, and the power of e.
_UNDONE = {"log": ("", 1.0), "log_realized_variance": ("realised volatility", 0.5)}
_LARGEST_EXPONENT = 700.0
# A level within this many spreads of zero is mostly chance, and so would a percentage of it be.
_NEAR_ZERO = 0.5
# A change of spread is told by its level if that has moved by this factor and this many spreads.
_SWEPT_FACTOR, _SWEPT_SPREADS = 2.0, 3.0


class Subject(NamedTuple):
    """What a stream's numbers stand for."""

    columns: Sequence[str]
    transform: str = "none"
    symbolic: bool = False
    """Whether they are the codes of words, whose mean says nothing."""


class Change(NamedTuple):
    alert: Alert
    what: str
    """All that comes between the stream's name and "since"."""
    size: float
    """About the share by which it moved; comparable between streams."""

    def line(self, clock: TimeWriter) -> str:
        """As "checkout_latency up 38%, from 212 to 293, since 14:05"."""
        alert = self.alert
        return (
            f"{alert.stream}{self.what}, since {clock.say(alert.change_time, alert.change_index)}"
        )


class _Pair(NamedTuple):
    old: float
    new: float


def _size(pair: _Pair, spread: float) -> float:
    old, new = pair
    if abs(old) <= _NEAR_ZERO * spread:
        return min(abs(new - old) / spread, TIMES_OVER) if spread else TIMES_OVER * (new != old)
    # A fall cannot pass 100%, yet one to a tenth is as large as a tenfold rise.
    if 0 <= new / old <= 1 / TIMES_OVER:
        return TIMES_OVER
    return abs(new / old - 1)


def _moved(quantity: str, direction: str, pair: _Pair, with_share: bool = True) -> str:
    by = share(*pair) if with_share else ""
    return " ".join(filter(None, (quantity, direction, by and f"{by},", from_to(*pair))))


def _level(direction: str, level: _Pair, spread: _Pair, transform: str) -> tuple[str, float]:
    if transform in _UNDONE and max(map(abs, level)) < _LARGEST_EXPONENT:
        quantity, power = _UNDONE[transform]
        undone = _Pair(*(math.exp(power * each) for each in level))
        return _moved(quantity, direction, undone), _size(undone, 0.0)
    # "Log return up 100%" would be read as a price that has doubled.
    with_share = level.old > _NEAR_ZERO * spread.old and not transform.startswith("log")
    words = _moved(_QUANTITIES.get(transform, ""), direction, level, with_share)
    return words, _size(level, spread.old or spread.new * (not level.old))


def _is_swept_along(level: _Pair, spread: _Pair) -> bool:
    """Whether the level went with the spread, as when idle traffic starts to come in bursts."""
    low, high = sorted(level)
    return (
        (level.new > level.old) == (spread.new > spread.old)
        and low >= 0
        and high >= _SWEPT_FACTOR * low
        and high - low > _SWEPT_SPREADS * min(spread)
    )


def _in_column(alert: Alert, column: int, transform: str) -> tuple[str, float]:
    before, after, direction = alert.before, alert.after, alert.direction
    level, spread, slope = (
        _Pair(*(float(np.ravel(side)[column % np.size(side)]) for side in sides))
        for sides in (
            (alert.expected, alert.observed),
            (before.spread, after.spread),
            (before.slope, after.slope),
        )
    )
    words, size = _level(direction, level, spread, transform)
    if transform == "rate":
        words += " per row" if alert.time is None else " per second"
    quantity = f"{_QUANTITIES.get(transform, '')} {alert.change}".lstrip()
    if alert.change == "level":
        return words, size
    if alert.change == "slope":
        # The filter may have taken the start of a slope for a step, and then has no figure for it.
        if not (slope.new > slope.old if direction == "up" else slope.new < slope.old):
            return words, size
        return f"{_moved(quantity, direction, slope)} per row", size
    if not transform.startswith("log") and _is_swept_along(level, spread):
        return f"{words}, and {'noisier' if direction == 'up' else 'steadier'}", size
    # Beside its level, or the jitter of a steady gauge would outrank an outage.
    base = 1.0 if transform in _UNDONE else max(abs(level.old), spread.old)
    size = abs(spread.new - spread.old) / base if base else TIMES_OVER
    return _moved(quantity, direction, spread), size


def describe(alert: Alert, subject: Subject) -> Change:
    """`alert.columns` are among `subject.columns`, or places in them."""
    # A stream that has since been reset may have other columns.
    width = len(alert.observed) if isinstance(alert.observed, tuple) else 1
    known = [*subject.columns, *(f"column {n}" for n in range(len(subject.columns), width))]
    named = {name: place for place, name in enumerate(known)}
    places = [named.get(x, 0) if isinstance(x, str) else int(x) for x in alert.columns] or [0]
    names = [known[place] for place in places]
    if subject.symbolic:
        return Change(alert, " changed its mix of symbols", 0.0)
    if alert.change == "correlation":
        return Change(alert, f": correlation of {' and '.join(names)} {alert.direction}", 0.0)
    words, size = _in_column(alert, places[0], subject.transform)
    if len(subject.columns) == 1:
        return Change(alert, f" {words}", size)
    others = f" (also {', '.join(names[1:])})" if names[1:] else ""
    return Change(alert, f": {names[0]} {words}{others}", size)
