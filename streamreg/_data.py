"""The door for input: whatever users pass becomes contiguous float arrays and counts here."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamreg._frames.reading import Frame, read_frame
from streamreg._types import Floats, Ints
from streamreg.errors import InputError


class Data(NamedTuple):
    """Sequences laid end to end: sequence i is the rows `bounds[i]` to `bounds[i + 1]`.

    `values` is (n, d), `exog` (n, m) and `transition_exog` (n, q); m and q may be 0. Anything that
    is not finite is missing.
    """

    values: Floats
    exog: Floats
    transition_exog: Floats
    bounds: Ints


class Axes(NamedTuple):
    """The index of a data frame and the names of each input's columns, kept for the results."""

    rows: Any = None
    columns: tuple[str, ...] | None = None
    exog: tuple[str, ...] | None = None
    transition_exog: tuple[str, ...] | None = None


def axes_of(values: Frame) -> Axes:
    return Axes(values.index, values.names)


def _first_fault(name: str, frame: Frame) -> InputError:
    values = frame.cells
    if frame.names is not None and len(frame.names) > 1:
        for label, column in zip(frame.names, np.array(values, dtype=object).T, strict=True):
            try:
                column.astype(np.float64)
            except (TypeError, ValueError, OverflowError):
                return _first_fault(f"{name}, column {label!r:.60}", Frame(column))
    rows = values if isinstance(values, Sequence | np.ndarray) and np.iterable(values) else ()
    for position, row in enumerate(() if isinstance(rows, str) else rows):
        try:
            shape = np.asarray(row, dtype=np.float64).shape
        except (TypeError, ValueError, OverflowError):
            return InputError(
                f"{name}: row {position} is not a number: {row!r:.60}; use NaN for a missing value",
                row=position,
            )
        if shape != np.shape(rows[0]):
            return InputError(f"{name}: row {position} is not as long as row 0", row=position)
    return InputError(f"{name} must be an array of real numbers, not {values!r:.60}")


def as_table(name: str, values: Any) -> Floats:
    """`values` as a writable, contiguous (n, d) array. It may share memory with the input."""
    frame = read_frame(name, values)
    values = frame.cells
    if isinstance(values, np.ndarray) and values.dtype.kind in "cmM":
        raise InputError(f"{name} must be real numbers, not {values.dtype}")
    try:
        table = np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise _first_fault(name, frame) from None
    if table.ndim == 1:
        table = table.reshape(-1, 1)
    if table.ndim != 2:
        raise InputError(f"{name} must have shape (n,) or (n, columns), not {table.shape}")
    return table if table.flags.writeable else table.copy()


def as_inputs(name: str, inputs: Any, rows: int, columns: int | None = None) -> Floats:
    """Covariates as a (rows, columns) array. None stands for no columns."""
    inputs = read_frame(name, inputs)
    if inputs.cells is None:
        if columns:
            raise InputError(f"this model needs {name}, with {columns} column(s)")
        return np.empty((rows, 0))
    table = as_table(name, inputs)
    if len(table) != rows:
        raise InputError(f"{name} has {len(table)} rows, but {rows} are needed: one for each step")
    if columns is not None and table.shape[1] != columns:
        raise InputError(f"{name} has {table.shape[1]} column(s), but the model takes {columns}")
    return table


def check_count(name: str, value: object, least: int, most: int | None = None) -> None:
    """Refuse anything but an integer in a range."""
    if (
        isinstance(value, bool)
        or not isinstance(value, int | np.integer)
        or value < least
        or (most is not None and value > most)
    ):
        span = f"{least} or more" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{name} must be an integer, {span}, not {value!r:.40}")
