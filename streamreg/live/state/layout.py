"""A stream's row of bytes: which parts it has, and where kernels find them."""

from dataclasses import asdict, fields
from datetime import timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from streamreg._types import Bytes
from streamreg.live._views import Parts, offset_of, opener
from streamreg.live.config import StreamSettings
from streamreg.live.cycles import state as cycles
from streamreg.live.filter import noise, priors, screen, state
from streamreg.live.refit.schedule import Schedule
from streamreg.live.telling.state import Heading, Told

STREAM: Parts = {
    "window": (state.Window.dtype, ()),
    "stay": (state.Stay.dtype, ()),
    "verdict": (state.Verdict.dtype, ()),
    "schedule": (Schedule.dtype, ()),
    "screen": (state.Screen.dtype, ()),
    "told": (Told.dtype, ()),
    "courses": (Heading.dtype, ("columns",)),
    "search": (cycles.Search.dtype, ()),
    "tallies": (cycles.Tally.dtype, ("columns",)),
    "clock": ("f8", (1,)),  # the detector's, at the latest row, for eviction
    "ties": (state.Ties.dtype, ("channels",)),
    "scores": (state.Scores.dtype, ("channels",)),
    "hypotheses": (state.Hypotheses.dtype, ("channels",)),
    "lanes": (state.Lanes.dtype, ("channels",)),
    "bursts": (state.Bursts.dtype, ("channels",)),
    "drift": (state.Drift.dtype, ("channels",)),
    "beliefs": (state.Beliefs.dtype, ("channels",)),
    "slots": (state.Slot.dtype, ("capacity",)),
    "shapes": (state.Shape.dtype, ("capacity", "columns")),
    "correlation": ("f8", ("capacity", "columns", "columns")),
    "precision": ("f8", ("edges", "columns")),
    "copies": ("i8", ("columns",)),
    "values": ("f8", ("channels", "window")),
    "recent": ("f8", (state.REPLAY,)),
    "gaps": ("u2", ("window",)),
    "indices": ("i8", ("dated",)),
    "times": ("f8", ("dated",)),
    "carry": ("f8", ("columns", "carry")),  # of the transform
    "sketch": ("f4", ("columns", "cells")),
}

WORK: Parts = {
    "sides": (state.Shape.dtype, (2, "columns")),
    "reported": (state.Reported.dtype, ("columns",)),
    "grid": (state.Lanes.dtype, (state.BLOCKS,)),
    "grid_models": (state.Parameters.dtype, (state.BLOCKS,)),
    "models": (state.Parameters.dtype, ("channels",)),
    "ties": (state.Ties.dtype, (1,)),
    "scores": (state.Scores.dtype, (1,)),
    "correlation": ("f8", (2, "columns", "columns")),
    "posterior": ("f8", (noise.MODELS,)),
    **dict.fromkeys(("rows", "scratch", "sample"), ("f8", ("window",))),
    **dict.fromkeys(("innovations", "products"), ("f8", ("channels",))),
    "jumps": ("i8", ("columns",)),
    "names": ("f8", ("capacity",)),
    **dict.fromkeys(("cells", "distances", "dips"), ("f8", (cycles.SKETCH,))),
    "standard": ("f4", (cycles.SKETCH,)),
    "one_row": ("i8", (1,)),
    "one_value": ("f8", (1, 1)),
    "one_time": ("f8", (1,)),
    "no_times": ("f8", (0,)),
    "no_rows": ("f8", (0, 0)),
}

SCREENED = True
"""Tests turn this off, to compare with a filter that never rests."""

_SIZES = ("columns", "edges", "channels", "window", "capacity", "dated", "carry", "cells")
_PRIORS = np.dtype([(each.name, "f8") for each in fields(priors.Priors)])
RULES = np.dtype(
    [
        *((name, "f8") for name in ("threshold", "false_alert_rate")),
        *(
            (name, "i8")
            for name in (
                "min_duration",
                "oldest",
                "bounded",
                "screened",
                "cycles",
                "timed",
                *_SIZES,
            )
        ),
        *((f"stream_{part}", "i8") for part in STREAM),
        *((f"work_{part}", "i8") for part in WORK),
        *((f"cycle_{part}", "i8") for part in cycles.PARTS),
    ]
)

open_stream = opener("stream", STREAM, RULES, _PRIORS)
open_work = opener("work", WORK, RULES, _PRIORS)
open_cycle = opener("cycle", cycles.PARTS, RULES, _PRIORS)


class Layout(NamedTuple):
    row: np.dtype[Any]
    work: np.dtype[Any]  # the working space
    cycle: np.dtype[Any]
    rules: Bytes  # what kernels read


@lru_cache(maxsize=256)
def _row_types(**sizes: int) -> tuple[np.dtype[Any], np.dtype[Any], np.dtype[Any]]:
    return as_type(STREAM, sizes), as_type(WORK, sizes), as_type(cycles.PARTS, sizes)


def as_type(parts: Parts, sizes: dict[str, int]) -> np.dtype[Any]:
    """Parts laid end to end, as a numpy type."""
    listed = [
        (name, kind, tuple(sizes[each] if isinstance(each, str) else each for each in shape))
        for name, (kind, shape) in parts.items()
    ]
    return np.dtype(listed, align=True)


def lay_out(settings: StreamSettings, columns: int, guided: bool, carry: int) -> Layout:
    # A chosen model gets the stream as it is. A named cycle is taken out ahead of its filter.
    source = cycles.FOUND if settings.season == "auto" else cycles.NAMED
    source = cycles.OFF if guided or settings.season is None else source
    sizes = {
        "columns": columns,
        "edges": columns + 1,
        "channels": columns + state.JOINT_CHANNELS * (columns > 1),
        "window": settings.window,
        "capacity": settings.max_regimes + 1,
        "dated": settings.window * guided,
        "carry": carry,
        "cells": cycles.SKETCH * (source == cycles.FOUND),
    }
    kinds = _row_types(**sizes)
    rules, prior = np.zeros(1, RULES), priors.PRIORS
    for name, size in sizes.items():
        rules[name] = size
    rules["threshold"] = 1.0 + prior.hazard / (settings.false_alert_rate * prior.overshoot)
    rules["false_alert_rate"] = settings.false_alert_rate
    rules["min_duration"] = settings.min_duration
    rules["oldest"] = settings.window // 2
    rules["bounded"] = settings.transform == "log_realized_variance"
    is_strict = rules["threshold"][0] >= screen.LEAST_THRESHOLD
    rules["screened"] = SCREENED and columns == 1 and not guided and is_strict
    rules["cycles"], rules["timed"] = source, isinstance(settings.season, timedelta)
    for prefix, kind in zip(("stream", "work", "cycle"), kinds, strict=True):
        for name in kind.names or ():
            rules[f"{prefix}_{name}"] = offset_of(kind, name)
    numbers = np.array(list(asdict(prior).values()), np.float64)
    return Layout(*kinds, np.concatenate([rules.view(np.uint8), numbers.view(np.uint8)]))
