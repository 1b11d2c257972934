"""A stream's window as it came, as far as its state allows. Nothing here writes to the state.

The window holds values without their cycle, and times only for its latest rows. The rest is
recovered from the times that changes are known to have had, and from the cycle's history.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamreg._types import Bools, Floats, Ints
from streamreg.live import inspection
from streamreg.live._views import Item
from streamreg.live.alert import Alert
from streamreg.live.cycles import courses, history
from streamreg.live.cycles import state as cycles
from streamreg.live.detector import Detector
from streamreg.live.filter.state import LEVEL, REPLAY, STILL
from streamreg.live.state.bank import ring_places
from streamreg.live.views import Cycle

_MOST_SPAN = 4
"""Rows that a cycle kept from the filter are recovered over so many lengths of the window."""
_QUICK_CELLS = 6  # as in `cycles.detail`


class Known(NamedTuple):
    """One column of a remembered regime, after the transform and without the cycle."""

    id: int
    level: float
    spread: float
    slope: float
    motion: int
    is_measured: bool
    observations: int
    visits: int


class Stay(NamedTuple):
    """From the index `start` to that of the next. The figures rest on `rows` rows."""

    start: int
    regime: int
    motion: int = STILL
    is_sloped: bool = False
    level: float = 0.0
    spread: float = 0.0
    rows: float = 0.0


class Curve(NamedTuple):
    """A cycle at each row. A course expects its first number plus its second times the height."""

    heights: Floats
    scales: Floats
    """Of the noise; NaN at a phase that is not known."""
    courses: list[tuple[float, float]]
    amplitude: float


class Window(NamedTuple):
    """One column, oldest first. A run of missing rows may be given by its first alone."""

    indices: Ints
    times: Floats | None
    values: Floats
    is_sample: Bools
    """The filter had this row. Others are missing, or the mean of a few rows around."""
    curve: Curve | None
    stays: list[Stay]
    """The first may begin before the window, or within it if no more is known."""
    timed_from: int
    """Rows before this index have estimated times."""
    exact_from: int
    """Rows before this index have had their cycle put back, which is not exact."""
    doubted: float
    """The index at which a change that is still in doubt began, or infinity."""


@dataclass(frozen=True, slots=True)
class Copy:
    """A stream's state, apart from the detector."""

    record: Item
    turns: Item | None
    """Its cycle's state."""
    cycle: Cycle | None
    is_symbolic: bool

    @property
    def observations(self) -> int:
        return int(self.record["window"]["seen"])

    @property
    def regime(self) -> int:
        return int(self.record["slots"]["id"][self.record["stay"]["current"]])

    @property
    def held_back(self) -> int:
        return int(self.record["told"]["untold"])

    @property
    def is_in_doubt(self) -> bool:
        return bool(self.record["verdict"]["warning"])

    @property
    def is_learning_cycle(self) -> bool:
        return self.cycle is not None and (self.turns is None or not self.turns["beat"]["phases"])

    def own(self, alerts: Sequence[Alert]) -> list[Alert]:
        """Those of a key's alerts, in their order, that are not from an earlier life of it."""
        told = int(self.record["stay"]["alerts"]) - self.held_back
        found, limit = list[Alert](), self.observations
        for alert in reversed(alerts):
            if alert.index >= limit or len(found) >= told:
                break
            found, limit = [alert, *found], alert.index
        return found

    def regimes(self, column: int) -> list[Known]:
        record, found = self.record, []
        stay = record["stay"]
        for at, slot in enumerate(record["slots"][: stay["regimes"]]):
            shape, is_current = record["shapes"][at, column], int(at == stay["current"])
            rows = slot["observations"] + is_current * (record["window"]["held"] - stay["start"])
            figures = shape[["level", "spread", "slope", "motion"]].item()
            counts = bool(shape["rows"] or shape["spread"]), int(rows), slot["visits"] + is_current
            found.append(Known(int(slot["id"]), *figures, *counts[:2], int(counts[2])))
        return sorted(each for each in found if each.id >= 0)


def copy_stream(detector: Detector, key: str) -> Copy:
    """This alone needs the detector to keep still. Raises `KeyError` if there is no such stream."""
    bank, row = detector._registry.locate(key)
    record, guide = bank.record(row), detector._registry.guides.get(key)
    turns, model = bank.cycles.of(record), None if guide is None else guide.model
    family = bank.settings.model_or_default.family if model is None else model.family
    return Copy(
        bank.table[row].copy().view(bank.row_type)[0],
        None if turns is None else turns.copy(),
        inspection._cycle_of(bank, record),
        family == "categorical",
    )


def _stays(record: Item, column: int, alerts: Sequence[Alert], held: Ints) -> list[Stay]:
    """Back from the present, while the regimes' last exits and the alerts leave no doubt.

    `held` has the indices of the window's rows.
    """
    stay, slots = record["stay"], record["slots"][: record["stay"]["regimes"]]
    first = int(record["window"]["held"]) - len(held)

    def index_of(position: int) -> int:
        return int(held[min(position - first, len(held) - 1)]) if position > first else 0

    slot_of = {regime: at for at, regime in enumerate(slots["id"].tolist())}
    entered = {alert.change_index: alert.regime for alert in alerts}
    left = {alert.change_index: alert.previous for alert in reversed(alerts)}
    left |= {index_of(each["left_at"]): int(each["id"]) for each in slots if each["visits"]}
    visits = dict(zip(slots["id"].tolist(), slots["visits"].tolist(), strict=True))
    found, passed = list[Stay](), set[int]()
    start, regime = int(stay["index"]), int(slots["id"][stay["current"]])
    while True:
        own = Stay(start, regime)
        if regime in slot_of:
            shape = record["shapes"][slot_of[regime], column]
            motion, slope, *figures = shape[["motion", "slope", "level", "spread", "rows"]].item()
            own = Stay(start, regime, motion, bool(slope), *figures)
        found = [own, *(found[1:] if found and found[0].regime == regime else found)]
        if not len(held) or start <= held[0] or start not in left:
            return found
        passed.add(regime)
        regime, start = left[start], max((each for each in left if each < start), default=0)
        visits[regime] = visits.get(regime, 1) - 1
        # A regime that came later may have had a stay in between, of which no trace is left.
        is_sure = not any(visits[each] > 0 for each in passed - {regime})
        if regime in slot_of and slots["visits"][slot_of[regime]] == 1:
            slot = slots[slot_of[regime]]
            start = index_of(slot["left_at"] - slot["observations"])
        elif not (is_sure or entered.get(start) == regime):
            return found


def _times(record: Item, alerts: Sequence[Alert], held: Ints, indices: Ints) -> Floats | None:
    """Even steps between the rows whose times are known. None if they make no axis."""
    window, search, births = record["window"], record["search"], record["hypotheses"]
    latest = held[-REPLAY:]
    recent = record["recent"][(window["held"] + np.arange(-len(latest), 0)) % REPLAY]
    born = births["index"] > 0
    pairs = [(alert.index, alert.time) for alert in alerts]
    pairs += [(alert.change_index, alert.change_time) for alert in alerts]
    pairs += [*zip(births["index"][born], births["time"][born], strict=True)]
    pairs += [(record["stay"]["index"], record["stay"]["time"]), *zip(latest, recent, strict=True)]
    if len(record["times"]):
        pairs += zip(held, record["times"][ring_places(window, len(held))], strict=True)
    if search["rows"] and search["clock"] and (search["timed"] or not len(held)):
        pairs = [(window["seen"] - 1, search["clock"]), *pairs]
    known = {index: time for index, time in pairs if isinstance(time, float) and np.isfinite(time)}
    if not known or (len(held) and np.isnan(recent).all()):
        return None
    at, times = np.array(sorted(known.items())).T
    times = np.minimum.accumulate(times[::-1])[::-1]
    if len(known) > 1 and times[0] == times[-1]:
        return None
    steps = (np.diff(times) / np.diff(at))[-REPLAY:] if len(at) > 1 else search["step"][None]
    # An even step is the commonest one, whatever pauses there were. An uneven one is their mean.
    usual = np.abs(steps - np.median(steps)) <= 0.2 * np.median(steps)
    step = steps[usual].mean() if usual.mean() > 0.7 and np.median(steps) else steps.mean()
    found: Floats = np.interp(indices, at, times) + step * (indices - indices.clip(at[0], at[-1]))
    return found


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
    means = np.concatenate([[np.nan], history.read(turns)[column], [latest, np.nan]])
    found: Floats = means[(cells - turns["beat"]["cell"] + cycles.HISTORY).clip(0, len(means) - 1)]
    return found + float(tally["centre"])


def _shaped(turns: Item, column: int, window: Window, curve: Curve) -> Floats:
    """The filter's values with the cycle's shape and uneven noise back, at about their level."""
    values, tracker = window.values, turns["trackers"][column]
    ages = window.indices[-1] - window.indices
    is_earlier = ages > turns["courses"]["rows"][column, tracker["now"]] + 1
    gains = np.where(is_earlier, curve.courses[-1][1], curve.courses[0][1])
    levels, stays = np.zeros(len(values)), [stay.start for stay in window.stays]
    parts = np.searchsorted(stays, window.indices, "right")
    for part in np.unique(parts[window.is_sample & ~np.isnan(values)]):
        levels[parts == part] = np.nanmedian(values[parts == part])
    reach = cycles.LONGEST_NOISE * tracker["spread"]
    noise = (values - levels).clip(-reach, reach)
    shaped: Floats = values + noise * (np.nan_to_num(curve.scales, nan=1.0) - 1.0)
    return shaped + gains * curve.heights


def _with_cycle(record: Item, turns: Item, column: int, window: Window) -> Window:
    """The latest values are kept as they came. Earlier ones get the means that their cells had."""
    beat, search, indices = turns["beat"], record["search"], window.indices
    clock = indices + float(search["rows"] - record["window"]["seen"])
    if beat["timed"]:
        clock = search["clock"] + search["step"] * (indices - indices[-1])
        clock = search["shift"] + (clock if window.times is None else window.times)
    cells = np.floor((clock - beat["start"]) / beat["width"] + 0.5).clip(-(2**52), 2**52)
    numbers, firsts, cell, sizes = np.unique(cells.astype(np.int64), True, True, True)
    means, values, curve = _cell_means(turns, column, numbers), window.values, None
    held = record["window"]["held"]
    latest = np.flatnonzero(window.is_sample)[-cycles.KEPT :]
    kept = turns["kept"][column, (np.arange(-len(latest), 0) + held) % cycles.KEPT]
    latest, kept = latest[~np.isnan(kept)], kept[~np.isnan(kept)]
    if beat["phases"]:
        curve, near_edge = _curve(turns, column, clock)
        shaped = _shaped(turns, column, window, curve)
        # An outage's value repeats in the filter, and has no cycle to put back.
        is_flat = np.bincount(cell[1:], np.diff(values) != 0, len(sizes)) <= 1
        is_flat &= (sizes > 2) & (not turns["profiles"]["grain"][column])
        shaped = np.where(is_flat[cell], values, shaped)
        rows = np.bincount(cell, ~np.isnan(shaped))
        errors = means - np.bincount(cell, np.nan_to_num(shaped)) / np.where(rows, rows, np.nan)
        # A mean says nothing of the level if it has rows of another height than these.
        errors[np.bincount(cell, near_edge & np.isnan(shaped)) > 0] = np.nan
        errors[0] = (
            np.nan if beat["width"] > 1.5 * beat["period"] / beat["turn_rows"] else errors[0]
        )
        sure = np.flatnonzero(~np.isnan(errors) & (numbers >= 0))
        if len(sure):
            values = shaped + np.interp(cell, sure, errors[sure])
        else:
            values = shaped + (np.median(kept - shaped[latest]) if len(kept) else np.nan)
    # Before the history began, the window was read in another way. Without a mean, nothing came.
    began = numbers[(numbers >= 0) & ~np.isnan(means)].min(initial=beat["cell"])
    values = np.where((numbers >= began)[cell] & ~np.isnan(means[cell]), values, np.nan)
    values[latest] = kept
    is_sample, has_rows = ~np.isnan(values), np.bincount(cell, ~np.isnan(values)) > 0
    bare = ~has_rows & ~np.isnan(means)
    values[(firsts + sizes // 2)[bare]] = means[bare]
    shown = ~np.isnan(values) | (~bare & (numbers >= began))[cell]
    if curve is not None:
        curve = curve._replace(heights=curve.heights[shown], scales=curve.scales[shown])
    return window._replace(
        indices=indices[shown],
        times=None if window.times is None else window.times[shown],
        values=values[shown],
        is_sample=is_sample[shown],
        curve=curve,
        exact_from=int(indices[latest[0]]) if len(latest) else int(indices[-1]) + 1,
    )


@np.errstate(all="ignore")
def recall(copy: Copy, column: int, alerts: Sequence[Alert], most: int) -> Window:
    """Up to the `most` latest rows. `alerts` are those of the stream's that are still known."""
    record, turns, size = copy.record, copy.turns, min(len(copy.record["gaps"]), most)
    ring, stay, seen = record["window"], record["stay"], copy.observations
    if turns is not None and turns["beat"]["phases"] and not turns["profiles"]["unit"][column]:
        turns = None
    places = ring_places(ring, size)
    steps = np.cumsum(record["gaps"][places].astype(np.int64) + 1)
    held = seen - 1 - ring["skipped"] - (steps[-1:] - steps)
    first = int(held[0]) if len(held) else seen
    position = int(stay["start"] - ring["held"]) + len(held)
    if copy.turns is None and stay["origin"] < 0 < position < len(held):
        first = int(held[position])  # A cycle that has since been dropped is out of earlier rows.
    indices = np.unique(np.concatenate([held, held + 1, [seen - 1]]))
    if turns is not None:
        first = first if ring["held"] > size else 0
        indices = np.union1d(indices, np.arange(max(seen - _MOST_SPAN * size, 0), seen))
    indices = indices[(indices >= first) & (indices < seen)]
    is_sample, values = np.isin(indices, held), np.full(len(indices), np.nan)
    values[is_sample] = record["values"][column, places][held >= first]
    births = record["hypotheses"][record["hypotheses"]["odds"].argmax()]
    doubted = births["index"][births["lead"] - LEVEL] if copy.is_in_doubt else np.inf
    window = Window(
        indices,
        _times(record, alerts, held, indices) if len(indices) else None,
        values,
        is_sample & ~np.isnan(values),
        None,
        _stays(record, column, alerts, held),
        0 if len(record["times"]) else int(held[-REPLAY:].min(initial=seen)),
        0,
        float(doubted),
    )
    if turns is None or not len(indices):
        return window
    return _with_cycle(record, turns, column, window._replace(is_sample=is_sample))
