"""What a decoder gives, and how it refuses a record."""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from streamreg_connectors.processing.records import Reason, Refusal


class Kind(IntEnum):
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
    value: float
    kind: Kind = Kind.GAUGE
    start: float = math.nan
    weight: float = math.nan


class RefusedError(Exception):
    """The record goes to the dead letters."""

    def __init__(self, detail: str, reason: Reason = "malformed") -> None:
        super().__init__(detail)
        self.refusal = Refusal(reason, detail[:400])


Decoder = Callable[[bytes], list[Point]]
"""Reads one record of a feed that names its own streams. It raises nothing but `RefusedError`, and
its result depends on nothing but the bytes."""

MAX_POINTS = 200_000
"""The most in one record."""
MAX_KEY_CHARACTERS = 32 << 20
"""The most in all the keys of one record. A label that is written once can be in each of them."""
