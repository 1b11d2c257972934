"""Matching the regimes of a newly fitted model to the ids that a stream has announced."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numba import int64

from streamreg._numba import entry
from streamreg._types import Bytes, Floats, Ints
from streamreg.live._native import BYTES, INDICES, MATRIX, VECTOR, outer
from streamreg.live._views import Item
from streamreg.live.filter import priors, regimes
from streamreg.live.filter.state import AUTOMATIC
from streamreg.live.state.bank import NO_ROWS, Bank
from streamreg.live.state.layout import open_stream
from streamreg.models import Model

_SAME_DISTRIBUTION = 0.25
"""In Hellinger distance: normal laws whose means are 0.7 deviations apart."""


def weighted_moments(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each regime's mean and deviation, (K, d), from its `weights` (n, K) on `values` (n, d).

    A model's own would not do: a regime near a unit root has no meaningful long-run level.
    """
    present = ~np.isnan(values)
    ordered = np.sort(values, axis=0)
    cut, counts = len(values) // 100, present.sum(axis=0)
    low = np.nan_to_num(ordered[cut])
    high = np.nan_to_num(ordered[np.maximum(counts - 1 - cut, 0), np.arange(len(counts))])
    values = np.where(present, np.clip(values, low, high) - low, 0.0)
    rows = weights.T @ present + 1e-12
    means = weights.T @ values / rows
    squares = np.einsum("nk,nkd->kd", weights, (present[:, None] * (values[:, None] - means)) ** 2)
    return means + low, np.sqrt(squares / rows)


def match(record: Item, means: Floats, deviations: Floats, overlap: Floats) -> Ints:
    """The slot of each of K regimes, or -1 for one that the stream does not know.

    An assignment on the Hellinger distance between the distributions. `overlap` (K, slots) is the
    share of a slot's rows in the window that each regime takes; it settles what moments cannot.
    """
    from scipy.optimize import linear_sum_assignment

    slots = int(record["stay"]["regimes"])
    shapes = record["shapes"][:slots]
    floor = priors.ROUNDING * np.abs(shapes["level"]) + 1.0 / priors.LARGEST_VALUE
    old, new = np.maximum(shapes["deviation"], floor), np.maximum(deviations[:, None], floor)
    both = np.hypot(old, new)
    apart = np.minimum(np.abs(means[:, None] - shapes["level"]) / both, 1e6)
    affinity = np.sqrt(2.0 * (old / both) * (new / both)) * np.exp(-0.25 * apart**2)
    distance = np.sqrt(np.maximum(1.0 - affinity.min(axis=2), 0.0))
    allowed = (distance < _SAME_DISTRIBUTION) | (overlap > 0.5)
    members, places = linear_sum_assignment(np.where(allowed, distance - overlap, 10.0))
    found = np.full(len(means), -1, np.int64)
    found[members] = np.where(allowed[members, places], places, -1)
    return found


@outer
def _seat(
    row: Bytes,
    rules: Bytes,
    places: Ints,
    means: Floats,
    deviations: Floats,
    leaving: Floats,
    mode: int,
    given: int,
) -> None:
    regimes.seat(open_stream(row, rules), places, means, deviations, leaving, mode, given)


@cache
def _compiled_seat() -> Callable[..., None]:
    return entry(_seat, BYTES, BYTES, INDICES, MATRIX, MATRIX, VECTOR, int64, int64)


def seat(
    bank: Bank,
    row: int,
    model: Model,
    places: Ints,
    moments: tuple[Floats, Floats],
    mode: int,
    given: bool,
) -> None:
    """Tie each regime of `model` to its slot in `places`; those at -1 get new slots."""
    means, deviations = (np.array(part, dtype=np.float64, order="C") for part in moments)
    leaving = np.maximum(1.0 - model.transition_matrix.diagonal(), 1e-12)
    _compiled_seat()(bank.table[row], bank.rules, places, means, deviations, leaving, mode, given)


def unseat(bank: Bank, row: int) -> None:
    """Go on without a chosen model. Those of its regimes that have no id are forgotten."""
    nothing = (np.empty(0, np.int64), NO_ROWS, NO_ROWS, np.empty(0))
    _compiled_seat()(bank.table[row], bank.rules, *nothing, AUTOMATIC, False)
