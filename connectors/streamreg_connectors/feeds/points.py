"""What a decoder gives, and how it refuses a record."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any, NamedTuple

from streamreg_connectors.processing.records import Reason, Refusal, Skip


class MetricKind(IntEnum):
    """How a stream's readings become the values that are watched."""

    GAUGE = 0
    """As they are."""
    COUNTER = 1
    """Each is a total since `start`, or since the last reset. Its rate is watched."""
    DELTA = 2
    """Each is an amount since `start`, or else since the last reading. Its rate is watched."""
    MEAN = 3
    """Each is a total of `weight` things since `start`. The mean of the new ones is watched."""


class Point(NamedTuple):
    """One reading. Times are seconds since the epoch. NaN is a missing value, or no time."""

    key: str
    time: float
    value: Any
    """A number, or a list of them for a vector stream."""
    kind: MetricKind = MetricKind.GAUGE
    start: float = math.nan
    weight: float = math.nan
    zone: float = 0.0
    """Seconds that the time's zone is ahead of UTC."""


class RefusedError(Exception):
    """The record goes to the dead letters."""

    def __init__(self, detail: str, reason: Reason = "malformed") -> None:
        super().__init__(detail)
        self.refusal = Refusal(reason, detail[:400])
        self.points: list[Point] = []
        """What was good in it, and is used all the same."""


class SkippedError(Exception):
    """The record is sound, and holds nothing to watch."""

    def __init__(self, reason: Skip) -> None:
        super().__init__(reason)
        self.reason = reason


Decoder = Callable[[bytes], list[Point]]
"""Reads one record of a feed that names its own streams. It raises nothing but `RefusedError`, and
its result depends on nothing but the bytes."""

MAX_POINTS = 200_000
"""The most in one record."""
MAX_KEY_CHARACTERS = 32 << 20
"""The most in all the keys of one record. A label that is written once can be in each of them."""


class _TooMuchError(RefusedError):
    """It ends the reading of the record, which other faults in one of its parts do not."""


class Points:
    """Gathers the points of a record that has several parts, some of which may be bad."""

    def __init__(self) -> None:
        self._points: list[Point] = []
        self._characters = 0
        self._fault: RefusedError | None = None

    def add(self, point: Point) -> None:
        self._points.append(point)
        self._characters += len(point.key)
        if self._characters > MAX_KEY_CHARACTERS or len(self._points) > MAX_POINTS:
            limits = f"{MAX_POINTS:,} values, or {MAX_KEY_CHARACTERS:,} characters in their keys"
            raise _TooMuchError(f"the record has more than {limits}", "too_large")

    def refuse(self, error: RefusedError) -> None:
        self._fault = self._fault or error

    @contextmanager
    def going_on(self) -> Iterator[None]:
        try:
            yield
        except _TooMuchError:
            raise
        except RefusedError as error:
            self.refuse(error)

    def result(self) -> list[Point]:
        """The points; or the first fault, which then carries them."""
        if self._fault:
            self._fault.points = self._points
            raise self._fault
        return self._points
