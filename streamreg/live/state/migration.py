"""Bringing a stream's row from format version 1 into the present layout.

What a user can see is copied. That version had another decision rule, so the filter is not: the
caller rebuilds it from the window.
"""

import math
from typing import Any

import numpy as np

from streamreg._types import Bytes, Floats, Ints
from streamreg.live._views import Item, Items
from streamreg.live.filter import following, noise, priors, state
from streamreg.live.refit import schedule
from streamreg.live.state import cycle_migration, layout_v1
from streamreg.live.state.bank import Bank, ring_places

_WALKING = 0.98
"""Version 1 described a random walk as an AR(1) with a persistence above this."""
_HEAVY = 0.7
"""Tails are heavy if the bulk of the rows accounts for less than this share of the variance."""


def read_rows(bank: Bank, rows: Bytes, timed: bool) -> Items:
    """The stored bytes of a bank's streams, as records."""
    settings, (columns, carry) = bank.settings, bank.row_type["carry"].shape
    capacity = settings.max_regimes + 1
    kind = layout_v1.row_type(columns, settings.window, capacity, carry, settings.season, timed)
    if rows.shape != (len(bank.keys), kind.itemsize):
        raise ValueError("the streams' rows do not have the size that their settings give")
    return rows.view(kind)[:, 0]


def convert(old: Item, bank: Bank, row: int) -> None:
    """Fill the blank stream at `row`."""
    head, new = old["head"], bank.record(row)
    if not (0 <= head["current"] < head["regimes"] < len(old["slots"])):
        raise ValueError("a stream's regimes are out of range")
    if not (0 <= head["start"] <= head["held"] <= head["seen"]):
        raise ValueError("a stream's counts of rows are out of range")
    new["clock"], new["carry"] = head["clock"], old["carry"]["transform"]
    new["ties"]["resolution"][: len(old["columns"])] = old["columns"]["resolution"]
    indices, times = _copy_window(old, new)
    _copy_stay(old, new, indices, times)
    _copy_regimes(old, new)
    _copy_schedule(head, new["schedule"], bank.kind.guided)
    new["search"]["rows"] = head["seen"]
    if bank.names_cycle:
        cycle_migration.convert(old["carry"], bank, row, indices, times)


def _copy_window(old: Item, new: Item) -> tuple[Ints, Floats]:
    """Returns the indices and times of its rows, oldest first."""
    ring = new["window"]
    for name in ("seen", "held", "cursor"):
        ring[name] = old["head"][name]
    held, last = int(ring["held"]), int(ring["seen"]) - 1
    places = ring_places(ring, len(old["stamps"]))
    indices = last - (last - old["stamps"][places].astype(np.int64)) % 2**32
    times = old["times"][places] if old["times"].size else np.full(len(places), math.nan)
    columns = len(old["values"])
    new["values"][:columns], new["values"][columns:] = old["values"], math.nan
    if new["indices"].size:
        new["indices"][places], new["times"][places] = indices, times
    if held == 0:
        ring["skipped"] = ring["seen"]
        return indices, times
    before = -1 if held == len(places) else indices[0] - 1
    longest = np.iinfo(new["gaps"].dtype).max
    new["gaps"][places] = np.clip(np.diff(indices, prepend=before) - 1, 0, longest)
    latest = times[-state.REPLAY :]
    new["recent"][np.arange(held - len(latest), held) % state.REPLAY] = latest
    ring["skipped"], ring["time"] = last - indices[-1], times[-1]
    return indices, times


def _copy_stay(old: Item, new: Item, indices: Ints, times: Floats) -> None:
    head, stay = old["head"], new["stay"]
    for name in ("next_id", "mode", "start", "is_new", "alerts"):
        stay[name] = head[name]
    new["told"]["time"] = head["alert_time"]
    stay["previous"], stay["probability"] = head["previous_id"], head["confidence"]
    # The stay is its own origin, so that the name that it was announced with is not taken back.
    stay["origin"] = old["slots"]["id"][head["current"]]
    age = int(head["held"] - head["start"])
    if 0 < age <= len(indices):
        stay["index"], stay["time"] = indices[-age], times[-age]
    else:
        stay["index"] = head["seen"] - age
    if head["mode"] >= state.TRUSTED:
        new["verdict"]["settled"] = min(head["next_proposal"], following.SETTLING_ROWS)


def _copy_regimes(old: Item, new: Item) -> None:
    """All but those that only a built-in refit believed in, which have no id and no model."""
    head, stay, slots = old["head"], new["stay"], new["slots"]
    used = old["slots"][: head["regimes"]]
    kept = np.flatnonzero((used["id"] >= 0) | (used["member"] >= 0))
    count, current = len(kept), kept.tolist().index(head["current"])
    stay["regimes"], stay["current"] = count, current
    for name in state.Slot.dtype.names or ():
        slots[name][:count] = used[name][kept]
    if stay["mode"] < state.TRUSTED or slots["member"][current] < 0:
        slots["probability"] = np.arange(len(slots)) == current

    # The spare slot holds the current regime as it was before this stay.
    sources, targets = [*kept, kept[current]], [*range(count), len(slots) - 1]
    lower = np.tril(old["correlation"][sources], -1)
    new["correlation"][targets] = lower + lower.transpose(0, 2, 1) + np.eye(lower.shape[1])
    shapes, history = _shapes(old["shapes"][sources]), used[sources]
    unseen = (history["given"] != 0) | (history["id"] < 0)
    shapes["rows"] = (history["observations"] + unseen * priors.PRIORS.youth)[:, None]
    shapes["model"][history["visits"] == 0] = -1
    shapes["motion"][history["visits"] == 0] = state.STILL
    new["shapes"][targets] = shapes


def _shapes(old: Items) -> Items:
    """Each AR(1) with the noise model nearest to it, from which a return is recognised."""
    shapes = np.zeros(old.shape, state.Shape.dtype)
    persistence, deviation = old["persistence"], old["deviation"]
    walks = persistence > _WALKING
    plain = deviation**2 * (1.0 - persistence**2)
    bulk = old["scale"] ** 2 * layout_v1.FREEDOM / (layout_v1.FREEDOM - 2.0)
    heavy = bulk < _HEAVY * plain
    shapes["level"], shapes["deviation"] = old["mean"], deviation
    shapes["persistence"], shapes["atom"] = persistence, math.nan
    shapes["roughness"] = np.where(walks, np.sqrt(bulk), deviation * np.sqrt(2 - 2 * persistence))
    shapes["spread"] = np.where(walks, shapes["roughness"], deviation)
    shapes["motion"] = np.where(walks, state.WALKS, state.STILL)
    shapes["centre"] = np.where(heavy, old["level"], old["mean"])
    shapes["scale"] = np.where(heavy | walks, old["scale"] ** 2, plain)
    tail = np.where(heavy, 1.0 / 4.0, 0.0)
    shapes["model"] = _nearest_model(np.where(walks, 1.0, persistence), tail)
    return shapes


def _nearest_model(persistence: Floats, tail: Floats) -> Any:
    """Among those with one kind of shock, and no slope, skew, scores or restless scale."""
    grid = noise.GRID
    shocks = grid[[noise.SWING_VARIANCE, noise.LEVEL_VARIANCE, noise.NOISE_VARIANCE]]
    simple = ((shocks > 0).sum(axis=0) == 1) & (grid[noise.RESTLESS] + grid[noise.SCORED] == 0)
    models = np.flatnonzero(simple & (grid[noise.SLOPED] == 0) & (grid[noise.SKEW] == 0))
    memory = grid[noise.PERSISTENCE, models] + (grid[noise.LEVEL_VARIANCE, models] > 0)
    apart = np.abs(persistence[..., None] - memory) + grid[noise.FORGETTING, models]
    return models[(apart + np.abs(tail[..., None] - grid[noise.TAIL, models])).argmin(axis=-1)]


def _copy_schedule(head: Item, plan: Item, guided: bool) -> None:
    for name in ("version", "swapped_at", "alerts"):
        plan[name] = head[name]
    if head["mode"] == state.PINNED:
        schedule.stop(plan)
    elif guided or head["swap_at"] == state.NEVER:
        for name in ("next_event", "refit_at", "swap_at"):
            plan[name] = head[name]
        plan["gap"] = head["refit_gap"]
    else:  # What a built-in refit found is of no use to the filter, so it is asked for again.
        schedule.begin(plan, int(head["held"]))
