"""A message's time, as seconds since the epoch."""

import math
from bisect import bisect_right
from datetime import UTC, datetime

import numpy as np

from streamreg._types import Floats
from streamreg_connectors.feeds.points import RefusedError

LAST_TIME = 253_402_300_800.0
"""The end of the year 9999."""
_LONGEST_TEXT = 1024
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_SCALES = np.array(list(_PER_SECOND.values()))
_UNIT_BOUNDS = [1e11, 1e14, 1e17]
"""Where `auto` moves to the next unit: 1e11 is the year 5138 in seconds, and 1973 in ms."""


def all_in_seconds(numbers: Floats, unit: str) -> Floats:
    if unit != "auto":
        return numbers / _PER_SECOND[unit]
    seconds: Floats = numbers / _SCALES[np.searchsorted(_UNIT_BOUNDS, np.abs(numbers), "right")]
    return seconds


def read_text(text: str) -> tuple[float, float | None]:
    """The time, and its offset if it is a date. Infinity if it is neither a date nor a number."""
    if len(text) > _LONGEST_TEXT:
        return math.inf, None
    try:
        if text[4:5] != "-" and "T" not in text:
            return float(text), None
        return _from_date(datetime.fromisoformat(text))
    except (ValueError, OverflowError):
        return math.inf, None


def _from_date(moment: datetime) -> tuple[float, float]:
    if (offset := moment.utcoffset()) is None:
        return moment.replace(tzinfo=UTC).timestamp(), 0.0
    return moment.timestamp(), offset.total_seconds()


def read_time(time: object, unit: str, field: str) -> tuple[float, float]:
    """The time, or NaN for None; and how many seconds its zone is ahead of UTC."""
    zone = None
    if (type(time) is float or type(time) is int) and not abs(time) > 1e30:
        seconds = float(time)
    elif isinstance(time, str):
        seconds, zone = read_text(time)
    elif isinstance(time, datetime):
        seconds, zone = _from_date(time)
    else:
        seconds = math.nan if time is None else math.inf
    if zone is None:
        seconds /= _PER_SECOND.get(unit) or 1000.0 ** bisect_right(_UNIT_BOUNDS, abs(seconds))
    if abs(seconds) > LAST_TIME:
        raise bad_time(field, unit)
    return seconds, zone or 0.0


def bad_time(field: str, unit: str) -> RefusedError:
    detail = f"{field!r} is neither ISO 8601 nor a time since the epoch ({unit=})"
    return RefusedError(detail, "bad_time")
