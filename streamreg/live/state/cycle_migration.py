"""Bringing a named cycle from format version 1, so that its output goes on with no break.

That version kept a profile, but no history to fit one to. So the profile is installed as it is,
the history gets the one or two turns that can be worked out, and the first fit waits for more.
"""

import math
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.live._views import Item, Items
from streamreg.live.cycles import folding, keeper, layout, leeway, robust, sharpness, state, tables
from streamreg.live.cycles.clock import FARTHEST
from streamreg.live.state import layout_v1, restarting
from streamreg.live.state.bank import Bank

_ENOUGH_TURNS, _ENOUGH_CELLS = 7.0, 240.0
"""A history this long is as good as any stored profile."""
_MOST_LOST = 2.0
"""Spreads by which the table may miss the stored profile near an edge."""
_MEAN_DISTANCE = 2.0 / math.sqrt(math.pi)
"""Between two normal values, in deviations."""


class _Grid(NamedTuple):
    """The phases of version 1, on the present clock."""

    period: float
    origin: float
    phases: int

    @property
    def width(self) -> float:
        return self.period / self.phases

    def read(self, ring: Floats, clock: Floats) -> Floats:
        places = np.round((clock - self.origin) / self.width, 6)
        found: Floats = np.interp(places, np.arange(self.phases), ring, period=self.phases)
        return found


def convert(old: Items, bank: Bank, row: int, indices: Ints, times: Floats) -> None:
    """`old` is what each column carried. `indices` and `times` are those of the window's rows."""
    record, season, first = bank.record(row), bank.settings.season, old["cycle"][0]
    search, timed = record["search"], isinstance(season, timedelta)
    if not 0 <= first["phases"] <= old["phases"].shape[1]:
        raise ValueError("a stream's number of phases is out of range")
    if first["phases"] == 0:
        search["times"], search["noted"] = first["times"], first["noted"]
        return
    if isinstance(season, timedelta):
        grid = _Grid(season.total_seconds(), float(first["origin"]), int(first["phases"]))
        is_own = 2 < grid.phases < layout_v1.MOST_TIMED_PHASES
        step = grid.width if is_own else float(np.median(np.diff(first["times"])))
        step = max(step, grid.period / FARTHEST)
        latest = max(_latest_phase(column, grid) for column in old)
    else:
        # A stream that was started again has counted fewer rows for its cycle than it has seen.
        grid = _Grid(float(season or 0), search["rows"] - first["rows"], int(first["phases"]))
        step, latest = 1.0, math.floor((first["rows"] - 1.0) / grid.width + 0.5)
    now, cycle = grid.origin + latest * grid.width, bank.cycles.give(record)
    if timed:
        search["step"], search["start"], search["clock"] = step, now, now
    layout.begin(cycle, grid.period, timed, step, now, grid.width)
    turns = np.array([_latest_turns(column, grid, latest) for column in old])
    centres = np.nan_to_num(robust.median(turns, axis=1))
    cells = folding.Cells(turns - centres[:, None], grid.width, now).trimmed()
    layout.seed(cycle, cells, centres)

    beat, wanted = cycle["beat"], float(keeper.SILENT_TURNS)
    if (old["cycle"]["turns"] >= keeper.SILENT_TURNS).any():
        _install(old, grid, bank, row, (times if timed else indices)[-state.KEPT :].astype(float))
        wanted = _turns_worth(old, float(beat["period"] / beat["width"]))
    span = min(wanted * grid.period / beat["width"], state.HISTORY)
    beat["due"] = round(span - cells.values.shape[1] * grid.width / beat["width"]) - 1


def _latest_phase(column: Item, grid: _Grid) -> float:
    """That a row has come to, counted from the origin."""
    visited = np.flatnonzero(column["phases"]["rows"][: grid.phases])
    return float(column["cycle"]["turn"] * grid.phases + visited.max(initial=0))


def _latest_turns(column: Item, grid: _Grid, latest: float) -> Floats:
    """The mean of the rows at each phase up to `latest`: in this turn and the one before."""
    head, phases = column["cycle"], column["phases"][: grid.phases]
    before = np.where(phases["visits"] > 0.0, head["centre"] + phases["unlearnt"], np.nan)
    since = np.where(phases["rows"] > 0, phases["fresh"], np.nan)
    known = np.concatenate([before, since, [np.nan]]) + np.resize(
        phases["profile"], 2 * grid.phases + 1
    )
    places = latest - (head["turn"] - 1.0) * grid.phases + np.arange(1 - 2 * grid.phases, 1)
    found: Floats = known[places.clip(-1, 2 * grid.phases).astype(np.int64)]
    return found


def _turns_worth(old: Items, cells: float) -> float:
    """How long the history must be for a fit to know as much as the youngest column's profile."""
    worth = max(_ENOUGH_TURNS, _ENOUGH_CELLS / cells)
    for column in old:
        if column["phases"]["rows"].any() or column["cycle"]["turns"]:
            worth = min(worth, column["cycle"]["turns"])
    return max(worth, keeper.SILENT_TURNS) + 1.0


def _install(old: Items, grid: _Grid, bank: Bank, row: int, clocks: Floats) -> None:
    """`clocks` are those of the window's latest rows."""
    record = bank.record(row)
    cycle, raw = bank.cycles.of(record), bank.window(row, len(clocks) or 1)
    assert cycle is not None
    beat = cycle["beat"]
    width, period = float(beat["width"]), float(beat["period"])
    fold = folding.fold(folding.Cells(np.zeros((1, 1)), width, beat["start"] - width), period)
    is_week = beat["timed"] and period == state.WEEK and width < state.DAY / 4
    layout.begin_profile(cycle, fold, 7 if is_week and period / width % 7 == 0 else 1)
    for at, column in enumerate(old):
        head, own = column["cycle"], cycle["profiles"][at]
        if head["turns"] < keeper.SILENT_TURNS:
            own["unit"] = own["amplitude"] = 1.0  # No phase is known, so it stays silent.
            cycle["trackers"]["spread"][at] = 1.0
            continue
        curve, scale = _curve(column, grid), _scale(column, grid)
        _write_column(cycle, at, head, grid, curve, scale)
        raw[:, at] += grid.read(curve, clocks)
        # Noise that the history cannot hold is no longer passed on, and that is not a change.
        values = record["values"][at]
        values[np.abs(values - head["level"]) <= own["grain"]] = head["level"]
    keeper.keep(bank, row, raw)
    restarting.set_sway(record, cycle["profiles"])


def _curve(column: Item, grid: _Grid) -> Floats:
    """The profile without its ramp."""
    phases = column["phases"][: grid.phases]
    ramp = column["cycle"]["growth"] * (np.arange(grid.phases) / grid.phases - 0.5)
    return robust.bridge(np.where(phases["visits"] > 0.0, phases["profile"] - ramp, np.nan))


def _scale(column: Item, grid: _Grid) -> Floats:
    """The relative spread, with the profile's error: 0 at a still phase, NaN at an unknown one."""
    phases = column["phases"][: grid.phases]
    visits = np.where(phases["visits"] > 0.0, phases["visits"], np.nan).astype(float)
    visits[(phases["doubted"] != 0) & (visits < 2.0)] = np.nan
    error = np.sqrt(1.0 + grid.phases / max(column["cycle"]["turn_rows"], grid.phases) / visits)
    scale: Floats = error * phases["relative"] * (phases["relative"] >= state.LEAST_SCALE)
    return scale


def _write_column(
    cycle: Item, column: int, head: Item, grid: _Grid, curve: Floats, scale: Floats
) -> None:
    own, tracker = cycle["profiles"][column], cycle["trackers"][column]
    level, middle = float(head["level"]), float(curve.mean())
    tables.measure(own, curve - middle, float(head["spread"]))
    own["growth"], own["doubt"] = head["growth"], leeway.doubt(float(head["turns"]))
    own["inflation"] = (1.0 + head["persistence"]) / (1.0 - head["persistence"])
    tables.begin_course(cycle, column, level + middle, 1.0, float(head["spread"]))
    tracker["spread_rows"] = head["spread_rows"]
    cycle["courses"]["output"][column, 0] = tracker["last_output"] = level
    _write_table(cycle, column, grid, curve - middle, scale)


def _write_table(cycle: Item, column: int, grid: _Grid, curve: Floats, scale: Floats) -> None:
    """And its marks. A phase may now span several of the old ones."""
    beat, own = cycle["beat"], cycle["profiles"][column]
    phases, spread = int(beat["phases"]), float(cycle["trackers"]["spread"][column])
    parts = -(-grid.phases // phases)
    clocks = np.arange(phases)[:, None] + (np.arange(parts) + 0.5) / parts - 0.5
    clocks = beat["origin"] + clocks * (beat["period"] / phases)
    new = _Grid(beat["period"], beat["origin"], phases)
    heights = grid.read(curve, clocks)
    table = heights.mean(axis=1)
    cycle["tables"][column, :phases] = np.rint(table / own["unit"])
    if beat["details"]:
        _write_detail(cycle, column, grid, curve, new, table, spread * robust.bridge(scale))
    edges = sharpness.find(table, np.zeros((1, phases)), spread, phases // beat["days"])
    scales = np.sqrt(robust.mean(grid.read(scale, clocks) ** 2, 1))
    marks = np.rint(state.EVEN + state.MARKS_PER_NAT * np.log(scales.clip(state.LEAST_SCALE)))
    marks = np.where(scales > 0.0, marks.clip(max=state.EDGE - 1), state.STILL)
    # Where an edge falls inside a phase, only a fit can tell how far off the rows are.
    lost = np.abs(heights - new.read(table, clocks)).max(axis=1) * edges.near
    is_unknown = np.isnan(scales) | (lost > _MOST_LOST * spread)
    firsts = np.arange(0, phases, 1 + (phases > state.MARKS))
    marks = np.maximum.reduceat(marks + state.EDGE * edges.near, firsts)
    marks[np.logical_or.reduceat(is_unknown, firsts)] = state.UNKNOWN
    cycle["marks"][column, : len(marks)], beat["reach"] = marks, max(beat["reach"], edges.reach)


def _write_detail(
    cycle: Item, column: int, grid: _Grid, curve: Floats, new: _Grid, table: Floats, noise: Floats
) -> None:
    """What the old phases knew of the shape within the new ones, and of the noise."""
    beat, tracker = cycle["beat"], cycle["trackers"][column]
    unit, stored = cycle["profiles"]["unit"][column], cycle["tables"][column]
    fine, bands = (
        beat["start"] - 0.5 * beat["width"] + (np.arange(count) + 0.5) * (grid.period / count)
        for count in (beat["details"], state.WIDE)
    )
    shape = (grid.read(curve, fine) - new.read(table, fine)) / unit
    entries = np.concatenate([_MEAN_DISTANCE * grid.read(noise, bands) / unit, shape])
    most = np.iinfo(stored.dtype).max
    stored[state.WIDE : state.WIDE + len(entries)] = np.rint(entries).clip(-most, most)
    tracker["detail_rows"] = keeper.SILENT_TURNS * beat["turn_rows"]
    tracker["detail_product"] = tracker["detail_square"] = float(shape @ shape)
