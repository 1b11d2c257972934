"""One stream as the page draws it: its window, its bands, its regimes and its changes."""

from http import HTTPStatus
from typing import Any

import numpy as np

from streamreg._types import Floats
from streamreg.live.filter.state import WALKS
from streamreg.live.labels import split_labels
from streamreg.live.recall.copies import Copy, Known, copy_stream
from streamreg.live.recall.views import RecalledWindow
from streamreg.live.recall.window import recall
from streamreg_connectors.livepage.band import SHARE, Bands, bands
from streamreg_connectors.livepage.changes import Entry, entries
from streamreg_connectors.livepage.reading import RequestError, pipelines, still
from streamreg_connectors.processing.status import Status
from streamreg_connectors.report.figures import figure

MOST_ROWS = 5000
"""Of a longer window, only the latest are drawn."""
_SHOWN = {
    "diff": "Step from each value to the next",
    "log_return": "Log return",
    "rate": "Rate per second",
    "log_realized_variance": "Realised volatility",
}
_POWERS = {"log": 1.0, "log_realized_variance": 0.5}
"""Logarithms are drawn as a change's words give them: e to this power of each."""
_LAST_DATE = 253_402_300_800.0


def _locate(status: Status, key: str, source: str | None) -> tuple[str, list[str]]:
    """The source to read, and all that have the stream."""
    # A look-up in a dictionary needs no lock, so a busy source holds up only its own streams.
    sources = [name for name, each in pipelines(status).items() if key in each.detector]
    if sources:
        return source if source in sources else sources[0], sources
    words = "This worker has no such stream. It may be on another worker, or have been forgotten."
    if unready := status.unready():
        words = f"This worker has no such stream yet. It is not ready: {unready}."
    raise RequestError(HTTPStatus.NOT_FOUND, words)


def _column_of(changes: list[Entry], names: list[str]) -> int:
    """The one that moved most in the latest change."""
    for moved in changes[0].told.alert.columns[:1] if changes else ():
        if isinstance(moved, int):
            return moved if moved < len(names) else 0
        return names.index(moved) if moved in names else 0
    return 0


def _regimes(copy: Copy, column: int, power: float | None) -> list[dict[str, Any]]:
    rows = []
    for regime in copy.regimes(column):
        level, spread = figure(regime.level, regime.spread), figure(regime.spread)
        slope = figure(regime.slope)
        if power is not None:
            with np.errstate(over="ignore"):
                usual, wider, risen = np.exp(power * np.array(regime[1:4])).tolist()
            level = figure(usual, usual * (wider - 1.0))
            spread, slope = (f"{figure(100.0 * (each - 1.0))}%" for each in (wider, risen))
        course = "walks" if regime.motion == WALKS else "trends" if regime.slope else "steady"
        is_measured = regime.is_measured and not copy.is_symbolic
        rows.append(
            {
                "regime": regime.id,
                "course": course + f", {slope} a row" * bool(regime.slope),
                "level": level if is_measured else "-",
                "spread": spread if is_measured else "-",
                "observations": regime.observations,
                "visits": regime.visits,
            }
        )
    return rows


def _left(copy: Copy, column: int, changes: list[Entry]) -> Known | None:
    """The regime that an open page says the stream has left."""
    if not (changes and changes[0].is_open and changes[0].told.alert.regime == copy.regime):
        return None
    known = {each.id: each for each in copy.regimes(column) if each.is_measured}
    return known.get(changes[0].told.alert.previous)


def _chart(window: RecalledWindow, found: Bands | None, power: float | None) -> dict[str, Any]:
    def listed(values: Floats) -> Any:
        """JSON gets null for a number that is not finite."""
        with np.errstate(over="ignore"):
            return (values if power is None else np.exp(power * values)).tolist()

    times = window.times
    is_dated = times is not None and bool(np.abs(times).max(initial=0.0) < _LAST_DATE)
    return {
        "indices": window.indices.tolist(),
        "times": times.tolist() if times is not None and is_dated else None,
        "values": listed(window.values),
        "band": found and listed(found.own),
        "former": found and listed(found.former),
        "share": SHARE,
        "stays": [{"start": stay.start, "regime": stay.regime} for stay in window.stays],
        "timedFrom": window.timed_from,
        "exactFrom": window.exact_from,
    }


def show_stream(status: Status, key: str, source: str | None, column: int | None) -> dict[str, Any]:
    """`source` chooses among those that have the key. `column` is of a vector."""
    source, sources = _locate(status, key, source)
    copy = None
    if (pipeline := pipelines(status).get(source)) is not None:
        with still(pipeline):
            if key in pipeline.detector:
                copy, subject = copy_stream(pipeline.detector, key), pipeline.subject(key)
                told = [each for each in pipeline.changes.recent if each.alert.stream == key]
                told = told or [*filter(None, [pipeline.changes.last.get(key)])]
                changes = entries(source, pipeline, reversed(told))
    if copy is None:
        raise RequestError(HTTPStatus.NOT_FOUND, "The stream has just left this worker.")
    names, power = list(subject.columns), _POWERS.get(subject.transform)
    column = _column_of(changes, names) if column is None else column
    if column >= len(names):
        words = f"The stream has no column {column}; it has {len(names)}, counted from 0."
        raise RequestError(HTTPStatus.BAD_REQUEST, words)
    alerts = copy.own([each.alert for each in told])
    window = recall(copy, column, alerts, MOST_ROWS)
    has_bands = len(window.indices) and not copy.is_symbolic
    found = bands(window, _left(copy, column, changes)) if has_bands else None
    shown, (name, labels) = _SHOWN.get(subject.transform, "Value"), split_labels(key)
    if subject.transform == "rate" and window.times is None:
        shown = "Rate per row"
    return {
        "stream": key,
        "name": name,
        "labels": list(labels.items()),
        "source": source,
        "sources": sources,
        "columns": names,
        "column": column,
        "shown": "Symbol" if copy.is_symbolic else shown,
        "observations": copy.observations,
        "regime": copy.regime,
        "warning": copy.is_in_doubt,
        "heldBack": copy.held_back,
        "cycle": copy.cycle and str(copy.cycle),
        "learning": copy.is_learning_cycle,
        "regimes": _regimes(copy, column, power),
        "changes": [entry.to_json() | {"marked": entry.told.alert in alerts} for entry in changes],
        **_chart(window, found, power),
    }
