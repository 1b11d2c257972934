"""What is done to each column before detection. A value that has no result becomes missing."""

import math
from typing import get_args

import numpy as np

from streamreg._types import Bytes, Floats, Ints
from streamreg.errors import InputError
from streamreg.live._native import inner, outer
from streamreg.live._views import view
from streamreg.live.config import Transform

NAMES: tuple[str, ...] = get_args(Transform)
_DIFF, _LOG, _LOG_RETURN, _RATE, _LOG_REALIZED_VARIANCE = range(1, 6)

# What a column carries from row to row; the squared returns follow, as a ring.
_COUNT, _LAST, _LAST_TIME, _LAST_RESULT, _SQUARES = range(5)
_EPSILON = 2.0**-52


def carry_size(name: str, variance_window: int) -> int:
    """How many numbers a column carries. They start at zero."""
    if name in ("none", "log"):
        return 0
    return _SQUARES + (variance_window if name == "log_realized_variance" else 0)


@inner
def _transform(kind: int, value: float, time: float, carry: Floats) -> float:
    if kind != _DIFF and kind != _RATE:
        value = math.log(value) if value > 0.0 else math.nan
    if kind == _LOG or not math.isfinite(value):
        return value
    change, elapsed = value - carry[_LAST], 1.0
    error = 4.0 * _EPSILON * abs(value)
    count = int(carry[_COUNT])
    if kind == _RATE:
        if count and not math.isnan(time - carry[_LAST_TIME]):
            elapsed = time - carry[_LAST_TIME]
            if elapsed < 0.0 < change:  # A late row would be lower, so the last time was wrong.
                carry[_LAST], carry[_LAST_TIME] = value, time
            if elapsed <= 0.0:
                return math.nan
        # A counter that fell was reset at an unknown moment, so this one rate is unknown.
        change = change if change >= 0.0 else math.nan
    carry[_COUNT], carry[_LAST], carry[_LAST_TIME] = count + 1, value, time
    if count == 0:
        return math.nan
    if kind == _LOG_REALIZED_VARIANCE:
        squares = carry[_SQUARES:]
        squares[count % len(squares)] = change * change
        total = 0.0
        for square in squares:
            total += square
        return math.log(total) if count >= len(squares) and total > 0.0 else math.nan
    result = change / elapsed
    # Steps that differ only by the rounding of the values are the same step.
    if not abs(result - carry[_LAST_RESULT]) * elapsed <= error:
        carry[_LAST_RESULT] = result
    return float(carry[_LAST_RESULT])


@outer
def transform_rows(
    table: Bytes,
    offset: int,
    kind: int,
    size: int,
    streams: Ints,
    values: Floats,
    times: Floats,
) -> None:
    """Transform `values` (n, d) in place. `times` may be empty.

    Row t belongs to `table[streams[t]]`, which has `size` carried numbers for each column from
    byte `offset` on.
    """
    for t in range(len(streams)):
        carry = view(table[streams[t]], offset, (values.shape[1], size), np.float64)
        time = times[t] if len(times) else math.nan
        for j in range(values.shape[1]):
            values[t, j] = _transform(kind, values[t, j], time, carry[j])


def transform_series(
    name: str, values: Floats, times: Floats | None = None, variance_window: int = 20
) -> Floats:
    """One whole series (n, d) as a stream would see it. `times` are in seconds."""
    if name not in NAMES:
        raise InputError(f"transform must be one of {', '.join(NAMES)}, not {name!r}")
    result = np.array(values, dtype=np.float64, order="C")
    if name != "none":
        rows = result if result.ndim == 2 else result[:, None]
        size = carry_size(name, variance_window)
        table = np.zeros((1, 8 * rows.shape[1] * size), np.uint8)
        seconds = np.array([] if times is None else times, dtype=np.float64)
        streams = np.zeros(len(rows), np.int64)
        transform_rows(table, 0, NAMES.index(name), size, streams, rows, seconds)
    return result
