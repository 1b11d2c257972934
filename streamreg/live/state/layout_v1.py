"""A stream's row in format version 1. Fields that no migration reads are padding."""

from datetime import timedelta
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
_CYCLE = np.dtype(
    [
        ("rows", "f8"),
        ("phases", "i8"),  # 0 until the steps of time are known
        ("origin", "f8"),  # the clock at phase 0
        ("times", "f8", (13,)),  # the first
        ("noted", "i8"),  # how many of those there are
        ("turn", "f8"),  # of the latest row
        ("turns", "f8"),  # how many have been learnt from
        ("progress", "V16"),
        ("turn_rows", "f8"),
        ("amplitude", "V8"),
        ("centre", "f8"),  # the level of the latest whole turn
        ("rises", "V24"),
        ("growth", "f8"),  # in a turn; the profile holds it as a ramp
        ("wander", "V8"),
        ("persistence", "f8"),
        ("level", "f8"),
        ("level_rows", "V8"),
        ("spread", "f8"),
        ("spread_rows", "f8"),
        ("evidence", "V56"),
    ]
)
_PHASE = np.dtype(
    [
        ("profile", "f8"),
        ("fresh", "f8"),  # the mean of value - profile in this turn
        ("fresh_size", "V8"),
        ("unlearnt", "f8"),  # what the centre and the profile leave of the turn before
        ("last", "V8"),
        ("visits", "f4"),  # how many turns the profile is worth
        ("size", "V4"),
        ("relative", "f4"),  # the spread
        ("rows", "u2"),  # in this turn
        ("doubted", "u2"),  # its latest deviation was wild
    ]
)
MOST_TIMED_PHASES, _MOST_COUNTED_PHASES = 2016, 10_080

FREEDOM = 12.0
"""The degrees of freedom of every regime's noise."""


def row_type(
    columns: int, window: int, capacity: int, carry: int, season: object, timed: bool
) -> np.dtype[Any]:
    square = (columns, columns)
    carried: list[Any] = [("transform", "f8", (carry,))]
    if isinstance(season, int | timedelta):
        phases = min(season, _MOST_COUNTED_PHASES) if isinstance(season, int) else MOST_TIMED_PHASES
        carried += [("cycle", _CYCLE), ("phases", _PHASE, (phases,))]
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
        ("carry", np.dtype(carried), (columns,)),
        ("times", "f8", (window * timed,)),
    ]
    return np.dtype(parts, align=True)
