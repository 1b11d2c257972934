"""Times as briefly as a file's rows allow."""

from datetime import datetime

import numpy as np

from streamreg.live.alert import Time
from streamreg_connectors.files.times import Times

_NOTHING = np.timedelta64(0, "us")


class TimeWriter:
    """Writes the parts of a time that differ among the rows seen so far."""

    def __init__(self) -> None:
        self.zoned = False
        self._first_day: np.datetime64 | None = None
        self._spans_days = self._has_hours = self._has_seconds = self._has_fractions = False

    @property
    def daily(self) -> bool:
        """Whether every time so far is a midnight."""
        return not self._has_hours

    def see(self, times: Times | None, zoned: bool = False) -> None:
        """Take in more rows' times, which are in UTC if `zoned`."""
        self.zoned |= zoned
        if times is None or times.dtype.kind != "M":
            return
        known = times[~np.isnat(times)]
        if not len(known):
            return
        days = known.astype("datetime64[D]")
        self._first_day = days[0] if self._first_day is None else self._first_day
        self._spans_days |= bool((days != self._first_day).any())
        self._has_hours |= bool((known != days).any())
        self._has_seconds |= bool((known != known.astype("datetime64[m]")).any())
        # A scrape that comes a few milliseconds late is no reason to show them.
        steps = np.diff(known)
        steps = steps[steps > _NOTHING]
        self._has_fractions |= 2 * (steps < np.timedelta64(900, "ms")).sum() > len(steps)

    def say(self, moment: Time | None, index: int) -> str:
        """`moment`, or for a row that has none its `index` in the stream."""
        if moment is None:
            return f"row {index:,}"
        if not isinstance(moment, datetime):
            return f"time {moment:.15g}"
        if self.daily:
            return moment.date().isoformat()
        finest = "seconds" if self._has_seconds else "minutes"
        clock = moment.time().isoformat("milliseconds" if self._has_fractions else finest)
        day = f"{moment.date().isoformat()} " if self._spans_days else ""
        return day + clock + (" UTC" if self.zoned else "")
