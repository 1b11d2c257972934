"""When a stream's cycle is fitted, and what the fit's result does.

Like the refits, all of it is counted in rows and cells, so alerts never depend on a wall clock.
"""

import math
from collections.abc import Callable
from datetime import timedelta
from functools import cache, partial

import numpy as np
from numba import int64

from streamreg._numba import entry
from streamreg._types import Floats, Ints
from streamreg.live._native import BYTES, INDICES, MATRIX, TABLE, VECTOR
from streamreg.live._views import Item, Items
from streamreg.live.cycles import adoption, clock, fitting, layout, renewal, robust, stage
from streamreg.live.cycles.folding import Cells
from streamreg.live.cycles.state import DAY, HOUR, KEPT, MOST_UPSETS, SKETCH, WEEK
from streamreg.live.filter.state import REPLAY
from streamreg.live.refit.workers import Job
from streamreg.live.state import restarting
from streamreg.live.state.bank import Bank, bounded

SILENT_TURNS = 2
"""A named cycle's first turn gives the profile, and its second how far off that is."""
_FEWEST_ROWS, _MOST_ROWS = 48, 2048
"""From one fit to the next, unless a turn is longer."""
_AGEING = 4
"""Fits come each time a settled cycle has aged by one part in this many."""
_ANOTHER_PERIOD = 0.005
"""Rows that were read with a period this far off would mislead the filter."""
_LONGEST_LEAD = 16
_WAIT, _MOST_WAITS = 8, 4
"""A swap waits these rows for a better time, so often."""
_NOTHING = np.empty(0)


@cache
def compiled_take() -> Callable[..., int]:
    return entry(
        stage.take_rows, TABLE, BYTES, BYTES, TABLE, INDICES, MATRIX, VECTOR, VECTOR, int64
    )


def take(
    bank: Bank, rows: Ints, values: Floats, times: Floats, offsets: Floats, start: int = 0
) -> tuple[int, bool]:
    """Take the cycles out of `values` in place, ahead of the filter, from row `start` on.

    Returns where it has stopped, and whether that is to `attend` to the row before.
    """
    last = compiled_take()(*bank.arrays, rows, values, times, offsets, start)
    return min(last + 1, len(rows)), last < len(rows)


def keep(bank: Bank, row: int, raw: Floats) -> None:
    """Note what a stream's latest rows with a value were before `take`."""
    record, raw = bank.record(row), raw[-KEPT:]
    if (cycle := bank.cycles.of(record)) is not None:
        places = (record["window"]["held"] + np.arange(-len(raw), 0)) % KEPT
        cycle["kept"][:, places], cycle["kept_scales"][:, places] = bounded(raw.T), 1.0


def attend(bank: Bank, row: int) -> Job | None:
    """Do what the kernel has stopped for. Returns a job that it has begun, for the workers."""
    record, key = bank.record(row), bank.keys[row]
    search, cycle = record["search"], bank.cycles.of(record)
    if search["swap_at"]:
        if search["rows"] < search["swap_at"]:
            return None
        if search["waits"] < _MOST_WAITS and _is_untimely(record, cycle):
            search["swap_at"], search["waits"] = search["rows"] + _WAIT, search["waits"] + 1
        else:
            search["swap_at"] = search["waits"] = 0
            _swap(bank, row, bank.cycles.jobs.pop(key).finish())
        return None
    if search["suspect"]:
        suspect, centres = _suspect(bank, row)
        present = None if cycle is None else cycle.copy()
        work = partial(adoption.adopt, suspect, centres, np.zeros(1, bank.cycles.kind)[0], present)
        turn_rows = suspect.period / suspect.step
    elif cycle is None:
        _begin_named(bank, record)
        return None
    else:
        beat, is_named = cycle["beat"], bank.settings.season != "auto"
        step, turn_rows = beat["period"] / beat["turn_rows"], beat["turn_rows"]
        work = partial(fitting.refit, cycle.copy(), step, is_named)
        if not beat["phases"]:  # Nothing can be said until there is a profile.
            _swap(bank, row, Job(work).finish())
            return None
    search["swap_at"] = search["rows"] + min(int(turn_rows) // 16 + 1, _LONGEST_LEAD)
    job = bank.cycles.jobs[key] = Job(work)
    return job


def _is_untimely(record: Item, cycle: Item | None) -> bool:
    """Whether a change is in doubt, or the latest row was near an edge that a fit may move."""
    near_edge = cycle is not None and cycle["trackers"]["near_edge"].any()
    return bool(near_edge or (record["hypotheses"]["odds"] > 1.0).any())


def _begin_named(bank: Bank, record: Item) -> None:
    season, search, cycle = bank.settings.season, record["search"], bank.cycles.give(record)
    if isinstance(season, timedelta):
        period, step, now = season.total_seconds(), search["step"], search["start"]
        first, step = search["times"][0], max(step, period / clock.FARTHEST)
    else:
        period, step, now = float(season or 0), 1.0, search["rows"] - 1.0
        first = now
    layout.begin(cycle, period, isinstance(season, timedelta), step, now, step)
    beat = cycle["beat"]
    due = (first + SILENT_TURNS * period - step - beat["start"]) / beat["width"]
    beat["due"] = round(min(max(due, -clock.FARTHEST), clock.FARTHEST))


def _suspect(bank: Bank, row: int) -> tuple[adoption.Suspect, Floats]:
    """The cells that the kernel has found a period in, and what they are measured from."""
    record = bank.record(row)
    search = record["search"]
    lag, column, step = float(search["suspect"]), int(search["column"]), float(search["step"])
    timed = bool(search["timed"])
    if lag > 0.0:
        values = record["sketch"][:, : search["cell"]] * record["tallies"]["unit"][:, None]
        last = search["start"] - 0.5 * step + (search["cell"] - 0.5) * search["width"]
        cells = Cells(values, float(search["width"]), float(last))
        suspect = adoption.Suspect(cells, lag * cells.width, column, timed, step)
        return suspect, record["tallies"]["centre"].copy()
    # The window has no times, and lacks the latest row.
    values = restarting.by_index(bank, row, SKETCH + 1, 4 * SKETCH)[:-1].T
    centres = np.nan_to_num(np.fmax.reduce(values[:, -REPLAY:], axis=1))
    timed = timed and any(abs(-lag * step / each - 1.0) < 0.02 for each in (HOUR, DAY, WEEK))
    step, now = (step, search["clock"] + search["shift"]) if timed else (1.0, search["rows"] - 1)
    cells = Cells(values - centres[:, None], step, float(now - step))
    return adoption.Suspect(cells, -lag * step, column, timed, step), centres


def _swap(bank: Bank, row: int, result: Items | None) -> None:
    record = bank.record(row)
    search, live = record["search"], bank.cycles.of(record)
    is_adoption, search["suspect"] = search["suspect"] != 0.0, 0.0
    if is_adoption:
        search["refusals"] = search["refusals"] + (result is None)
    if result is not None and (is_adoption or live is None):
        raw = _latest(bank, row)
        live = bank.cycles.give(record, result[0])
        renewal.renew(live, result[0], True)
        _restart(bank, row, raw)
    elif result is not None and live is not None and not result["beat"]["phases"][0]:
        drop(bank, row)
        search["refusals"], live = search["refusals"] + 1, None
    elif result is not None and live is not None:
        new, beat = result[0], live["beat"]
        changed = (new["profiles"]["unit"] > 0.0) != (live["profiles"]["unit"] > 0.0)
        anew = beat["phases"] and (
            changed.any() or abs(new["beat"]["period"] / beat["period"] - 1.0) > _ANOTHER_PERIOD
        )
        anew = anew and bank.settings.season == "auto"
        raw = _latest(bank, row) if anew else _NOTHING
        renewal.renew(live, new, anew)
        if anew:
            _restart(bank, row, raw)
    if live is not None and (result is not None or not is_adoption):
        _plan(live["beat"])
        restarting.set_sway(record, live["profiles"])


def drop(bank: Bank, row: int) -> None:
    """Go on without the stream's cycle, from its latest rows as they came."""
    raw = _latest(bank, row)
    bank.cycles.release(bank.record(row))
    _restart(bank, row, raw)


def _latest(bank: Bank, row: int) -> Floats:
    """The latest rows as they came, by index."""
    record = bank.record(row)
    cycle = bank.cycles.of(record)
    kept = None if cycle is None else cycle["kept"]
    return restarting.by_index(bank, row, min(REPLAY, KEPT), 8 * REPLAY, kept)


def _restart(bank: Bank, row: int, raw: Floats) -> None:
    """Read the latest rows again as the stream is now read, and start its filter from them."""
    record, values = bank.record(row), raw.copy()
    search, cycle = record["search"], bank.cycles.of(record)
    if cycle is not None:
        before, beat = search.copy(), cycle["beat"]
        times = restarting.times_by_index(record, len(raw)) if beat["timed"] else _NOTHING
        search["rows"] -= len(raw)
        first = times[0] + search["shift"] if len(times) else search["rows"]
        cycle["trackers"]["place"] = (first - beat["origin"]) / beat["period"]
        done, rows = 0, np.full(len(raw), row)
        while done < len(rows):
            done, _ = take(bank, rows, values, times, _NOTHING, done)
        record["search"] = before
        cycle["kept"] = np.nan
        keep(bank, row, raw[np.isfinite(raw).any(axis=1)])
    restarting.restart(bank, row, bounded(values))
    # The filter describes the stay at its next row. `state` and the river learners may ask sooner.
    latest = bank.window(row, int(record["window"]["held"] - record["stay"]["start"]))
    for shape, column in zip(record["shapes"][0], latest.T, strict=True):
        shape["level"] = robust.quantile(column, 0.5)
        shape["spread"] = shape["deviation"] = robust.bulk(column - shape["level"])


def _plan(beat: Item) -> None:
    """When the cycle is next fitted: after a turn at first, and less often as it stays the same."""
    if beat["upsets"] >= MOST_UPSETS:
        beat["settled"] = beat["cell"]
    turn = beat["period"] / beat["days"] / beat["width"]
    rows_a_cell = beat["turn_rows"] * beat["width"] / beat["period"]
    aged = min((beat["cell"] - beat["settled"]) / _AGEING, _MOST_ROWS / rows_a_cell)
    fewest = _FEWEST_ROWS / rows_a_cell if beat["phases"] else 0.0
    beat["due"] = beat["cell"] + math.ceil(max(turn, aged, fewest) - 1e-6)
    beat["upsets"] = 0
