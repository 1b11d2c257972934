"""The short way into the kernel, for one number of a scalar stream.

Unpacking the ten arrays of `engine.advance` and giving up the GIL take longer than a row does.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, cast

from numba import int64, types

from streamreg._compile import kernel
from streamreg._numba import UNCOUNTED, defer, entry
from streamreg._types import Bytes
from streamreg.live import engine
from streamreg.live._native import BYTES, TABLE
from streamreg.live.state.layout import open_work

_advance: Callable[..., int] = cast(Any, engine.advance).py_func
"""In a kernel, this calls `engine.advance` where it is, and does not compile another copy."""
defer(_advance, engine.advance, engine.SIGNATURE)


@kernel(nogil=False, **UNCOUNTED)
def _step(
    table: Bytes, rules: Bytes, space: Bytes, pool: Bytes, row: int, value: float, time: float
) -> int:
    work = open_work(space, rules)
    rows, values, times = work.one_row, work.one_value, work.one_time
    rows[0], values[0, 0], times[0] = row, value, time
    no_times, no_rows = work.no_times, work.no_rows
    return _advance(
        table, rules, space, pool, rows, values, times, no_times, no_rows, no_rows, 0, 1
    )


@cache
def compiled_step() -> Callable[..., int]:
    """Takes a bank's `arrays`, a row of it, a value, and its time or NaN. Returns the report."""
    return entry(_step, TABLE, BYTES, BYTES, TABLE, int64, types.float64, types.float64)
