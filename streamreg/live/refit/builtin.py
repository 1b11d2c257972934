"""The built-in refit: weigh every noise model in the background, and swap in those that matter."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from streamreg._numba import entry
from streamreg._types import Bytes, Floats
from streamreg.live._native import BYTES, MATRIX, outer, whole
from streamreg.live.filter import hypotheses, noise, sides, weighing
from streamreg.live.filter.state import STAYS
from streamreg.live.filter.window import oldest
from streamreg.live.state.bank import Bank
from streamreg.live.state.layout import open_stream, open_work


@outer
def _rank(row: Bytes, rules: Bytes, space: Bytes, ranking: Floats) -> None:
    stream, work = open_stream(row, rules), open_work(space, rules)
    for channel in range(stream.rules.channels):
        start, held = oldest(stream, stream.stay.start), stream.window.held
        weighing.prepare(stream, channel, start, held, held, work)
        weighing.sift(stream, channel, start, held, work)
        for model in range(noise.MODELS):
            ranking[channel, model] = work.posterior[model]


@outer
def _swap(row: Bytes, rules: Bytes, space: Bytes, ranking: Floats) -> bool:
    """Where `ranking` differs from the live filter, its best models compete with the live ones
    on the window as it is now, so no swap is for the worse. The gate keeps out a channel whose
    rows may hold a change.
    """
    stream, work, swapped = open_stream(row, rules), open_work(space, rules), False
    start, held = oldest(stream, stream.stay.start), stream.window.held
    for channel in range(stream.rules.channels):
        found, live = stream.hypotheses[channel], 0.0
        if not found.ready or found.odds >= 1.0:
            continue
        swapped = True
        for lane in range(STAYS):
            live += ranking[channel, stream.lanes[channel].model[lane]]
        agreed = ranking[channel, stream.lanes[channel].model[found.best]] > 0.5
        if not (agreed and live > stream.priors.sure):
            weighing.prepare(stream, channel, start, held, held, work)
            weighing.shortlist(stream, channel, ranking[channel], work)
            weighing.run(stream, channel, start, held, whole(1), work)
            weighing.select(stream, channel, whole(1), start > stream.stay.start, work)
            hypotheses.normalise(stream, channel)
    if swapped:
        sides.learn(stream, work)
    return swapped


@cache
def _compiled(kernel: Any) -> Callable[..., Any]:
    return entry(kernel, BYTES, BYTES, BYTES, MATRIX)


def compile_kernels() -> None:
    """Now, and not at the first refit."""
    _compiled(_rank)
    _compiled(_swap)


def run_refit(row: Bytes, rules: Bytes, space: int, channels: int) -> Floats:
    """Each noise model's weight on the window, by channel."""
    ranking = np.empty((channels, noise.MODELS))
    _compiled(_rank)(row, rules, np.zeros(space, np.uint8), ranking)
    return ranking


def request(bank: Bank, row: int) -> Callable[[], Any]:
    """A refit of a copy of the stream as it is now, to be run on any thread."""
    copy = bank.table[row, : bank.offset("carry")].copy()
    return partial(run_refit, copy, bank.rules, len(bank.space), bank.channels)


def install(bank: Bank, row: int, ranking: Floats) -> bool:
    """Returns whether the gate let it in."""
    record = bank.record(row)
    if record["stay"]["alerts"] != record["schedule"]["alerts"]:
        return False
    return bool(_compiled(_swap)(bank.table[row], bank.rules, bank.space, ranking))
