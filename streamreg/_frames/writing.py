"""Results as a data frame of the library that the user has."""

from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, Literal, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from streamreg._extras import optional
from streamreg._frames.reading import Moments, RowLabels, moments_of
from streamreg.errors import InputError

Library = Literal["pandas", "polars", "pyarrow"]


def column_headings(kind: str, names: Sequence[str]) -> list[str]:
    """`mean` for one column, and `mean_cpu`, `mean_memory` for several. None is repeated."""
    if len(names) == 1:
        return [kind]
    if len(set(names)) < len(names):
        names = [f"{name}_{place}" for place, name in enumerate(names)]
    return [f"{kind}_{name}" for name in names]


def text_column(cells: list[str]) -> Any:
    """No library can tell the type of an empty list."""
    return cells or np.empty(0, str)


def _chosen(library: Library | None) -> Any:
    known = get_args(Library)
    if library is None:
        library = next((each for each in known if find_spec(each)), "pandas")
    if library not in known:
        raise InputError(f"library must be one of {', '.join(known)}, not {library!r:.40}")
    return optional(library)


def _time_series(moments: Moments, module: Any) -> Any:
    import narwhals as nw

    instants = moments.instants
    if instants.dtype not in ("datetime64[ms]", "datetime64[ns]"):
        instants = instants.astype("datetime64[us]")
    series = nw.Series.from_numpy(moments.name or "time", instants, backend=module)
    if moments.zone is not None:
        series = series.dt.replace_time_zone("UTC")
        with suppress(ZoneInfoNotFoundError, ValueError):  # polars takes no bare offset.
            series = series.dt.convert_time_zone(ZoneInfo(moments.zone).key)
    return series.to_native()


def _label_columns(index: Any, module: Any) -> dict[str, Any]:
    if isinstance(index, RowLabels):
        return {index.name: index.labels}
    if index is None or isinstance(index, Moments):
        return {} if index is None else {index.name or "time": _time_series(index, module)}
    columns: dict[str, Any] = {}
    for number in range(index.nlevels):
        level = index.get_level_values(number)
        if (moments := moments_of(level)) is not None:
            columns |= _label_columns(moments, module)
        else:
            columns[str(level.name or f"index_{number}".removesuffix("_0"))] = level.tolist()
    return columns


def make_frame(columns: dict[str, Any], index: Any, library: Library | None) -> Any:
    """Only pandas has an index; in the others, the labels of the rows are the first columns."""
    import narwhals as nw

    module = _chosen(library)
    if module.__name__ == "pandas":
        if isinstance(index, Moments):
            index = module.DatetimeIndex(_time_series(index, module))
        elif isinstance(index, RowLabels):
            index = module.Index(index.labels, name=index.name)
        return module.DataFrame(columns, index=index)
    labels = _label_columns(index, module)
    labels = {name + "_index" * (name in columns): column for name, column in labels.items()}
    return nw.from_dict(labels | columns, backend=module).to_native()
