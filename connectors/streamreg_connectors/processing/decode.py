"""Turn records into rows for the detector, a column at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain, compress, groupby
from typing import Any

import numpy as np

from streamreg._types import Bools, Floats, Ints
from streamreg_connectors.feeds.settings import MessageSettings
from streamreg_connectors.processing.records import Records, Refusal
from streamreg_connectors.processing.schema import Schema

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_UNIT_BOUNDS = [1e11, 1e14, 1e17]
"""Where `auto` moves to the next unit: 1e11 is the year 5138 in seconds, and 1973 in ms."""
_LAST_TIME = 253_402_300_800.0
"""The end of the year 9999, in seconds."""


@dataclass(frozen=True, slots=True)
class Rows:
    """Observations of one width."""

    records: Ints
    """Which record each row came from."""
    keys: list[str]
    values: Floats
    times: Floats
    stated: Bools
    """Whether the time is the message's own, and not its record's."""
    offsets: Floats
    """Seconds that the zone of a stated time is ahead of UTC; 0 without one."""

    def __len__(self) -> int:
        return len(self.keys)

    def where(self, keep: Bools) -> "Rows":
        if keep.all():
            return self
        return self._take(keep, list(compress(self.keys, keep.tolist())))

    def part(self, rows: slice) -> "Rows":
        return self._take(rows, self.keys[rows])

    def _take(self, rows: Bools | slice, keys: list[str]) -> "Rows":
        return Rows(
            self.records[rows],
            keys,
            self.values[rows],
            self.times[rows],
            self.stated[rows],
            self.offsets[rows],
        )


class Decoder:
    """What it makes of a record never depends on the records around it."""

    def __init__(
        self,
        settings: MessageSettings,
        topic: str,
        max_key_length: int,
        ignores: Callable[[str], bool],
    ) -> None:
        self._settings, self._ignores = settings, ignores
        self._schema = Schema(settings)
        self._prefix = f"{topic}/" if settings.topic_in_key else ""
        self._max_key_length = max_key_length
        self._suffixes = [f"/{field}" for field in settings.value_fields if settings.separate]

    def decode(self, records: Records, refusals: dict[int, Refusal]) -> Iterator[Rows]:
        """Runs of rows, in order. The records left out are entered in `refusals`."""
        parsed = self._schema.parse(records.values, refusals)
        keys = self._keys(parsed, records, refusals)
        times, offsets = self._times(parsed, refusals)
        stated = ~np.isnan(times)
        times = np.where(stated, times, records.timestamps)
        columns = [self._column(parsed, field, bare=True) for field in self._settings.value_fields]

        index = np.arange(len(records))
        if refusals:
            keep = np.ones(len(records), np.bool_)
            keep[list(refusals)] = False
            index, flags = index[keep], keep.tolist()
            keys, *columns = (list(compress(column, flags)) for column in (keys, *columns))
        values: list[Any] = columns[0]
        if self._suffixes:
            index = np.repeat(index, len(columns))
            keys = [key + suffix for key in keys for suffix in self._suffixes]
            values = list(chain.from_iterable(zip(*columns, strict=True)))
        elif len(columns) > 1:
            values = list(zip(*columns, strict=True))

        start = 0
        for array in _runs(values):
            stop = start + len(array)
            run = index[start:stop]
            yield Rows(run, keys[start:stop], array, times[run], stated[run], offsets[run])
            start = stop

    def _column(self, parsed: list[Any], field: str, bare: bool = False) -> list[Any]:
        """One field of every message. A bare value has no fields, but is its own value."""
        get, message = self._schema.getter(field), self._schema.Message
        try:
            return list(map(get, parsed))
        except AttributeError:
            return [
                get(item) if type(item) is message else item if bare else None for item in parsed
            ]

    def _keys(self, parsed: list[Any], records: Records, refusals: dict[int, Refusal]) -> list[str]:
        parts = [self._column(parsed, field) for field in self._settings.key_fields]
        kinds = set(map(type, chain.from_iterable(parts)))
        keys: list[Any]
        if kinds == {str}:
            keys = parts[0] if len(parts) == 1 else list(map("/".join, zip(*parts, strict=True)))
        else:
            keys = _record_keys(records.keys)
            if kinds - {type(None)}:
                keys = list(map(_join_key, keys, *parts))
        if not all(keys):
            fields = ", ".join(self._settings.key_fields) or "none are set"
            detail = f"needs every key field ({fields}), or else a record key in UTF-8"
            for row, key in enumerate(keys):
                if not key:
                    refusals.setdefault(row, Refusal("no_key", detail))
                    keys[row] = ""
        if self._prefix:
            keys = [self._prefix + key for key in keys]
        longest = self._max_key_length - max(map(len, self._suffixes), default=0)
        if max(map(len, keys)) > longest:
            detail = f"the key is longer than detector.max_key_length, {self._max_key_length}"
            for row, key in enumerate(keys):
                streams = (key + suffix for suffix in self._suffixes or [""])
                if len(key) > longest and not all(map(self._ignores, streams)):
                    refusals.setdefault(row, Refusal("limit", detail))
        return keys

    def _times(self, parsed: list[Any], refusals: dict[int, Refusal]) -> tuple[Floats, Floats]:
        """Seconds since the epoch, NaN where a message states none; and their zones' offsets."""
        field, unit = self._settings.time_field, self._settings.time_unit
        offsets = np.zeros(len(parsed))
        if not field:
            return np.full(len(parsed), np.nan), offsets
        column = self._column(parsed, field)
        dates: dict[int, float] = {}
        if str in set(map(type, column)):
            for row, item in enumerate(column):
                if type(item) is str:
                    column[row], offset = _read_time(item)
                    if offset is not None:
                        dates[row], offsets[row] = column[row], offset
        times = np.array(column, np.float64)
        if unit == "auto":
            times /= 1000.0 ** np.searchsorted(_UNIT_BOUNDS, np.abs(times), side="right")
        else:
            times /= _PER_SECOND[unit]
        times[list(dates)] = list(dates.values())
        for row in np.flatnonzero(np.abs(times) > _LAST_TIME).tolist():
            detail = f"{field!r} is neither ISO 8601 nor a time since the epoch ({unit=})"
            refusals.setdefault(row, Refusal("bad_time", detail))
        return times, offsets


def _runs(values: list[Any]) -> Iterator[Floats]:
    """(n, d) arrays of the consecutive values that have one width."""
    if not values:
        return
    try:
        yield np.array(values, np.float64).reshape(len(values), -1)
    except ValueError:
        vectors = (value if type(value) is list else [value] for value in values)
        for _, run in groupby(vectors, len):
            yield np.array(list(run), np.float64)


def _record_keys(keys: list[Any]) -> list[Any]:
    """As text; None for one that is absent or not UTF-8."""
    try:
        return list(map(bytes.decode, keys))
    except (TypeError, UnicodeDecodeError):
        return list(map(_text, keys))


def _text(key: bytes | None) -> str | None:
    try:
        return None if key is None else key.decode()
    except UnicodeDecodeError:
        return None


def _join_key(record_key: str | None, *parts: str | int | None) -> str | None:
    if None not in parts:
        return "/".join(map(str, parts))
    return record_key if parts.count(None) == len(parts) else None


def _read_time(text: str) -> tuple[float, float | None]:
    """The time, and its offset if it is a date. Infinity if it is neither a date nor a number."""
    try:
        if text[4:5] != "-" and "T" not in text:
            return float(text), None
        moment = datetime.fromisoformat(text)
        if (offset := moment.utcoffset()) is None:
            return moment.replace(tzinfo=UTC).timestamp(), 0.0
        return moment.timestamp(), offset.total_seconds()
    except (ValueError, OverflowError):
        return np.inf, None
