"""Many scalar streams that advance together, each under a fixed two-regime normal model.

One stream's recursion must wait for its previous step. Across streams nothing waits, so the loop
over them runs on vector instructions.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamreg._compile import kernel
from streamreg._data import as_table
from streamreg._elementary import exp, fma, log
from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg.inference.interface import ModelLike

# One step shrinks a stream's unnormalised probabilities by at most its smallest transition
# probability, so they cannot underflow between two rescalings.
SMALLEST_PROBABILITY = 1e-15
STEPS_PER_RESCALING = 16
# Streams per pass: their fields then stay in the first-level cache from one loop to the next. It
# is no power of two, which would make all fields compete for the same cache sets.
TILE = 200
# A tile is one flat array of these fields, each TILE long. With offsets that are known when the
# kernel is compiled, the compiler can see that no two fields overlap.
(
    _MEAN0, _MEAN1, _SLOPE0, _SLOPE1, _PEAK0, _PEAK1, _LEAVE0, _LEAVE1, _NEXT0, _NEXT1,
    _LOGLIK, _LOG_RATIO, _RATIO, _TILE_SIZE,
) = range(0, 14 * TILE, TILE)  # fmt: skip


@kernel(forceinline=True)
def _step(tile: Floats, values: Floats, out: Floats) -> None:
    """One observation for each stream of a tile; `out` gets the probabilities of regime 1."""
    # Three short loops and not one long one: the processor can then overlap their rounds.
    count = min(len(values), TILE)
    for i in range(count):
        value = values[i]
        gap0 = (value - tile[_MEAN0 + i]) * tile[_SLOPE0 + i]
        gap1 = (value - tile[_MEAN1 + i]) * tile[_SLOPE1 + i]
        log0, log1 = fma(-gap0, gap0, tile[_PEAK0 + i]), fma(-gap1, gap1, tile[_PEAK1 + i])
        tile[_LOGLIK + i] += (log1 if log1 > log0 else log0) if abs(value) < math.inf else 0.0
        tile[_LOG_RATIO + i] = log1 - log0 if abs(log1 - log0) >= 0.0 else 0.0
    for i in range(count):
        tile[_RATIO + i] = exp(-abs(tile[_LOG_RATIO + i]))
    for i in range(count):
        ratio, higher = tile[_RATIO + i], tile[_LOG_RATIO + i] > 0.0
        now0 = tile[_NEXT0 + i] * (ratio if higher else 1.0)
        now1 = tile[_NEXT1 + i] * (1.0 if higher else ratio)
        leave0, leave1 = tile[_LEAVE0 + i], tile[_LEAVE1 + i]
        tile[_NEXT0 + i] = fma(now1, leave1, fma(-now0, leave0, now0))
        tile[_NEXT1 + i] = fma(now0, leave0, fma(-now1, leave1, now1))
        out[i] = now1 / (now0 + now1)


@kernel(forceinline=True)
def _rescale(tile: Floats) -> None:
    for i in range(TILE):
        total = tile[_NEXT0 + i] + tile[_NEXT1 + i]
        inverse = 1.0 / total
        tile[_NEXT0 + i] *= inverse
        tile[_NEXT1 + i] *= inverse
        tile[_LOGLIK + i] += log(total)


@kernel
def _advance(tiles: Floats, values: Floats, seen: int, out: Floats) -> None:
    """Rescalings fall on fixed counts of `seen` steps, so that batching changes no bit."""
    for t in range(len(values)):
        for number in range(len(tiles)):
            tile, low, high = tiles[number], number * TILE, (number + 1) * TILE
            _step(tile, values[t, low:high], out[t, low:high])
            if (seen + t + 1) % STEPS_PER_RESCALING == 0:
                _rescale(tile)


class _Parameters(NamedTuple):
    """Each is (2,), by regime."""

    means: Floats
    variances: Floats
    leaving: Floats
    first: Floats


def _parameters(position: int, model: ModelLike) -> _Parameters:
    plain = getattr(getattr(model, "emission", None), "is_scalar_normal", False)
    if not plain or model.regimes != 2 or model.transition.kind != "constant":
        raise InputError(
            f"models[{position}] is not two normal regimes of one column, with constant "
            "transitions and no lags or inputs; OnlineFilter takes any model"
        )
    matrix = model.transition_matrix
    first = model.first_phases(matrix)
    if min(matrix.min(), first.min()) < SMALLEST_PROBABILITY:
        raise InputError(
            f"models[{position}] has a probability below {SMALLEST_PROBABILITY:.0e}; "
            "OnlineFilter takes any model"
        )
    return _Parameters(model.means[:, 0], model.covariances[:, 0, 0], matrix[[0, 1], [1, 0]], first)


class LockstepFilter:
    """The filters of many streams, one for each of `models`, which all get a value at each step."""

    def __init__(self, models: Sequence[ModelLike]) -> None:
        if not len(models):
            raise InputError("models is empty; give one model for each stream")
        self._streams, self._seen = len(models), 0
        rows = [_parameters(*each) for each in enumerate(models)]
        rows += rows[:1] * (-len(rows) % TILE)
        means, variances, leaving, first = np.transpose(rows, (1, 2, 0))
        peaks = -0.5 * (math.log(math.tau) + np.log(variances))
        fields = np.vstack([means, np.sqrt(0.5 / variances), peaks, leaving, first])
        self._tiles = np.zeros((len(rows) // TILE, _TILE_SIZE))
        by_tile = fields.reshape(len(fields), -1, TILE).swapaxes(0, 1)
        self._tiles[:, :_LOGLIK] = by_tile.reshape(len(self._tiles), -1)

    @property
    def loglik(self) -> Floats:
        """Each stream's log-likelihood so far, (streams,)."""
        next0, next1, loglik = (
            self._tiles[:, field : field + TILE].ravel()[: self._streams]
            for field in (_NEXT0, _NEXT1, _LOGLIK)
        )
        total: Floats = loglik + np.log(next0 + next1)
        return total

    def update_many(self, values: Any, out: Floats | None = None) -> Floats:
        """Take (steps, streams) values, and return the filtered probabilities of regime 1.

        They have the shape of `values`, and are written to `out` if it is given.
        """
        table = as_table("values", values)
        if table.shape[1] != self._streams:
            raise InputError(f"values has {table.shape[1]} column(s) for {self._streams} streams")
        if out is None:
            out = np.empty(table.shape)
        elif out.shape != table.shape or out.dtype != np.float64 or not out.flags.carray:
            raise InputError(f"out must be a writable, contiguous float64 array of {table.shape}")
        _advance(self._tiles, table, self._seen, out)
        self._seen += len(table)
        return out

    def update(self, values: Any) -> Floats:
        """Take one value for each stream, and return the filtered probabilities of regime 1."""
        probabilities: Floats = self.update_many(np.asarray(values)[None])[0]
        return probabilities
