"""Refusing restored rows that would send a kernel out of bounds, since kernels check none."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamreg.live.filter import noise, state
from streamreg.live.state.bank import Bank
from streamreg.live.state.registry import Registry

Range = tuple[str, Any, Any, Any]
"""A name, its values, and the lowest and highest that they may be."""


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
    lanes, ready = rows["lanes"], found["ready"][..., None] != 0
    yield "noise model", lanes["model"], np.where(ready, 0, -1), noise.MODELS - 1
    alive, end = lanes["weight"][..., state.LEVEL :] != 0.0, held[:, None, None]
    first = np.where(alive, np.maximum(end - settings.window, 0), -state.NEVER)
    yield "start of a change", found["start"], first, end
    yield "start of a doubt", found["doubted"], -1, held[:, None]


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
        for name, values, low, high in _ranges(bank):
            if ((values < low) | (values > high)).any():
                raise ValueError(f"a stream's {name} is out of range")
        waiting = np.flatnonzero(bank.rows["schedule"]["swap_at"] != state.NEVER)
        if any(bank.keys[row] not in registry.jobs for row in waiting):
            raise ValueError("a stream's refit is missing")
        for row in range(len(bank.keys) if bank.kind.guided else 0):
            _check_guide(registry, bank, row)
