"""The built-in refit: weigh every noise model in the background, and swap in those that matter."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from streamreg._types import Bytes, Floats
from streamreg.live import engine
from streamreg.live.filter import noise
from streamreg.live.state.bank import NO_ROWS, NO_TIMES, Bank, compiled_advance

_NO_POOL, _NO_STREAMS = np.empty((0, 0), np.uint8), np.empty(0, np.int64)
_NO_BATCH = _NO_STREAMS, NO_ROWS, NO_TIMES, NO_TIMES, NO_ROWS


def _perform(task: int, row: Bytes, rules: Bytes, space: Bytes, ranking: Floats) -> int:
    return compiled_advance()(row[None], rules, space, _NO_POOL, *_NO_BATCH, ranking, task, 0)


def run_refit(row: Bytes, rules: Bytes, space: int, channels: int) -> Floats:
    """Each noise model's weight on the window, by channel. It is kept in single precision."""
    ranking = np.empty((channels, noise.MODELS))
    _perform(engine.RANK, row, rules, np.zeros(space, np.uint8), ranking)
    return ranking.astype(np.float32)


def request(bank: Bank, row: int) -> Callable[[], Any]:
    """A refit of a copy of the stream as it is now, to be run on any thread."""
    copy = bank.table[row, : bank.offset("carry")].copy()
    return partial(run_refit, copy, bank.rules, len(bank.space), bank.channels)


def install(bank: Bank, row: int, ranking: Floats) -> bool:
    """Returns whether the gate let it in."""
    record = bank.record(row)
    if record["stay"]["alerts"] != record["schedule"]["alerts"]:
        return False
    return bool(
        _perform(engine.SWAP, bank.table[row], bank.rules, bank.space, ranking.astype(float))
    )
