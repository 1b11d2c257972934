"""Refusing restored rows that would send a kernel out of bounds, since kernels check none."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamreg.live._views import Items
from streamreg.live.cycles import clock
from streamreg.live.cycles import state as cycles
from streamreg.live.filter import noise, state
from streamreg.live.state.bank import Bank
from streamreg.live.state.registry import Registry

Range = tuple[str, Any, Any, Any]
"""A name, its values, and the lowest and highest that they may be."""
_FLOATS = np.finfo(np.float64)


def _ranges(bank: Bank) -> Iterator[Range]:
    rows, settings = bank.rows, bank.settings
    window, stay, found, slots = rows["window"], rows["stay"], rows["hypotheses"], rows["slots"]
    held = window["held"]
    yield "count of rows", window["seen"], 0, state.NEVER
    yield "count of values", held, 0, window["seen"]
    yield "count of missing rows", window["skipped"], 0, window["seen"] - held
    yield "cursor", window["cursor"], 0, settings.window - 1
    yield "number of regimes", stay["regimes"], 1, settings.max_regimes
    yield "current regime", stay["current"], 0, stay["regimes"] - 1
    yield "start", stay["start"], 0, held
    yield "last look at a change", rows["told"]["looked_at"], 0, held
    yield "mode", stay["mode"], state.AUTOMATIC, state.PINNED * bank.kind.guided
    yield "onset of a regime", slots["since"], 0, held[:, None]
    yield "time in a regime", slots["observations"], 0, state.NEVER
    yield "remembered noise model", rows["shapes"]["model"], -1, noise.MODELS - 1
    yield "expected noise model", rows["beliefs"]["model"], -1, noise.MODELS - 1
    yield "number of knots", rows["scores"]["knots"], 0, state.KNOTS
    yield "likeliest change", found["lead"], state.LEVEL, state.LANES - 1
    yield "likeliest noise model", found["best"], 0, state.STAYS - 1
    screen = rows["screen"]
    yield "screen's noise model", screen["model"], -1, noise.MODELS - 1
    longest = np.minimum(held, settings.window // 2) * found["ready"][:, 0]
    yield "filter's lag", screen["lag"], 0, longest
    yield "run of a test", screen["runs"], 0.0, 2.0**24
    lanes, ready = rows["lanes"], found["ready"][..., None] != 0
    yield "noise model", lanes["model"], np.where(ready, 0, -1), noise.MODELS - 1
    alive, end = lanes["weight"][..., state.LEVEL :] != 0.0, held[:, None, None]
    first = np.where(alive, np.maximum(end - settings.window, 0), -state.NEVER)
    yield "start of a change", found["start"], first, end
    yield "start of a doubt", found["doubted"], -1, held[:, None]


def _search_ranges(bank: Bank) -> Iterator[Range]:
    search = bank.rows["search"]
    most = len(bank.cycles.pool) * (bank.names_cycle or bank.seeks_cycle)
    yield "place among the cycles", search["slot"], 0, most
    yield "count of rows on its clock", search["rows"], 0, state.NEVER
    waiting = search[search["swap_at"] != 0]
    yield "cycle's swap point", waiting["swap_at"], waiting["rows"] + 1, state.NEVER
    yield "number of first times", search["noted"], 0, cycles.FIRST_STEPS
    yield "step of time", search["step"], 0.0, _FLOATS.max
    yield "suspect column", search["column"], 0, bank.kind.columns - 1
    yield "count of false suspicions", search["refusals"], 0, state.NEVER
    # A sketch with no step begins again before it is used.
    sketching = search[(search["step"] != 0.0) & bank.seeks_cycle]
    yield "cell of the sketch", sketching["cell"], 0, cycles.SKETCH - 1
    yield "width of the sketch's cells", sketching["width"], sketching["step"], np.inf


def _cycle_ranges(found: Items) -> Iterator[Range]:
    beat, tallies = found["beat"], found["tallies"]
    for name in ("period", "width", "turn_rows"):
        yield f"cycle's {name}", beat[name], _FLOATS.smallest_subnormal, _FLOATS.max
    yield "number of phases", beat["phases"], 0, cycles.PHASES
    yield "number of fine phases", beat["details"], 0, cycles.DETAIL
    yield "number of days in a cycle", beat["days"], 1, 7
    yield "reach of an edge", beat["reach"], 0, cycles.PHASES
    yield "cell of the history", beat["cell"], -clock.FARTHEST, clock.FARTHEST
    yield "present course", found["trackers"]["now"], 0, found["courses"].shape[-1] - 1
    # Until a column has a centre, its total counts its first values.
    counted = tallies["total"][np.isnan(tallies["centre"])]
    yield "count of first values", counted, np.maximum(np.ceil(counted), 0.0), 2.0


def _check_ranges(ranges: Iterator[Range]) -> None:
    for name, values, low, high in ranges:
        if not ((values >= low) & (values <= high)).all():
            raise ValueError(f"a stream's {name} is out of range")


def _check_cycles(bank: Bank) -> None:
    search, live = bank.rows["search"], bank.cycles.pool.view(bank.cycles.kind)[:, 0]
    _check_ranges(_search_ranges(bank))
    if sorted(search["slot"][search["slot"] > 0].tolist()) != list(range(1, len(live) + 1)):
        raise ValueError("a stream shares its cycle, or a cycle has no stream")
    if {bank.keys[row] for row in np.flatnonzero(search["swap_at"])} != bank.cycles.jobs.keys():
        raise ValueError("a stream's fit of its cycle is missing, or was not asked for")
    fits = [job.result for job in bank.cycles.jobs.values() if job.result is not None]
    for found in (live, *fits):
        _check_ranges(_cycle_ranges(found))
    if live["profiles"]["unit"][live["beat"]["phases"] == 0].any():
        raise ValueError("a stream's cycle has a profile with no phases")


def _check_guide(registry: Registry, bank: Bank, row: int) -> None:
    guide, record, kind = registry.guides.get(bank.keys[row]), bank.record(row), bank.kind
    if guide is None:
        raise ValueError("a stream's model is missing")
    members = record["slots"]["member"][: record["stay"]["regimes"]]
    if members.max() >= (0 if guide.model is None else guide.model.regimes):
        raise ValueError("a stream has a regime that its model lacks")
    width, held = kind.exog + kind.transition_exog, int(record["window"]["held"])
    if guide.inputs.shape != (min(held, bank.settings.window) if width else 0, width):
        raise ValueError("a stream's inputs do not fit its window")


def check(registry: Registry) -> None:
    """Raises `ValueError` for streams whose parts do not fit together."""
    if len(registry.handles) != sum(len(bank.keys) for bank in registry.banks):
        raise ValueError("a key appears twice")
    for bank in registry.banks:
        _check_ranges(_ranges(bank))
        _check_cycles(bank)
        waiting = np.flatnonzero(bank.rows["schedule"]["swap_at"] != state.NEVER)
        if any(bank.keys[row] not in registry.jobs for row in waiting):
            raise ValueError("a stream's refit is missing")
        for row in range(len(bank.keys) if bank.kind.guided else 0):
            _check_guide(registry, bank, row)
