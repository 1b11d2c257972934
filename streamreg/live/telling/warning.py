"""Which way a change is heading while the filter only suspects it."""

import numpy as np

from streamreg._types import Floats
from streamreg.live._views import Item
from streamreg.live.filter.state import LEVEL, STILL, WALKS
from streamreg.live.state.bank import Bank
from streamreg.live.telling.figures import ColumnChange, Shift, Side, main_move


def _side(values: Floats) -> Side:
    return Side(float(values.mean()), float(values.std()), 0.0, 0.0, len(values))


def _move(values: Floats, age: int, shape: Item, grain: float) -> Shift | None:
    """Of the last `age` of a stay's `values` in one column, against those before."""
    values = values - shape["slope"] * np.arange(len(values))
    if shape["motion"] == WALKS:
        values = np.diff(values)
    old, new = (part[~np.isnan(part)] for part in (values[:-age], values[-age:]))
    if not (len(old) and len(new)):
        return None
    after = _side(new)
    return main_move(ColumnChange(_side(old), after, after.level, 0.0, STILL, 0.0, grain, 0.0))


def heads_the_told_way(bank: Bank, row: int) -> bool:
    """Whether the likeliest change in sight goes in the stream's `direction`."""
    if bank.settings.direction == "both":
        return True
    record = bank.record(row)
    held, stay = int(record["window"]["held"]), record["stay"]
    found = record["hypotheses"][record["hypotheses"]["odds"].argmax()]
    age = max(held - int(found["start"][found["lead"] - LEVEL]), 1)
    columns = bank.window(row, held - int(stay["start"])).T
    parts = zip(
        columns, record["shapes"][stay["current"]], record["ties"]["resolution"], strict=False
    )
    moves = [move for values, shape, grain in parts if (move := _move(values, age, shape, grain))]
    return bool(moves) and max(moves).direction == bank.settings.direction
