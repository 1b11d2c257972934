"""The door of `fit`: one sequence or many become a checked `Request`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamreg._data import Axes, Data, as_inputs, as_table
from streamreg._frames.matching import Names, by_index, by_name
from streamreg._frames.reading import NEWEST_FIRST, Frame, Labels, read_frame, runs_backwards
from streamreg._types import Bools, Floats
from streamreg.errors import InputError, LimitError
from streamreg.estimation.options import FitOptions
from streamreg.estimation.request import Request
from streamreg.models.categorical import Categorical
from streamreg.models.data import encode, text_labels
from streamreg.models.model import Model

MAX_SYMBOLS = 1024
# Squares, and their sums, must stay within floating point.
MAX_MAGNITUDE = 1e150
# An outlier lies this many widths of the central 98% of its column beyond that range: about 25
# standard deviations of normal noise. A Student t explains all but the absurd by itself.
OUTLIER_WIDTHS = {"normal": 5.0, "step": 5.0, "student": 1000.0}
# With fewer values than this there is no telling what is usual.
FEWEST_TO_SCREEN = 20


def _is_many(values: Any) -> bool:
    """A 3-D array, a list of arrays, or a list of lists that cannot be the rows of one table."""
    if isinstance(values, np.ndarray):
        return values.ndim == 3
    if not isinstance(values, list | tuple) or isinstance(values, Frame) or not values:
        return False
    first = values[0]
    if not isinstance(first, list | tuple) or isinstance(first, Frame):
        return getattr(first, "ndim", 0) > 0 or read_frame("values", first).cells is not first
    if not all(hasattr(each, "__len__") for each in values):
        return False
    return len(set(map(len, values))) > 1 or (bool(first) and np.ndim(first[0]) > 0)


def _join(name: str, tables: list[Floats]) -> Floats:
    for position, table in enumerate(tables):
        if table.shape[1] != tables[0].shape[1]:
            raise InputError(
                f"{name}: sequence {position} has {table.shape[1]} column(s), "
                f"but sequence 0 has {tables[0].shape[1]}"
            )
    return np.concatenate(tables)


def _alike(name: str, parts: Iterable[Any], known: Labels | None) -> tuple[list[Frame], Any]:
    """Frames with their columns in one order, that of `known` or of the first; and its names."""
    frames: list[Frame] = []
    for part in parts:
        frames.append(by_name(name, part, known))
        known = known or Names.of(frames[-1].names).values
    return frames, next((frame.names for frame in frames if frame.names), known)


def _inputs(
    name: str, inputs: Any, sequences: list[Frame], many: bool, known: Labels | None
) -> tuple[Floats, Labels | None]:
    if inputs is None:
        return np.empty((sum(len(each.cells) for each in sequences), 0)), None
    if many and not (hasattr(inputs, "__len__") and len(inputs) == len(sequences)):
        raise InputError(f"{name} must be a list with one array for each of the sequences")
    titles = [f"{name} of sequence {i}" for i in range(len(sequences))] if many else [name]
    aligned = map(by_index, titles, inputs if many else [inputs], sequences)
    frames, names = _alike(name, aligned, known)
    tables = map(as_inputs, titles, frames, (len(each.cells) for each in sequences))
    return _join(name, list(tables)), names


def _lone_outliers(column: Floats, widths: float) -> Bools | None:
    """Values far beyond the bulk of their column, unless three or more come in a row."""
    ordered = np.sort(column)
    count = int(ordered.searchsorted(np.nan))
    if count < FEWEST_TO_SCREEN:
        return None
    tail = max(count // 100, 1)
    low, high = float(ordered[tail]), float(ordered[count - 1 - tail])
    low, high = low - widths * (high - low), high + widths * (high - low)
    if ordered[0] >= low and ordered[count - 1] <= high:
        return None
    far = (column < low) | (column > high)
    in_run = np.convolve(np.convolve(far, np.ones(3), "same") == 3, np.ones(3), "same") > 0
    lone: Bools = far & ~in_run
    return lone


def _drop_outliers(values: Floats, widths: float) -> list[str]:
    rows: set[int] = set()
    for column in values.T:
        lone = _lone_outliers(column, widths)
        if lone is not None:
            column[lone] = np.nan
            rows.update(np.flatnonzero(lone).tolist())
    if not rows:
        return []
    shown = ", ".join(map(str, sorted(rows)[:5])) + (", ..." if len(rows) > 5 else "")
    return [
        f"lone outliers in {len(rows)} row(s) were treated as missing (row {shown}); "
        "drop_outliers=False keeps them"
    ]


def _symbols(values: Floats, start: Model | None) -> Floats:
    if values.shape[1] != 1:
        raise InputError(f"family='categorical' takes one column, not {values.shape[1]}")
    symbols = np.unique(values[np.isfinite(values)])
    if start is not None and isinstance(start.emission, Categorical):
        symbols = np.union1d(symbols, start.emission.symbols)
    if len(symbols) > MAX_SYMBOLS:
        raise LimitError(
            f"values has {len(symbols):,} distinct symbols and the limit is {MAX_SYMBOLS:,}; "
            "bin them, or use family='normal'"
        )
    return symbols


def _check_start(start: object, options: FitOptions, data: Data) -> None:
    if not isinstance(start, Model):
        raise InputError(f"start must be a Model, such as result.model; not {start!r:.60}")
    if start.family != options.family and {start.family, options.family} != {"normal", "student"}:
        raise InputError(f"start is a {start.family} model, but family={options.family!r}")
    for name, wanted, given in (
        ("values", start.columns, data.values.shape[1]),
        ("exog", start.exog_columns, data.exog.shape[1]),
        ("transition_exog", start.transition_exog_columns, data.transition_exog.shape[1]),
    ):
        if wanted not in (0, given):
            raise InputError(f"start takes {wanted} column(s) of {name}, but there are {given}")


def _check_values(values: Floats, family: str) -> None:
    if family == "step" and values.shape[1] != 1:
        raise InputError(f"family='step' takes one column, not {values.shape[1]}")
    largest = np.fmax.reduce(np.abs(values), axis=0)
    if largest.max() <= MAX_MAGNITUDE:
        return
    column = int(np.argmin(largest <= MAX_MAGNITUDE))
    if np.isnan(largest[column]):
        raise InputError(f"values: column {column} has no finite value, so there is nothing to fit")
    raise LimitError(
        f"values: column {column} reaches {largest[column]:.3g} and the limit is "
        f"{MAX_MAGNITUDE:.0e}; rescale it"
    )


def prepare(
    values: Any, options: FitOptions, exog: Any, transition_exog: Any, start: Model | None
) -> tuple[Request, list[str]]:
    """A request on a private copy of the data, and warnings about what was changed in it.

    Where the regimes or the AR order are still to be chosen, the request has the fewest.
    """
    many = _is_many(values)
    known = start.names if isinstance(start, Model) else Names()
    sequences, columns = _alike("values", values if many else [values], known.values)
    labels, cells = None, [each.cells for each in sequences]
    if options.family == "categorical" and (found := set().union(*map(text_labels, cells))):
        old = getattr(getattr(start, "emission", None), "labels", None) or ()
        labels = (*old, *sorted(found.difference(old)))
        cells = [encode(each, labels, np.arange(float(len(labels)))) for each in cells]
    for position, each in enumerate(sequences):
        name = f"values of sequence {position}" if many else "values"
        table = as_table(name, each._replace(cells=cells[position]))
        sequences[position] = each._replace(cells=table)
    tables = [each.cells for each in sequences]
    if not any(table.size for table in tables):
        raise InputError("values is empty, so there is nothing to fit")
    table = _join("values", tables)
    table[np.isinf(table)] = np.nan
    exog, exog_names = _inputs("exog", exog, sequences, many, known.exog)
    covariates, covariate_names = _inputs(
        "transition_exog", transition_exog, sequences, many, known.transition_exog
    )
    data = Data(table, exog, covariates, np.cumsum([0, *filter(None, map(len, tables))]))
    if start is not None:
        _check_start(start, options, data)
    notes = [NEWEST_FIRST] if any(runs_backwards(each.index) for each in sequences) else []
    if options.drop_outliers and options.family in OUTLIER_WIDTHS:
        notes += _drop_outliers(table, OUTLIER_WIDTHS[options.family])
    _check_values(table, options.family)
    fewest = 1 if options.transitions == "constant" else 2
    request = Request(
        data,
        options,
        fewest if options.regimes == "auto" else int(options.regimes),
        0 if options.ar == "auto" else int(options.ar),
        start,
        _symbols(table, start) if options.family == "categorical" else np.empty(0),
        labels,
        Axes(None if many else sequences[0].index, columns, exog_names, covariate_names),
    )
    return request, notes
