"""The built-in model from Python's side: asking for its refit, swapping it in, and showing it."""

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numba import int64

from streamreg._types import Floats
from streamreg.live import refit, swap, tuning
from streamreg.live._native import BYTES, MATRIX, entry
from streamreg.live.bank import Bank
from streamreg.live.layout import Bytes, Record

if TYPE_CHECKING:
    from streamreg.models.model import Model


class Refitted(NamedTuple):
    """What a refit of the built-in model found."""

    verdict: int
    older: int  # the ids of two regimes that it merged, or -1
    younger: int
    regimes: Floats  # a row each, as `refit.refit` describes


@cache
def _compiled_refit() -> Callable[..., tuple[tuple[int, int, int], Floats]]:
    return entry(refit.refit, BYTES, BYTES, BYTES)


@cache
def _compiled_swap() -> Callable[..., None]:
    return entry(swap.swap, BYTES, MATRIX, BYTES, BYTES, int64, int64)


def compile_kernels() -> None:
    """Now, and not at the first refit."""
    _compiled_refit()
    _compiled_swap()


def run_refit(row: Bytes, rules: Bytes, space: int) -> Refitted:
    verdict, regimes = _compiled_refit()(row, rules, np.empty(space, np.uint8))
    return Refitted(*verdict, regimes)


def request(bank: Bank, row: int) -> Callable[[], Any]:
    """A refit of a copy of the stream as it is now, to be run on any thread."""
    copy = bank.table[row, : bank.offset("stamps")].copy()
    return partial(run_refit, copy, bank.rules, len(bank.space))


def install(bank: Bank, row: int, result: Refitted) -> None:
    _compiled_swap()(
        bank.table[row], result.regimes, bank.rules, bank.space, result.older, result.younger
    )


def as_model(record: Record, slots: list[int]) -> "Model":
    """The regimes in `slots`, in that order."""
    from streamreg.models import Continuous, Model

    shapes = record["shapes"][slots]
    level, persistence, scale = shapes["level"], shapes["persistence"], shapes["scale"]
    identity = np.eye(level.shape[1])
    lower = np.tril(record["correlation"][slots], -1)
    emission = Continuous(
        intercepts=level * (1.0 - persistence),
        scales=(lower + lower.transpose(0, 2, 1) + identity) * scale[:, :, None] * scale[:, None],
        ar=(persistence[:, :, None] * identity)[:, None],
        degrees_of_freedom=np.full(len(slots), tuning.FREEDOM),
    )
    return Model(emission, record["transition"][np.ix_(slots, slots)])
