"""A stream's row in format version 1. Fields that no migration reads are padding."""

from typing import Any

import numpy as np

_HEAD = np.dtype(
    [
        *((name, "i8") for name in ("seen", "held", "cursor")),
        ("next_review", "V8"),
        *(
            (name, "i8")
            for name in ("next_event", "warning", "regimes", "current", "mode", "start")
        ),
        *((name, "i8") for name in ("previous_start", "previous_id", "next_id")),
        ("lessons", "V16"),
        ("next_proposal", "i8"),
        ("reviews", "V40"),
        *((name, "i8") for name in ("refit_at", "swap_at", "refit_gap", "version", "swapped_at")),
        ("alerts", "i8"),
        ("alert_time", "f8"),
        ("change", "i8"),
        ("confidence", "f8"),
        ("is_new", "i8"),
        ("alerted", "V8"),
        ("clock", "f8"),
    ]
)
_COLUMN = np.dtype([("last", "V8"), ("resolution", "f8"), ("moments", "V32")])
_CHANNEL = np.dtype("V520")
_SLOT = np.dtype(
    [
        ("probability", "f8"),
        ("density", "V16"),
        ("leaving", "f8"),
        *((name, "i8") for name in ("since", "id", "home_id", "observations", "left_at")),
        ("visits", "i4"),
        ("member", "i2"),
        ("given", "i2"),
    ]
)
# The first three are those of a Student-t AR(1), and the last two plain moments.
_SHAPE = np.dtype([(name, "f8") for name in ("level", "persistence", "scale", "mean", "deviation")])

FREEDOM = 12.0
"""The degrees of freedom of every regime's noise."""


def row_type(columns: int, window: int, capacity: int, carry: int, timed: bool) -> np.dtype[Any]:
    square = (columns, columns)
    parts = [
        ("head", _HEAD),
        ("columns", _COLUMN, (columns,)),
        ("channels", _CHANNEL, (columns + 3 * (columns > 1) + 1,)),
        ("slots", _SLOT, (capacity,)),
        ("shapes", _SHAPE, (capacity, columns)),
        ("transition", "f8", (capacity, capacity)),
        ("correlation", "f8", (capacity, *square)),  # below the diagonal
        ("whitening", "f8", (capacity + 1, *square)),
        ("values", "f8", (columns, window)),  # a ring
        ("stamps", "u4", (window,)),  # the low 32 bits of each row's index
        ("carry", "f8", (columns, carry)),
        ("times", "f8", (window * timed,)),
    ]
    return np.dtype(parts, align=True)
