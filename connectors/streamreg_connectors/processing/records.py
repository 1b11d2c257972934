"""What flows through the service: records in; alerts and dead letters out."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.live.alert import Alert
from streamreg_connectors.processing.packed import Blobs
from streamreg_connectors.processing.rows import Rows

MESSAGE_VERSION = 1
"""Of the alerts and dead letters that the service writes."""

QUOTED_BYTES = 4096
"""How much of a key or a message a dead letter quotes: far below any broker's limit."""

Reason = Literal["malformed", "too_large", "too_deep", "no_key", "bad_time", "limit", "refused"]
Skip = Literal["tombstone", "delete", "no_values"]
"""Why a sound record gave no observation."""

DEFAULT_KEY = b"default"
"""Stands in for a record's key with no broker, so that a bare number has a stream to go to."""


class Source(NamedTuple):
    """A partition of a topic; or, with no broker, the input as partition 0."""

    topic: str
    partition: int

    def __str__(self) -> str:
        return f"{self.topic}[{self.partition}]"


@dataclass(frozen=True, slots=True)
class Records:
    """Consecutive records of one source, as columns."""

    offsets: Ints
    timestamps: Floats
    """In seconds; NaN for none."""
    keys: Blobs
    values: Blobs
    end: int
    """The offset at which reading goes on."""
    rows: Rows | None = None
    """What they hold, from a source that gives numbers. Their `values` are then None."""

    def __len__(self) -> int:
        return len(self.values)

    def split(self, offset: int) -> tuple["Records", "Records"]:
        """Those before `offset`, and the rest."""
        cut = int(np.searchsorted(self.offsets, offset))
        return self._part(slice(cut), min(offset, self.end)), self._part(slice(cut, None), self.end)

    def slices(self, size: int) -> Iterator["Records"]:
        for start in range(0, len(self), size):
            stop = start + size
            end = int(self.offsets[stop - 1]) + 1 if stop < len(self) else self.end
            yield self._part(slice(start, stop), end)

    def _part(self, rows: slice, end: int) -> "Records":
        held = None if self.rows is None else self.rows.of_records(*rows.indices(len(self))[:2])
        return Records(
            self.offsets[rows], self.timestamps[rows], self.keys[rows], self.values[rows], end, held
        )

    @classmethod
    def from_kafka(
        cls,
        offsets: Ints | list[int],
        milliseconds: Ints | list[int],
        keys: Blobs,
        values: Blobs,
    ) -> Self:
        stamps = np.asarray(milliseconds, np.float64)
        seconds = np.where(stamps < 0, np.nan, stamps / 1000)
        return cls(np.asarray(offsets, np.int64), seconds, keys, values, int(offsets[-1]) + 1)


class Refusal(NamedTuple):
    """Why a record was not used."""

    reason: Reason
    detail: str


class DeadLetter(NamedTuple):
    refusal: Refusal
    offset: int
    key: bytes | None
    value: bytes | None

    def to_json(self, source: Source) -> bytes:
        fields = {
            "version": MESSAGE_VERSION,
            **self.refusal._asdict(),
            **source._asdict(),
            "offset": self.offset,
            "key": _quote(self.key),
            "message": _quote(self.value),
            "truncated": len(self.value or b"") > QUOTED_BYTES,
        }
        return json.dumps(fields).encode()


def _quote(data: bytes | None) -> str | None:
    return None if data is None else data[:QUOTED_BYTES].decode(errors="backslashreplace")


def alert_to_json(alert: Alert, source: Source) -> bytes:
    return json.dumps({"version": MESSAGE_VERSION, **alert.to_dict(), **source._asdict()}).encode()


@dataclass(slots=True)
class Output:
    """What came of some records."""

    alerts: list[Alert] = field(default_factory=list)
    dead_letters: list[DeadLetter] = field(default_factory=list)
    new_keys: set[str] = field(default_factory=set)
    ignored_keys: set[str] = field(default_factory=set)
    """Of one batch only: `add` does not gather them, since no limit bounds their number."""
    counts: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    """Records, observations, times out of order, refits and the like, by `Status`'s names."""

    def add(self, other: "Output") -> None:
        self.alerts += other.alerts
        self.dead_letters += other.dead_letters
        self.new_keys |= other.new_keys
        for name, count in other.counts.items():
            self.counts[name] += count
