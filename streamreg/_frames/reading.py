"""A data frame or a series as cells, the names of its columns, and the labels of its rows."""

import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamreg.errors import InputError

Labels = tuple[str, ...]
NEWEST_FIRST = "the rows are newest first, and are taken in that order; sort them by time"
_STORED_INDEX = "__index_level_"
"""How Arrow names the column in which it keeps a pandas index."""


class Moments(NamedTuple):
    """A column of times, as `datetime64`. With a `zone`, `instants` are in UTC."""

    name: str
    instants: NDArray[np.datetime64]
    zone: str | None
    local: NDArray[np.datetime64]
    """What the clock on the wall read."""


class RowLabels(NamedTuple):
    """A column of numbers or text that labels rows."""

    name: str
    labels: NDArray[Any]


class Frame(NamedTuple):
    """`cells` are floats with NaN for what is missing, or objects if a column is not numeric.

    `index` is a pandas index, or the time column of another library's frame. What is no data
    frame is kept as it came, with neither names nor index.
    """

    cells: Any
    names: Labels | None = None
    index: Any = None
    rows: Any = None
    """The index of a pandas frame whose time column has taken its place."""


def is_pandas(value: Any, kind: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, getattr(pandas, kind))


def _wrapped(name: str, given: Any) -> Any:
    """`given` as a narwhals frame or series; None if it is neither."""
    library = type(given).__module__.partition(".")[0]
    if library in ("builtins", "numpy") or isinstance(given, tuple):
        return None
    import narwhals as nw

    if is_pandas(given, "Index") and given.nlevels == 1:
        given = given.to_series().reset_index(drop=True)
    elif is_pandas(given, "DataFrame"):  # narwhals takes no name twice.
        given = given.set_axis(range(given.shape[1]), axis=1)
    elif library == "pyarrow":
        arrow = sys.modules[library]
        if isinstance(given, arrow.Array):
            given = arrow.chunked_array([given])
        elif isinstance(given, arrow.RecordBatch):
            given = arrow.table(given)
    wrapped = nw.from_native(given, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise InputError(f"{name} is a lazy frame; collect it first")
    return wrapped if isinstance(wrapped, nw.DataFrame | nw.Series) else None


def _holds_times(column: Any) -> bool:
    import narwhals as nw

    native = column.to_native()
    if is_pandas(native, "Series") and native.dtype.kind == "O":
        kind = sys.modules["pandas"].api.types.infer_dtype(native)
        return kind in ("date", "datetime", "period")
    return bool(column.dtype == nw.Datetime or column.dtype == nw.Date)


def _moments(column: Any, name: str) -> Moments:
    import narwhals as nw

    column = column.cast(nw.Datetime("us")) if column.dtype == nw.Date else column
    zone = column.dtype.time_zone
    if zone is None:
        return Moments(name, instants := column.to_numpy(), None, instants)
    instants = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
    return Moments(name, instants, zone, column.dt.replace_time_zone(None).to_numpy())


def _cells(name: str, label: str, column: Any) -> NDArray[Any]:
    import narwhals as nw

    kind = column.dtype
    if kind.is_temporal():
        raise InputError(f"{name}: column {label!r:.60} holds {kind}, not numbers")
    if kind.is_numeric() or kind == nw.Boolean:
        cells: NDArray[Any] = column.cast(nw.Float64).to_numpy()
        return cells
    if kind == nw.Array or kind == nw.List:
        rows = column.to_list()
        try:
            return np.array(rows, np.float64)
        except (TypeError, ValueError):
            return np.fromiter(rows, object, len(rows))
    cells = np.fromiter(column.to_list(), object, len(column))
    cells[column.is_null().to_numpy()] = np.nan
    return cells


def _with_times(name: str, frame: Frame, label: str, column: Any) -> Frame:
    if (known := moments_of(frame.index)) is not None:
        first = "its index" if is_pandas(frame.index, "Index") else f"column {known.name!r:.60}"
        raise InputError(
            f"{name} has times both in {first} and in column {label!r:.60}; leave one of them out"
        )
    native = column.to_native()
    if not is_pandas(native, "Series"):
        return frame._replace(index=_moments(column, label))
    return frame._replace(index=sys.modules["pandas"].Index(native, name=label), rows=frame.index)


def _is_all_numbers(given: Any) -> bool:
    """Whether this is a pandas frame or series of numpy's real numbers."""
    if not (is_pandas(given, "Series") or is_pandas(given, "DataFrame")) or not given.size:
        return False
    kinds = given.dtypes if given.ndim == 2 else [given.dtype]
    return all(isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in kinds)


def read_frame(name: str, given: Any) -> Frame:
    """A frame's one column of dates or datetimes labels its rows, and is no value."""
    if isinstance(given, Frame):
        return given
    if isinstance(given, np.ma.MaskedArray) and given.dtype.kind not in "cmM":
        kind = np.float64 if given.dtype.kind in "fiub" else object
        return Frame(np.ma.filled(given.astype(kind), np.nan))
    if _is_all_numbers(given):  # Column by column, a small frame would take five times as long.
        labels = given.columns if given.ndim == 2 else [given.name] * (given.name is not None)
        return Frame(given.to_numpy(np.float64), tuple(map(str, labels)) or None, given.index)
    if (wrapped := _wrapped(name, given)) is None:
        return Frame(given)
    frame = Frame(None, None, given.index if hasattr(given, "iloc") else None)
    if not hasattr(wrapped, "columns"):
        label = "" if getattr(given, "name", None) is None else str(given.name)
        cells = _cells(name, label or name, wrapped)
        return frame._replace(cells=cells, names=(label,) if label and cells.ndim == 1 else None)
    labels = given.columns if is_pandas(given, "DataFrame") else wrapped.columns
    names, columns = [], []
    for label, column in zip(map(str, labels), wrapped.iter_columns(), strict=True):
        if _holds_times(column):
            frame = _with_times(name, frame, label, column)
        elif not label.startswith(_STORED_INDEX):
            names.append(label)
            columns.append(_cells(name, label, column))
            if columns[-1].ndim > 1:
                raise InputError(f"{name}: column {label!r:.60} holds lists, not numbers")
    cells = np.column_stack(columns) if columns else np.empty((len(wrapped), 0))
    return frame._replace(cells=cells, names=tuple(names))


def one_row(row: Any) -> Any:
    """A row as a table of one row. A pandas series names its columns."""
    if is_pandas(row, "Series"):
        return Frame([read_frame("the row", row).cells], tuple(map(str, row.index)))
    return [row]


def moments_of(labels: Any) -> Moments | None:
    """The times in an index or a series; None if it holds something else."""
    if isinstance(labels, Moments | None):
        return labels
    if is_pandas(labels, "Series"):
        labels = sys.modules["pandas"].Index(labels)
    if is_pandas(labels, "Index"):
        return _moments_of_index(labels)
    column = _wrapped("times", labels)
    if column is None or hasattr(column, "columns") or not _holds_times(column):
        return None
    return _moments(column, column.name)


def _moments_of_index(index: Any) -> Moments | None:
    if index.nlevels > 1:
        levels = map(_moments_of_index, map(index.get_level_values, range(index.nlevels)))
        found = [level for level in levels if level is not None]
        return found[0] if len(found) == 1 else None
    pandas, name = sys.modules["pandas"], "" if index.name is None else str(index.name)
    if isinstance(index, pandas.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("date", "datetime", "datetime64"):
        try:
            index = pandas.DatetimeIndex(index)
        except (TypeError, ValueError):  # Datetimes with several offsets have no one zone.
            return _moments_by_row(name, index)
    if not isinstance(index, pandas.DatetimeIndex):
        return None
    local = index.tz_localize(None).to_numpy()
    if index.tz is None:
        return Moments(name, local, None, local)
    return Moments(name, index.tz_convert(None).to_numpy(), str(index.tz), local)


def _moments_by_row(name: str, index: Any) -> Moments | None:
    pandas = sys.modules["pandas"]
    stamps = [pandas.Timestamp(each) for each in index]
    if any(each.tz is None and each is not pandas.NaT for each in stamps):
        return None
    local = pandas.DatetimeIndex([each.tz_localize(None) for each in stamps]).to_numpy()
    instants = pandas.to_datetime(index, utc=True).tz_convert(None).to_numpy()
    return Moments(name, instants, "UTC", local)


def runs_backwards(index: Any) -> bool:
    """Whether the rows are newest first."""
    if (moments := moments_of(index)) is None or len(moments.instants) < 3:
        return False
    steps = np.diff(moments.instants).astype(np.int64)
    return bool((steps <= 0).all() and moments.instants[0] > moments.instants[-1])


def rows_at(index: Any, rows: Any) -> Any:
    """The labels of some of the rows."""
    if isinstance(index, Moments):
        return index._replace(instants=index.instants[rows], local=index.local[rows])
    if isinstance(index, RowLabels):
        return index._replace(labels=index.labels[rows])
    return None if index is None else index[rows]
