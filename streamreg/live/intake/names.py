"""A frame's columns, matched by name to those of each of its streams."""

import numpy as np

from streamreg._frames.matching import Names, are_numbered, column_order
from streamreg._types import Floats, Ints
from streamreg.errors import InputError
from streamreg.live.alert import Alert, name_columns
from streamreg.live.intake.batch import Batch, refusal
from streamreg.live.state.registry import Registry

Move = tuple[str, Ints, list[int]]
"""An input, some of its rows, and where their streams' columns are in them."""


def _distinct(batch: Batch) -> list[str]:
    return [batch.keys] if isinstance(batch.keys, str) else list(dict.fromkeys(batch.keys))


def _moves(registry: Registry, batch: Batch) -> list[Move]:
    others: dict[Names, set[str]] = {}
    for key in _distinct(batch):
        if (known := registry.names.get(key, batch.names)) != batch.names:
            others.setdefault(known, set()).add(key)
    moves = []
    for known, keys in others.items():
        rows = np.arange(len(batch.values))
        if not isinstance(batch.keys, str):
            rows = np.flatnonzero([key in keys for key in batch.keys])
        for part, given, wanted in zip(Names._fields, batch.names, known, strict=True):
            try:
                order = column_order(part, given, wanted)
            except InputError as error:
                raise refusal(batch.keys, int(rows[0]), str(error)) from None
            moves += [] if order is None else [(part, rows, order)]
    return moves


def check(registry: Registry, batch: Batch) -> None:
    """Refuse a frame that does not have the columns of its streams."""
    if any(batch.names):
        _moves(registry, batch)


def arrange(registry: Registry, batch: Batch) -> tuple[Batch, list[Move]]:
    """`batch` with each row in its stream's order. Streams without names take the frame's."""
    if not any(batch.names):
        return batch, []
    moves = _moves(registry, batch)
    tables = {part: getattr(batch, part).copy() for part in {move[0] for move in moves}}
    for part, rows, order in moves:
        tables[part][rows] = tables[part][rows][:, order]
    for key in _distinct(batch):
        known = registry.names.get(key)
        if known != batch.names and key in registry.handles:
            names = batch.names if known is None else known.filled_from(batch.names)
            registry.keep_names(str(key), names)
    return batch._replace(**tables), moves


def move_back(values: Floats, moves: list[Move]) -> None:
    """Put figures that are in their streams' order into that of the frame."""
    for part, rows, order in moves:
        if part == "values":
            values[rows] = values[rows][:, np.argsort(order)]


def name_alert(registry: Registry, alert: Alert) -> Alert:
    names = registry.names.get(alert.stream, Names()).values
    return alert if names is None or are_numbered(names) else name_columns(alert, names)
