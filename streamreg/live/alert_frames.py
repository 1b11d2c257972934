"""A list of alerts as a data frame."""

from collections.abc import Iterable
from dataclasses import fields
from operator import attrgetter
from typing import Any

import numpy as np

from streamreg._frames.writing import Library, make_frame, text_column
from streamreg.errors import InputError
from streamreg.live.alert import Alert, Summary
from streamreg.live.intake.batch import shown

_TEXT = ("id", "stream", "kind", "change", "direction")
_TYPES = {
    **dict.fromkeys(("index", "change_index", "previous", "regime", "model_version"), np.int64),
    "probability": np.float64,
}


def _figures(figures: list[Any], as_lists: bool) -> Any:
    if not as_lists:
        return np.array(figures, np.float64)
    return [list(each) if isinstance(each, tuple) else [each] for each in figures]


def alerts_to_frame(alerts: Iterable[Alert], library: Library | None = None) -> Any:
    """A data frame with a row for each alert, and a column for each field and label.

    `before` and `after` become `before_level`, `after_spread` and so on, and a label becomes
    `label_` and its name. If any alert is of a vector, every figure is a list.
    """
    listed = [alerts] if isinstance(alerts, Alert) else list(alerts)
    for alert in listed:
        if not isinstance(alert, Alert):
            raise InputError(f"alerts must be a list of streamreg.Alert, not of {shown(alert)}")
    has_vectors = any(isinstance(alert.observed, tuple) for alert in listed)
    columns: dict[str, Any] = {}
    for name in (each.name for each in fields(Alert)):
        cells = list(map(attrgetter(name), listed))
        if name in _TEXT:
            columns[name] = text_column(cells)
        elif name in _TYPES:
            columns[name] = np.array(cells, _TYPES[name])
        elif name in ("before", "after"):
            for part in (each.name for each in fields(Summary)):
                figures = list(map(attrgetter(part), cells))
                columns[f"{name}_{part}"] = _figures(figures, has_vectors)
        elif name in ("expected", "observed"):
            columns[name] = _figures(cells, has_vectors)
        elif name == "columns":
            columns[name] = [list(map(str, each)) for each in cells]
        else:
            columns[name] = cells
    labels = [alert.labels for alert in listed]
    for name in sorted(set().union(*labels)):
        columns[f"label_{name}"] = [each.get(name) for each in labels]
    return make_frame(columns, None, library)
