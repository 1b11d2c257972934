"""Starting a stream's filter again, without an alert, when its rows change their meaning."""

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.live._views import Item, Items
from streamreg.live.filter import noise
from streamreg.live.filter.state import REPLAY
from streamreg.live.refit import schedule
from streamreg.live.state.bank import Bank, ring_places

_FILTER = (
    "ties",
    "scores",
    "hypotheses",
    "lanes",
    "bursts",
    "drift",
    "beliefs",
    "verdict",
    "screen",
)
_REGIMES = ("slots", "shapes", "correlation", "precision", "copies")


def _ages(record: Item, count: int) -> tuple[Ints, Ints]:
    """The places of the latest rows in the ring, oldest first, and how many came after each."""
    window = record["window"]
    places = ring_places(window, min(count, len(record["gaps"])))
    steps = np.cumsum(record["gaps"][places].astype(np.int64) + 1)
    return places, steps[-1:] - steps + window["skipped"]


def by_index(bank: Bank, row: int, count: int, span: int, kept: Floats | None = None) -> Floats:
    """The `count` latest rows, with the missing ones between and after, up to `span` in all.

    They are read from the ring `kept`, which is by position, if there is one.
    """
    record = bank.record(row)
    places, ages = _ages(record, count)
    values = record["values"][: bank.kind.columns, places]
    if kept is not None:
        values = kept[:, (record["window"]["held"] + np.arange(-len(places), 0)) % kept.shape[1]]
    values, ages = values[:, ages < span], ages[ages < span]
    found = np.full((ages[0] + 1 if len(ages) else 1, bank.kind.columns), np.nan)
    found[-1 - ages] = values.T
    return found


def times_by_index(record: Item, rows: int) -> Floats:
    """Those of `by_index`'s rows. The missing ones get that of a row before."""
    places, ages = _ages(record, REPLAY)
    times = record["recent"][(record["window"]["held"] + np.arange(-len(places), 0)) % REPLAY]
    at = np.searchsorted(-ages, np.arange(1 - rows, 1), side="right") - 1
    return np.nan_to_num(times[at], nan=record["search"]["clock"]) if len(times) else np.zeros(rows)


def restart(bank: Bank, row: int, values: Floats) -> None:
    """Begin the present stay again at these latest rows, which are by index.

    It keeps its id. The other regimes were of the old meaning, and are forgotten.
    """
    record, blank = bank.record(row), bank.blank
    stay, held = record["stay"], int(record["window"]["held"])
    places, ages = _ages(record, REPLAY)
    places, ages = places[ages < len(values)], ages[ages < len(values)]
    record["values"][:, places] = np.nan
    record["values"][: values.shape[1], places] = values[-1 - ages].T
    current = record["slots"][stay["current"]].copy()
    for part in (*_FILTER, *_REGIMES):
        record[part] = blank[part]
    start = held - len(places)
    current["observations"] = max(current["observations"] + start - stay["start"], 0)
    record["slots"][0], record["slots"]["probability"][0] = current, 1.0
    stay["regimes"], stay["current"], stay["start"], stay["origin"] = 1, 0, start, -1
    record["verdict"]["next_weighing"] = max(held + 1, start + blank["verdict"]["next_weighing"])
    record["told"]["look_at"] = 0
    schedule.note_alert(record["schedule"], held, False, False)


def set_sway(record: Item, profiles: Items) -> None:
    """Tell the filter how far each column's level moves by itself, beside its cycle."""
    sways = profiles["sway"]
    record["drift"]["doubt"] = profiles["doubt"].max()
    columns, walks = len(sways), record["lanes"]["walk"]
    models = record["lanes"]["model"][:columns]
    walks[:columns] = noise.GRID[noise.LEVEL_VARIANCE, models] + sways[:, None]
    record["drift"]["sway"][:columns] = sways
    best = models[np.arange(columns), record["hypotheses"]["best"][:columns]]
    is_steady = (sways > 0.0) & (profiles["doubt"].max() < 1.0)
    if (is_steady & noise.WANDERING[best]).any():
        record["verdict"]["next_weighing"] = record["window"]["held"] + 1
