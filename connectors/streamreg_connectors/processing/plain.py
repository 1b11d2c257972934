"""Read plain JSON a column at a time: the quick way, for one message of known shape a record."""

from itertools import chain, compress
from typing import Any

import numpy as np

from streamreg._types import Floats
from streamreg_connectors.feeds.schema import Schema, key_text, no_key
from streamreg_connectors.feeds.settings import MessageSettings
from streamreg_connectors.feeds.times import LAST_TIME, all_in_seconds, bad_time, read_text
from streamreg_connectors.processing.records import Refusal
from streamreg_connectors.processing.rows import Columns, as_floats


class Plain:
    def __init__(self, settings: MessageSettings) -> None:
        self._settings = settings
        self.schema = Schema(settings)
        self._suffixes = [f"/{field}" for field in settings.value_fields if settings.separate]

    def columns(
        self, parsed: list[Any], record_keys: list[bytes | None], refusals: dict[int, Refusal]
    ) -> Columns:
        """Of what `schema` parsed, but for the `refusals`, to which this adds."""
        keys = self._keys(parsed, record_keys, refusals)
        times, offsets = self._times(parsed, refusals)
        columns = [self._column(parsed, field, bare=True) for field in self._settings.value_fields]

        index = np.arange(len(parsed))
        if refusals:
            keep = np.ones(len(parsed), np.bool_)
            keep[list(refusals)] = False
            index, flags = index[keep], keep.tolist()
            keys, *columns = (list(compress(column, flags)) for column in (keys, *columns))
        values: list[Any] = columns[0]
        if self._suffixes:
            index = np.repeat(index, len(columns))
            keys = [key + suffix for key in keys for suffix in self._suffixes]
            values = list(chain.from_iterable(zip(*columns, strict=True)))
        elif len(columns) > 1:
            values = list(map(list, zip(*columns, strict=True)))
        return Columns(index, keys, values, times[index], offsets[index])

    def _column(self, parsed: list[Any], field: str, bare: bool = False) -> list[Any]:
        """One field of every message. A bare value has no fields, but is its own value."""
        get, message = self.schema.getter(field), self.schema.Message
        try:
            return list(map(get, parsed))
        except AttributeError:
            return [
                get(item) if type(item) is message else item if bare else None for item in parsed
            ]

    def _keys(
        self, parsed: list[Any], record_keys: list[bytes | None], refusals: dict[int, Refusal]
    ) -> list[str]:
        parts = [self._column(parsed, field) for field in self._settings.key_fields]
        keys: list[Any]
        if parts and all(map(_is_all_text, parts)):
            keys = parts[0] if len(parts) == 1 else list(map("/".join, zip(*parts, strict=True)))
        else:
            keys = _record_keys(record_keys)
            if any(part.count(None) < len(part) for part in parts):
                keys = list(map(_join_key, keys, *parts))
        if not all(keys):
            refusal = no_key(self._settings).refusal
            for row, key in enumerate(keys):
                if not key:
                    refusals.setdefault(row, refusal)
        return keys

    def _times(self, parsed: list[Any], refusals: dict[int, Refusal]) -> tuple[Floats, Floats]:
        """Seconds since the epoch, NaN where a message states none; and their zones' offsets."""
        field, unit = self._settings.time_field, self._settings.time_unit
        offsets = np.zeros(len(parsed))
        if not field:
            return np.full(len(parsed), np.nan), offsets
        column = self._column(parsed, field)
        dates: dict[int, float] = {}
        if (numbers := as_floats(column)) is None:
            for row, item in enumerate(column):
                if type(item) is str:
                    column[row], offset = read_text(item)
                    if offset is not None:
                        dates[row], offsets[row] = column[row], offset
            numbers = np.array(column, np.float64)
        times = all_in_seconds(numbers, unit)
        times[list(dates)] = list(dates.values())
        for row in np.flatnonzero(np.abs(times) > LAST_TIME).tolist():
            refusals.setdefault(row, bad_time(field, unit).refusal)
        return times, offsets


def _is_all_text(column: list[Any]) -> bool:
    try:
        "".join(column)  # Several times as quick as a look at each.
    except TypeError:
        return False
    return True


def _record_keys(keys: list[Any]) -> list[Any]:
    """As text; None for one that is absent or not UTF-8."""
    try:
        return list(map(bytes.decode, keys))
    except (TypeError, UnicodeDecodeError):
        return list(map(key_text, keys))


def _join_key(record_key: str | None, *parts: str | int | None) -> str | None:
    if None not in parts:
        return "/".join(map(str, parts))
    return record_key if parts.count(None) == len(parts) else None
