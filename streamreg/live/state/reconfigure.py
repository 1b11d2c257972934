"""Bringing restored streams under other settings, keeping all that still applies."""

import numpy as np

from streamreg.live._views import Item
from streamreg.live.config import Config, StreamSettings
from streamreg.live.cycles import keeper
from streamreg.live.filter.state import PINNED
from streamreg.live.refit import schedule
from streamreg.live.state.bank import Bank, ring_places
from streamreg.live.state.rebuilding import rebuild
from streamreg.live.state.registry import Registry, wants_guide

_MEANING = ("transform", "variance_window", "season")
"""Settings that change what the stored values mean."""
_SIZES = ("window", "max_regimes")
_MODEL = ("model", "method")
_BY_SLOT = ("slots", "shapes", "correlation")
_RINGS = ("values", "gaps", "indices", "times")
_SEARCH = ("search", "tallies", "sketch")
_BY_POSITION = ("kept", "kept_scales")
"""The rings of a cycle."""


def _changed(old: StreamSettings, new: StreamSettings, names: tuple[str, ...]) -> list[str]:
    found = [name for name in names if getattr(old, name) != getattr(new, name)]
    if {old.season, new.season} == {"auto", None}:
        found = [name for name in found if name != "season"]
    in_use = new.transform == "log_realized_variance"
    return [name for name in found if name != "variance_window" or in_use]


def _copy(source: Item, target: Item) -> None:
    """Copy all but its search between rows that may differ in their rings and numbers of slots."""
    for name in source.dtype.names:
        if name not in (*_BY_SLOT, *_RINGS, *_SEARCH):
            target[name] = source[name]
    for name in _BY_SLOT:
        used = slice(source["stay"]["regimes"])
        target[name][used], target[name][-1] = source[name][used], source[name][-1]
    old, new = len(source["gaps"]), len(target["gaps"])
    window, places = target["window"], ring_places(source["window"], min(old, new))
    rows = len(places)
    for name in _RINGS:
        if source[name].size and target[name].size:
            target[name][..., :rows] = source[name][..., places]
    window["cursor"] = rows % new
    if target["indices"].size and not source["indices"].size:
        _date_rows(target, rows)


def _date_rows(record: Item, rows: int) -> None:
    """Find the indices of the first `rows` of a ring that kept none, and the latest times."""
    window, recent = record["window"], record["recent"]
    steps = np.cumsum(record["gaps"][:rows].astype(np.int64) + 1)
    record["indices"][:rows] = window["seen"] - window["skipped"] - 1 - (steps[-1:] - steps)
    back = np.arange(-min(rows, len(recent)), 0)
    record["times"][:rows] = np.nan
    record["times"][rows + back] = recent[(window["held"] + back) % len(recent)]


def _count_from(bank: Bank, row: int, first: int) -> None:
    """Make `first` position 0, so that none points to a row that is of no use or not there."""
    record = bank.record(row)
    stay, slots = record["stay"], record["slots"]
    slots["observations"][stay["current"]] += max(first - stay["start"], 0)
    for part, name in (
        (record["window"], "held"),
        (stay, "start"),
        (slots, "since"),
        (record["verdict"], "settled"),
        (record["told"], "looked_at"),
    ):
        part[name] = np.maximum(part[name] - first, 0)
    record["told"]["look_at"] = min(record["told"]["look_at"], 1)
    slots["left_at"] -= first
    record["bursts"]["start"] -= first
    record["bursts"]["open_start"] -= first
    record["hypotheses"]["doubted"] = 0
    record["drift"]["until"] -= first
    record["recent"] = np.roll(record["recent"], -first)
    if (cycle := bank.cycles.of(record)) is not None:
        for name in _BY_POSITION:
            cycle[name] = np.roll(cycle[name], -first, axis=1)


def _drop_cycle(bank: Bank, row: int, for_model: bool) -> None:
    """A model is fitted to the whole window, so it gets only the rows that have the cycle in."""
    keeper.drop(bank, row)
    if for_model:
        record = bank.record(row)
        first = int(record["stay"]["start"])
        _count_from(bank, row, first)
        record["verdict"]["next_weighing"] -= first


def _copy_cycle(bank: Bank, row: int, home: Bank, place: int) -> None:
    """With the search and a waiting fit, unless only one of the two banks looks for cycles."""
    source, target, key = bank.record(row), home.record(place), bank.keys[row]
    if bank.seeks_cycle != home.seeks_cycle:
        target["search"]["rows"] = source["window"]["seen"]
        return
    for name in _SEARCH:
        target[name] = source[name]
    target["search"]["slot"] = 0
    if (cycle := bank.cycles.of(source)) is not None:
        home.cycles.give(target, cycle)
    if key in bank.cycles.jobs:
        home.cycles.jobs[key] = bank.cycles.jobs[key]


def _start_again(source: Item, target: Item) -> None:
    """Indices go on counting, and ids are never reused."""
    for part, names in (
        ("stay", ("next_id", "alerts")),
        ("told", ("time", "untold")),
        ("schedule", ("version", "swapped_at")),
    ):
        for name in names:
            target[part][name] = source[part][name]
    target["window"]["seen"] = target["stay"]["index"] = source["window"]["seen"]
    target["clock"], target["search"]["rows"] = source["clock"], source["window"]["seen"]
    target["slots"]["id"][0] = source["slots"]["id"][source["stay"]["current"]]


def _pattern_for(key: str, bank: Bank, old: Registry, new: Registry) -> str | None:
    """A stream from before patterns matched names stays outside one that would reset it."""
    pattern = new.config.pattern_for(key)
    is_outside = pattern != bank.kind.pattern and pattern == old.config.pattern_for(key)
    resets = _changed(new.settings[None], new.settings[pattern], _MEANING + _MODEL)
    return None if is_outside and resets else pattern


def _move(old: Registry, key: str, new: Registry) -> str | None:
    """Move one stream, and say what it lost."""
    bank, row = old.locate(key)
    source, guide = bank.record(row), old.guides.get(key)
    if new.ignores(key):
        return "everything, because it is ignored"
    pattern = _pattern_for(key, bank, old, new)
    given = guide is not None and guide.given
    kind = bank.kind._replace(pattern=pattern, guided=wants_guide(new.settings[pattern]) or given)
    kind = kind if kind.guided else kind._replace(exog=0, transition_exog=0)
    home = new.bank(kind)
    meaning, sizes, model = (
        _changed(bank.settings, home.settings, names) for names in (_MEANING, _SIZES, _MODEL)
    )
    if source["stay"]["regimes"] > home.settings.max_regimes:
        meaning.append("max_regimes")
    if meaning:
        kind = kind._replace(guided=wants_guide(home.settings))
        new.start([key], kind if kind.guided else kind._replace(exog=0, transition_exog=0))
        home, place = new.locate(key)
        _start_again(source, home.record(place))
        return f"its window, regimes and model, because {' and '.join(meaning)} changed"

    loss = None
    if bank.seeks_cycle and not home.seeks_cycle and source["search"]["slot"]:
        _drop_cycle(bank, row, kind.guided)
        causes = " and ".join(model if kind.guided else ["season"])
        loss = f"its cycle and its earlier regimes, because {causes} changed"
    model = [] if guide is not None and guide.pinned else model
    keeps_guide = guide is not None and (given or not model)
    if kind.guided and not keeps_guide:
        new.start([key], kind)
    else:
        new.add([key], kind)
    place = new.locate(key)[1]
    if guide is not None and kind.guided:
        new.guides[key] = guide if keeps_guide else new.guides[key]
        new.guides[key].inputs = guide.inputs[-home.settings.window :]
    target = home.record(place)
    if home.row_type == bank.row_type:
        home.table[place] = bank.table[row]
    else:
        _copy(source, target)
    _copy_cycle(bank, row, home, place)
    if home.settings.window > bank.settings.window:
        _count_from(home, place, max(int(target["window"]["held"]) - bank.settings.window, 0))
    if "window" in sizes:  # A change in sight may have begun before the rows that are kept.
        rebuild(home, place, from_nothing=False)
    if not (sizes or model):
        if key in old.jobs:
            new.jobs[key] = old.jobs[key]
        return loss
    if target["stay"]["mode"] != PINNED:
        schedule.begin(target["schedule"], int(target["window"]["held"]))
    if not model or keeps_guide:
        return loss
    if guide is not None:
        from streamreg.live.refit.alignment import unseat

        unseat(home, place)
    return loss or f"its fitted model, because {' and '.join(model)} changed"


def reconfigure(old: Registry, config: Config) -> tuple[Registry, dict[str, str]]:
    """`old` under `config`, and what streams lost. Limits apply to new streams only."""
    new = Registry(config)
    if config.idle_timeout is not None:
        new.clock, new.peak, new.doubt = old.clock, old.peak, old.doubt
    if new.settings == old.settings and list(config.overrides) == list(old.config.overrides):
        old.config, old.clock, old.peak, old.doubt = config, new.clock, new.peak, new.doubt
        return old, {}
    losses = {key: _move(old, key, new) for key in old.handles}
    for key in old.names.keys() & new.handles.keys():
        new.keep_names(key, old.names[key])
    return new, {key: loss for key, loss in losses.items() if loss is not None}
