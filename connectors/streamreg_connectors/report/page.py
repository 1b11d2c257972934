"""Packs histories and the scripts that chart them into one page. `page.js` unpacks them."""

import base64
import html
import json
import zlib
from collections.abc import Sequence
from string import Template
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamreg._types import Floats
from streamreg.live.alert import Alert
from streamreg_connectors.report.assets import asset, shared_script, shared_style
from streamreg_connectors.report.changes import Subject, describe
from streamreg_connectors.report.clock import TimeWriter
from streamreg_connectors.report.figures import figure
from streamreg_connectors.report.history import History, regime_table
from streamreg_connectors.report.listing import LONG, listing


class _PageArrays:
    """The page's arrays, compressed, and each stored once: streams often share their times."""

    def __init__(self) -> None:
        self.packed: dict[str, int] = {}

    def add(self, array: NDArray[Any], dtype: str) -> int:
        # With all the first bytes together, then all the second, zlib finds far more to save.
        planes = np.ascontiguousarray(array, dtype).reshape(-1, 1).view(np.uint8).T
        packed = base64.b64encode(zlib.compress(planes.tobytes(), 3)).decode()
        return self.packed.setdefault(packed, len(self.packed))

    def add_values(self, values: Floats) -> dict[str, Any]:
        """Single precision serves a chart once the level and the unit are taken out."""
        known = values[np.isfinite(values)]
        origin = float(np.sort(known)[len(known) // 2]) if len(known) else 0.0
        unit = float(np.abs(known / 2 - origin / 2).max(initial=0.0)) or 1.0
        scaled = np.where(np.isfinite(values), values / unit - origin / unit, np.nan)
        return {"array": self.add(scaled, "<f4"), "origin": origin, "unit": unit}


def _change(before: Any, after: Any, column: int, spread: Any = 0.0) -> str:
    old, new, scale = (np.ravel(part)[column % np.size(part)] for part in (before, after, spread))
    return f"{figure(old, scale)} \u2192 {figure(new, scale)}"


def _changes(alerts: Sequence[Alert], column: int) -> dict[str, list[str]]:
    """The alert list's cells by heading. Slopes are listed only where there is one."""
    sides = [(alert.before, alert.after) for alert in alerts]
    cells = {
        "Level": [_change(old.level, new.level, column, new.spread) for old, new in sides],
        "Spread": [_change(old.spread, new.spread, column) for old, new in sides],
    }
    if any(np.any(side.slope) for pair in sides for side in pair):
        cells["Slope"] = [_change(old.slope, new.slope, column) for old, new in sides]
    return cells


def _stream(history: History, arrays: _PageArrays) -> dict[str, Any]:
    transformed = history.transformed
    return {
        "name": history.name,
        "length": len(history.values),
        "dated": history.dated,
        "times": None if history.seconds is None else arrays.add(history.seconds, "<f8"),
        "starts": history.starts.tolist(),
        "path": history.path[history.starts].tolist(),
        "candidates": arrays.add(history.candidates.T, "<i4"),
        "probabilities": arrays.add(np.round(np.nan_to_num(history.probabilities.T) * 255), "u1"),
        "alerts": [
            {
                "index": alert.index,
                "start": alert.change_index,
                "previous": alert.previous,
                "regime": alert.regime,
                "isNew": alert.kind == "new_regime",
                "probability": alert.probability,
            }
            for alert in history.alerts
        ],
        "refits": [{"index": refit.index, "outcome": refit.outcome} for refit in history.refits],
        "columns": [
            {
                "name": name,
                "values": arrays.add_values(history.values[:, column]),
                "transformed": None
                if transformed is None
                else arrays.add_values(transformed[:, column]),
                "regimes": [row._asdict() for row in regime_table(history, column)],
                "changes": _changes(history.alerts, column),
            }
            for column, name in enumerate(history.columns)
        ],
        "transform": history.transform,
        "cycle": None if history.cycle is None else str(history.cycle),
        "heldBack": history.held_back,
    }


def _lists(histories: Sequence[History], zoned: bool) -> list[Any]:
    """Every change in words; before that the shortened list, if there is call for one."""
    clock, changes, places = TimeWriter(), [], {}
    for place, history in enumerate(histories):
        clock.see(history.times, zoned)
        subject = Subject(history.columns, history.transform, history.symbolic)
        changes += [describe(alert, subject) for alert in history.alerts]
        places[history.name] = place
    is_long = len(changes) > LONG and len(histories) > 1
    return [
        [
            {
                "heading": heading,
                "lines": [
                    {
                        "text": text,
                        "stream": places[alert.stream],
                        "start": alert.change_index,
                        "index": alert.index,
                    }
                    for text, alert in lines
                ],
                "rest": rest,
            }
            for heading, lines, rest in listing(changes, clock, short=short)
        ]
        for short in ((True, False) if is_long else (False,))
    ]


def render(
    title: str, histories: Sequence[History], *, live: bool, zoned: bool, ignored: int = 0
) -> str:
    """The page. `live` tells a detector's run from a fit, and `zoned` that the times are UTC.

    `ignored` counts the streams that have no history.
    """
    arrays = _PageArrays()
    streams = [_stream(history, arrays) for history in histories]
    report = {"live": live, "zoned": zoned, "streams": streams, "arrays": list(arrays.packed)}
    report |= {"ignored": ignored, "lists": _lists(histories, zoned)}
    return Template(asset("page.html")).substitute(
        title=html.escape(title),
        style=shared_style(),
        # With no "<" in it, nobody's text can end the script element that holds it.
        report=json.dumps(report, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script="\n".join((shared_script(), asset("changes.js"), asset("page.js"))),
    )
