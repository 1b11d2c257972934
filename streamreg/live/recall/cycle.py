"""Putting the cycle back into a window.

The latest values are kept as they came. For the others there are the filter's values, which have
the detail, and the means of the history's cells, which have the level. Where a cell holds one row,
its mean is the value.
"""

import numpy as np

from streamreg._types import Bools, Floats, Ints
from streamreg.live._views import Item
from streamreg.live.cycles import courses, history
from streamreg.live.cycles import state as cycles
from streamreg.live.recall.views import Curve, RecalledWindow

_QUICK_CELLS = 6  # as in `cycles.detail`
_FULL = 4e6
"""A cell this many units from the centre may have had too few digits for its mean."""
_FAR = 20.0
"""No mean is this many times the range of the values away from them."""
_STUCK_ROWS = 4
"""The filter gets one value so many times running only while the stream itself repeats one."""


def _curve(turns: Item, column: int, clock: Floats) -> tuple[Curve, Bools]:
    """The cycle as `cycles.removal` reads it, and which rows are near a sharp edge of it."""
    beat, tracker, table = turns["beat"], turns["trackers"][column], turns["tables"][column]
    phases, unit = int(beat["phases"]), float(turns["profiles"]["unit"][column])
    places = (clock - beat["origin"]) / beat["period"] % 1.0 * phases
    profile, grid = unit * table[:phases], np.arange(phases)
    heights = np.interp(places, grid, profile, period=phases)
    marks = turns["marks"][column, np.rint(places).astype(int) % phases >> (phases > cycles.MARKS)]
    near_edge, marks = marks >= cycles.EDGE, marks % cycles.EDGE
    if beat["details"]:
        reach = range(1 - _QUICK_CELLS, _QUICK_CELLS)
        broad = sum((_QUICK_CELLS - abs(k)) * np.roll(profile, k) for k in reach) / _QUICK_CELLS**2
        wiggle = (heights - np.interp(places, grid, broad, period=phases)) * ~near_edge
        fine = (clock - beat["start"] + 0.5 * beat["width"]) / beat["period"] % 1.0
        fine = (fine * beat["details"]).astype(int).clip(max=beat["details"] - 1)
        trust = np.clip(tracker["detail_product"] / (tracker["detail_square"] + 1.0), 0.0, 1.5)
        heights += trust * (unit * table[2 * cycles.WIDE + fine] + wiggle) - wiggle
    both = turns["courses"][column, [tracker["now"], 1 - tracker["now"]]]
    known = [(courses.predict(each, 0.0), float(each["gain"])) for each in both if each["weight"]]
    scales = np.where(marks == cycles.UNKNOWN, np.nan, cycles.SCALES[marks])
    return Curve(heights, scales, known, float(turns["profiles"]["amplitude"][column])), near_edge


def _cell_means(turns: Item, column: int, cells: Ints) -> Floats:
    """The mean of the values that came in each of these cells of the history."""
    tally = turns["tallies"][column]
    latest = tally["total"] / tally["count"] if tally["count"] else np.nan
    unit, closed = turns["profiles"]["code_unit"][column], history.read(turns)[column]
    closed[np.abs(closed) > _FULL * unit] = np.nan
    away = np.concatenate([[np.nan], closed, [latest, np.nan]])
    away = away[(cells - turns["beat"]["cell"] + cycles.HISTORY).clip(0, len(away) - 1)]
    means, error = away + tally["centre"], np.hypot(away, unit)
    # Or the history's rounding would give a closed shop a little less than no customers.
    return np.where(np.abs(means) < error / cycles.CODES, 0.0, means)


def _clock(record: Item, turns: Item, window: RecalledWindow) -> Floats:
    """Each row's place on the cycle's clock."""
    search, ages = record["search"], record["window"]["seen"] - 1.0 - window.indices
    clock: Floats = search["rows"] - 1.0 - ages
    if turns["beat"]["timed"]:
        times = search["clock"] - search["step"] * ages if window.times is None else window.times
        clock = search["shift"] + times
    return clock


def _kept(record: Item, turns: Item, column: int, is_held: Bools) -> Floats:
    """The values that are kept as they came, and NaN for the rest."""
    # A row that the filter never gets overwrites the oldest.
    latest, kept = np.flatnonzero(is_held)[1 - cycles.KEPT :], np.full(len(is_held), np.nan)
    positions = np.arange(-len(latest), 0) + record["window"]["held"]
    kept[latest] = turns["kept"][column, positions % cycles.KEPT]
    return kept


def _stretches(turns: Item, column: int, window: RecalledWindow) -> list[tuple[Ints, bool]]:
    """The rows with a value, cut at each change and around each run of one value, which is said."""
    rows = np.flatnonzero(~np.isnan(window.values))
    runs = np.cumsum(np.diff(window.values[rows], prepend=np.nan) != 0)
    is_stuck = (np.bincount(runs)[runs] >= _STUCK_ROWS) & (not turns["profiles"]["grain"][column])
    stays = np.searchsorted([stay.start for stay in window.stays], window.indices[rows], "right")
    cuts = np.flatnonzero(np.diff(np.where(is_stuck, -runs, stays))) + 1
    parts = zip(np.split(rows, cuts), np.split(is_stuck, cuts), strict=True)
    return [(part, bool(stuck[0])) for part, stuck in parts if len(part)]


def _shaped(turns: Item, column: int, window: RecalledWindow, curve: Curve, rows: Ints) -> Floats:
    """A stretch with the cycle's shape and uneven noise back in it, but at any level."""
    tracker, values = turns["trackers"][column], window.values[rows]
    age = window.indices[-1] - window.indices[rows[len(rows) // 2]]
    _, gain = curve.courses[-1 if age > turns["courses"]["rows"][column, tracker["now"]] else 0]
    reach = cycles.LONGEST_NOISE * tracker["spread"]
    noise = (values - np.median(values)).clip(-reach, reach)
    scales = np.nan_to_num(curve.scales[rows], nan=1.0)
    shaped: Floats = values + noise * (scales - 1.0) + gain * curve.heights[rows]
    return shaped


def _levelled(shaped: Floats, cell: Ints, means: Floats, sizes: Ints, kept: Floats) -> Floats:
    """A stretch, moved so that each cell with all its `sizes` rows in it has its mean."""
    rows = np.bincount(cell, minlength=len(means))
    errors = means - np.bincount(cell, shaped, len(means)) / rows
    whole = np.flatnonzero((rows == sizes) & ~np.isnan(errors))
    if len(whole):
        return shaped + np.interp(cell, whole, errors[whole])
    for known in (kept - shaped, errors[cell]):
        if not np.isnan(known).all():
            return shaped + float(np.nanmedian(known))
    return np.full(len(shaped), np.nan)


def _is_flat(turns: Item, column: int, values: Floats) -> bool:
    """Under a cycle named for a constant, neither history nor filter keeps a step's size."""
    known = values[~np.isnan(values)]
    if not (turns["beat"]["phases"] and len(known)):
        return False
    least = np.ptp(known) / _FULL + 1e-9 * np.abs(known).max() + cycles.FLAT
    return bool(turns["profiles"]["amplitude"][column] <= least)


def _credible(means: Floats, values: Floats, kept: Floats, curve: Curve) -> Floats:
    """Cells that had too few digits while the stream was constant can come out at any size."""
    known = np.concatenate([values, kept])
    if not len(known := known[~np.isnan(known)]):
        return means
    reach = _FAR * (np.ptp(known) + curve.amplitude)
    return np.where(np.abs(means - np.median(known)) < reach, means, np.nan)


def _latest(window: RecalledWindow, kept: Floats) -> RecalledWindow:
    """Only the kept rows, and those before them that repeat the first."""
    first = int(np.isnan(kept).argmin())
    is_held = ~np.isnan(window.values)
    differs = np.flatnonzero((is_held & (window.values != window.values[first]))[:first])
    start = int(differs[-1]) + 1 if len(differs) else min(int(is_held.argmax()), first)
    values = np.concatenate([np.where(is_held[start:first], kept[first], np.nan), kept[first:]])
    return window._replace(
        indices=window.indices[start:],
        times=None if window.times is None else window.times[start:],
        values=values,
        is_sample=~np.isnan(values),
    )


def with_cycle(record: Item, turns: Item, column: int, window: RecalledWindow) -> RecalledWindow:
    """`window` has every index, and its samples are the rows that the ring holds."""
    beat, indices, clock = turns["beat"], window.indices, _clock(record, turns, window)
    cells = np.floor((clock - beat["start"]) / beat["width"] + 0.5).clip(-(2**52), 2**52)
    numbers, firsts, cell, sizes = np.unique(cells.astype(np.int64), True, True, True)
    means, kept = (
        _cell_means(turns, column, numbers),
        _kept(record, turns, column, window.is_sample),
    )
    exact_from = int(indices[~np.isnan(kept)].min(initial=indices[-1] + 1))
    if _is_flat(turns, column, window.values) and exact_from <= indices[-1]:
        return _latest(window._replace(exact_from=exact_from), kept)
    values, curve = np.full(len(indices), np.nan), None
    # Before the history began, the window was read in another way.
    is_late = numbers >= numbers[(numbers >= 0) & ~np.isnan(means)].min(initial=beat["cell"])
    if beat["phases"]:
        curve, near_edge = _curve(turns, column, clock)
        means = _credible(means, window.values, kept, curve)
        # The filter is spared rows near an edge, but the mean has them. The first cell may be cut.
        counted = np.bincount(cell[near_edge | ~np.isnan(window.values)], minlength=len(sizes))
        counted[0] += beat["width"] * beat["turn_rows"] > 1.5 * beat["period"]
        sure = np.where(is_late, means, np.nan)
        for rows, is_stuck in _stretches(turns, column, window):
            shaped = _shaped(turns, column, window, curve, rows) * (not is_stuck)
            values[rows] = _levelled(shaped, cell[rows], sure, counted, kept[rows])
            if is_stuck:
                values[rows] = np.nan_to_num(kept[rows[-1]], nan=np.median(values[rows]))
        values[np.isnan(sure[cell])] = np.nan
    values = np.where(np.isnan(kept), values, kept)
    is_sample = ~np.isnan(values)
    is_bare = (np.bincount(cell, is_sample) == 0) & ~np.isnan(means)
    values[(firsts + sizes // 2)[is_bare]] = means[is_bare]
    shown = ~np.isnan(values) | (is_late & ~is_bare)[cell]
    if curve is not None:
        curve = curve._replace(heights=curve.heights[shown], scales=curve.scales[shown])
    return window._replace(
        indices=indices[shown],
        times=None if window.times is None else window.times[shown],
        values=values[shown],
        is_sample=is_sample[shown],
        curve=curve,
        exact_from=exact_from,
    )
