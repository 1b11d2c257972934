"""The door: everything a caller hands to a detector is checked here, before any state changes."""

import math
import warnings
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import partial
from numbers import Real
from operator import itemgetter
from typing import Any, Literal, NamedTuple

import numpy as np

from streamreg._data import Axes
from streamreg._frames.matching import Names, by_index, row_order
from streamreg._frames.reading import (
    NEWEST_FIRST,
    Frame,
    Moments,
    is_pandas,
    moments_of,
    read_frame,
    runs_backwards,
)
from streamreg._types import Floats, Ints
from streamreg.errors import InputError
from streamreg.live.alert import Time

TimeKind = Literal["number", "aware", "naive"]
_EPOCH = datetime(1970, 1, 1)
_NOTHING = np.empty(0)


class Local(NamedTuple):
    """Times as arrays, with how many seconds each one's local clock is ahead of UTC."""

    times: Any
    offsets: Floats


class Batch(NamedTuple):
    """Rows with the same number of columns. Arrays are contiguous and writable, as kernels need."""

    keys: str | Sequence[str]
    values: Floats  # (n, d); the d is 0 if every row is None
    times: Floats  # (n,) in seconds, or empty
    time_kind: TimeKind
    exog: Floats  # (n, m), where m may be 0
    transition_exog: Floats
    offsets: Floats = _NOTHING  # (n,) seconds that the local clock is ahead of `times`, or empty
    names: Names = Names()
    axes: Axes = Axes()  # of all the rows of a data frame

    def key(self, row: int) -> str:
        return self.keys if isinstance(self.keys, str) else self.keys[row]

    def take(self, rows: slice | Ints) -> "Batch":
        """Some of the rows. They keep their keys only if they are a slice."""
        keys = (
            self.keys[rows]
            if isinstance(rows, slice) and not isinstance(self.keys, str)
            else self.keys
        )
        pick = itemgetter(rows) if isinstance(rows, slice) else partial(_pick, rows)
        return Batch(
            keys,
            pick(self.values),
            pick(self.times) if len(self.times) else self.times,
            self.time_kind,
            pick(self.exog),
            pick(self.transition_exog),
            pick(self.offsets) if len(self.offsets) else self.offsets,
            self.names,
        )


def _pick(rows: Ints, table: Floats) -> Floats:
    """`table[rows]`, several times as quickly."""
    return table.take(rows, axis=0) if table.size else np.empty((len(rows), *table.shape[1:]))


def places_of(keys: Sequence[Any], places: Mapping[Any, int]) -> Ints:
    """Raises `KeyError`. One getter for all is nearly twice as quick as a look-up for each."""
    found = itemgetter(*keys)(places) if len(keys) > 1 else [places[key] for key in keys]
    return np.fromiter(found, np.int64, len(keys))


def shown(value: object) -> str:
    """A caller's value, escaped and short enough for a message."""
    text = repr(value[:100] if isinstance(value, str | bytes) else value)
    return text if len(text) <= 80 else text[:77] + "..."


def refusal(keys: str | Sequence[str], row: int, cause: str) -> InputError:
    key = keys if isinstance(keys, str) else keys[row] if row < len(keys) else None
    return InputError(f"stream {shown(key)}, row {row}: {cause}", key, row)


def _is_missing(item: object) -> bool:
    return item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType")


def _number(item: object) -> float:
    """Raises TypeError for anything but a real number or a missing one."""
    if _is_missing(item):
        return math.nan
    if not isinstance(item, Real | Decimal | np.bool_) or isinstance(item, np.timedelta64):
        raise TypeError(f"{shown(item)} is not a number")
    try:
        return float(item)
    except OverflowError:
        raise TypeError("is too large for floating point") from None


def _row_by_row(keys: str | Sequence[str], table: Any, what: str) -> Floats:
    """The slow way, for mixed types and for naming the row at fault."""
    rows: list[list[float] | None] = []
    width = None
    for row, item in enumerate(table):
        item = item.tolist() if isinstance(item, np.ndarray) else item
        try:
            if _is_missing(item):
                rows.append(None)
                continue
            numbers = [_number(x) for x in (item if isinstance(item, list | tuple) else [item])]
        except TypeError as error:
            raise refusal(keys, row, f"the {what} {error}") from None
        if width not in (None, len(numbers)) or not numbers:
            cause = f"the {what} has {len(numbers)} numbers"
            raise refusal(
                keys, row, cause + (f", but the rows before it have {width}" if width else "")
            )
        width = len(numbers)
        rows.append(numbers)
    filled = [[math.nan] * (width or 0) if row is None else row for row in rows]
    return np.array(filled, dtype=np.float64).reshape(len(rows), width or 0)


def _rows_of(table: Any, name: str, keys: object) -> Any:
    """`table` as something with a length that yields rows."""
    if isinstance(table, np.ma.MaskedArray):
        table = np.where(np.ma.getmaskarray(table), np.array(None), table.data)
    elif hasattr(table, "__array__"):
        table = np.asarray(table)
    elif not isinstance(table, Sequence | dict | set) and hasattr(table, "__iter__"):
        table = list(table)
    if isinstance(table, str | bytes) or not (isinstance(table, Sequence) or np.ndim(table) > 0):
        key = keys if isinstance(keys, str) else None
        where = "" if key is None else f"stream {shown(key)}: "
        raise InputError(f"{where}{name} must hold one entry per row, not {shown(table)}", key)
    return table


def _table(keys: str | Sequence[str], table: Any, what: str) -> Floats:
    try:
        array = np.asarray(table)
    except (ValueError, OverflowError):
        return _row_by_row(keys, table, what)
    if array.dtype.kind in "mM":
        raise refusal(keys, 0, f"the {what} is a time, not a number")
    if array.dtype.kind not in "fiub" or array.ndim > 2 or (array.ndim == 2 and not array.size):
        return _row_by_row(keys, table, what)
    return np.require(array if array.ndim == 2 else array[:, None], np.float64, ("C", "A", "W"))


def _seconds(time: object) -> tuple[float, TimeKind | None]:
    if isinstance(time, np.datetime64):
        time = time.astype("datetime64[us]").item()
    elif isinstance(time, str):
        time = datetime.fromisoformat(time)
    if _is_missing(time):
        return math.nan, None
    if isinstance(time, datetime):
        if time.utcoffset() is None:
            return (time - _EPOCH).total_seconds(), "naive"
        return (time - _EPOCH.replace(tzinfo=UTC)).total_seconds(), "aware"
    if isinstance(time, date):
        return (time - _EPOCH.date()).total_seconds(), "naive"
    seconds = _number(time)
    return (seconds, "number") if math.isfinite(seconds) else (math.nan, None)


def _offset(time: object) -> float:
    time = datetime.fromisoformat(time) if isinstance(time, str) else time
    ahead = time.utcoffset() if isinstance(time, datetime) and not _is_missing(time) else None
    return ahead.total_seconds() if ahead else 0.0


def _times(keys: str | Sequence[str], times: Any) -> tuple[Floats, TimeKind]:
    if isinstance(times, np.ndarray) and times.ndim == 1 and times.dtype.kind == "M":
        micros = times.astype("datetime64[us]")
        beyond = (micros < np.datetime64("0001-01-01")) | (micros > np.datetime64("9999-12-31"))
        if beyond.any():
            raise refusal(keys, int(beyond.argmax()), "the time is outside the years 1 to 9999")
        return np.where(np.isnat(micros), math.nan, micros.view(np.int64) / 1e6), "naive"
    if isinstance(times, np.ndarray):
        plain = times.ndim == 1 and times.dtype.kind in "fiu"
    else:
        plain = set(map(type, times)) <= {float}
    if plain:
        seconds = np.asarray(times, dtype=np.float64)
        return np.where(np.isfinite(seconds), seconds, math.nan), "number"
    seconds, first = np.empty(len(times)), None
    for row, time in enumerate(times):
        try:
            seconds[row], kind = _seconds(time)
        except (TypeError, ValueError):
            cause = f"the time {shown(time)} is neither a number, a datetime nor ISO 8601 text"
            raise refusal(keys, row, cause) from None
        first = first or kind
        if kind not in (None, first):
            cause = f"the time {shown(time)} is not of the kind before it; use only numbers, "
            raise refusal(keys, row, cause + "only datetimes with a zone, or only ones without")
    return seconds, first or "number"


def as_time(seconds: float, kind: TimeKind) -> Time | None:
    """A time as the caller gave it; one with a zone, in UTC."""
    if math.isnan(seconds):
        return None
    if kind == "number":
        return float(seconds)
    try:
        return _EPOCH.replace(tzinfo=UTC if kind == "aware" else None) + timedelta(seconds=seconds)
    except OverflowError:  # It was given as a number, before the stream went over to datetimes.
        return None


def _frame_of(name: str, given: Any, keys: object, values: Frame | None = None) -> Frame:
    """An argument in the order of `values`. A refusal names the stream, if there is only one."""
    try:
        return read_frame(name, given) if values is None else by_index(name, given, values)
    except InputError as error:
        if not isinstance(keys, str):
            raise
        raise InputError(f"stream {shown(keys)}: {error}", keys, error.row) from None


def _keys(keys: Any, values: Frame) -> str | Sequence[str]:
    if isinstance(keys, str | list | tuple):
        return keys
    if isinstance(keys, bytes) or not hasattr(keys, "__iter__"):
        raise InputError(f"a stream's key must be text, not {shown(keys)}")
    keys = by_index("keys", keys, values).cells
    listed: list[str] = keys.tolist() if hasattr(keys, "tolist") else list(keys)
    return listed


def _given_times(times: Any, values: Frame) -> Any:
    """The `times` argument in the order of `values`, or else the times that label their rows."""
    if times is None:
        if runs_backwards(moments := moments_of(values.index)):
            warnings.warn(NEWEST_FIRST, stacklevel=4)
        if not is_pandas(values.index, "TimedeltaIndex"):
            return moments
        times = values.index
    elif is_pandas(times, "Series"):
        order = row_order("times", Frame(None, None, times.index), values)
        times = times if order is None else times.iloc[order]
    if is_pandas(times, "TimedeltaIndex"):
        return times.total_seconds()
    return moments_of(times) or times


def read_batch(keys: Any, values: Any, times: Any, exog: Any, transition_exog: Any) -> Batch:
    """Check the arguments of `update_many`, apart from what depends on the streams."""
    frame = _frame_of("values", values, keys)
    keys, times = _keys(keys, frame), _given_times(times, frame)
    values = _rows_of(frame.cells, "values", keys)
    exog = _frame_of("exog", exog, keys, frame)
    transition_exog = _frame_of("transition_exog", transition_exog, keys, frame)
    axes = Axes(frame.index, frame.names, exog.names, transition_exog.names)
    offsets, zone = _NOTHING, None
    if isinstance(times, Moments):
        axes = axes._replace(rows=times) if axes.rows is None else axes
        if (zone := times.zone) is not None:
            offsets = np.nan_to_num((times.local - times.instants) / np.timedelta64(1, "s"))
        times = times.instants
    elif isinstance(times, Local):
        times, offsets = times.times, np.nan_to_num(np.asarray(times.offsets, np.float64))
    given = {"times": times, "exog": exog.cells, "transition_exog": transition_exog.cells}
    given = {name: _rows_of(part, name, keys) for name, part in given.items() if part is not None}
    for name, part in (given if isinstance(keys, str) else given | {"keys": keys}).items():
        if len(part) != len(values):
            cause = f"there are {len(values):,} rows of values, but {len(part):,} of {name}"
            raise refusal(keys, min(len(part), len(values)), cause)
    seconds, kind = _times(keys, given["times"]) if "times" in given else (_NOTHING, "number")
    if kind == "aware":
        offsets = np.fromiter(map(_offset, given["times"]), np.float64, len(values))
    inputs = [
        _table(keys, given[name], name) if name in given else np.empty((len(values), 0))
        for name in ("exog", "transition_exog")
    ]
    if frame.names == () and len(values):
        raise refusal(keys, 0, "the frame has no column of values")
    table, kind = _table(keys, values, "value"), kind if zone is None else "aware"
    names = Names.of(*axes[1:])
    return Batch(keys, table, seconds, kind, inputs[0], inputs[1], offsets, names, axes)
