"""Giving a stream's present stay an id that was announced elsewhere."""

from collections.abc import Callable
from functools import cache

from numba import int64

from streamreg._numba import entry
from streamreg._types import Bytes
from streamreg.live._native import BYTES, outer
from streamreg.live.filter import regimes
from streamreg.live.state.bank import Bank
from streamreg.live.state.layout import open_stream


@outer
def _relabel(row: Bytes, rules: Bytes, regime: int, next_id: int) -> None:
    regimes.relabel(open_stream(row, rules), regime, next_id)


@cache
def _compiled() -> Callable[..., None]:
    return entry(_relabel, BYTES, BYTES, int64, int64)


def relabel(bank: Bank, row: int, regime: int | None, next_id: int) -> None:
    _compiled()(bank.table[row], bank.rules, -1 if regime is None else regime, next_id)
