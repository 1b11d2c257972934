"""When a source's alerts were raised, so that a muted replay can date them as they were."""

from bisect import bisect_left
from collections.abc import Sequence

Mark = tuple[int, float]
"""An offset, and when the last alert from the records before it was raised; 0 for not known."""

MARKS = 32
"""Few enough to fit well within the 4,096 bytes that Kafka allows beside a committed offset."""
_RECENT_SECONDS = 300
"""Marks are kept evenly spread over this much of the past, and more thinly before."""


class Trail:
    """Each mark stands for the records since the one before. With no marks, none is known."""

    def __init__(self, marks: Sequence[Mark], delivered: int) -> None:
        self._marks = list(marks) or [(delivered, 0.0)]

    def add(self, offset: int, now: float) -> None:
        marks = self._marks
        marks.append((offset, round(now, 3)))
        if len(marks) > MARKS:

            def error(row: int) -> float:
                """How late the alerts of a dropped mark could seem, for their age."""
                later = marks[row + 1][1]
                return (later - marks[row - 1][1]) / (abs(now - later) + _RECENT_SECONDS)

            del marks[min(range(1, MARKS), key=error)]

    def find(self, offset: int) -> Mark | None:
        """The mark that stands for the record at `offset`."""
        row = bisect_left(self._marks, offset + 1, key=lambda mark: mark[0])
        return self._marks[row] if row < len(self._marks) else None

    def up_to(self, offset: int) -> tuple[Mark, ...]:
        return tuple(mark for mark in self._marks if mark[0] <= offset)

    def forget(self, offset: int) -> None:
        """A snapshot at `offset` holds the times before it."""
        self._marks = [(offset, 0.0), *(mark for mark in self._marks if mark[0] > offset)]
