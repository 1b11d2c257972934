"""The filter of any model, fed as the observations come."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamreg._compile import kernel
from streamreg._frames.reading import one_row
from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg.inference import recursions
from streamreg.inference.forecast import Forecast, look_ahead
from streamreg.inference.interface import ModelLike
from streamreg.inference.offline import by_regime, first_states
from streamreg.inference.states import States, states_of

# Long inputs go through in pieces of this many state probabilities, to bound the memory in use.
CELLS_PER_PIECE = 1 << 20


@kernel
def _advance(
    states: States, logs: Floats, matrices: Floats, last: Floats, started: bool, cap: float
) -> tuple[Floats, Floats]:
    """Filter on from `last` (1, S), the previous row's result or else the first prediction."""
    rows, size = len(logs), last.shape[1]
    first = last[0].copy()
    if started:
        recursions.predict(states, matrices, 0, last, 0, first)
    filtered, log_predictive = np.empty((rows, size)), np.empty(rows)
    recursions.forward(states, logs, matrices, first, cap, filtered, log_predictive)
    for state in range(size):
        last[0, state] = filtered[rows - 1, state]
    return filtered, log_predictive


class OnlineFilter:
    """Hamilton's filter with a memory. Its results have the same bits however rows are batched.

    `state` continues from another filter of the same model. `cap` limits the log-likelihood ratio
    that one observation can contribute between any two regimes, so that an outlier is no regime.
    """

    def __init__(self, model: ModelLike, state: ArrayLike | None = None, cap: float | None = None):
        if cap is not None and not cap > 0:
            raise InputError(f"cap must be positive, not {cap!r}")
        # The caller gets its own model back, which has more than `ModelLike` names.
        self.model: Any = model
        self._cap = math.inf if cap is None else float(cap)
        self._states = states_of(model)
        size = len(self._states.phases)
        self._state = np.concatenate([np.zeros(size), model.emission.new_carry()])
        if state is not None:
            given = np.array(state, dtype=np.float64)
            if given.shape != self._state.shape:
                raise InputError(
                    f"state has shape {given.shape}, but this model's has {self._state.shape}"
                )
            self._state = given
        self._last, self._carry = self._state[None, :size], self._state[size:]
        self._started = bool(self._last.any())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.state, self._cap)

    @property
    def state(self) -> Floats:
        """A copy of all that is carried from row to row, as one flat array."""
        return self._state.copy()

    @property
    def probabilities(self) -> Floats:
        """The regime probabilities (K,) after the last row; before any, the initial ones."""
        if self._started:
            return np.array(by_regime(self.model, self._last)[0])
        initial = self.model.initial
        return np.array(self.model.ergodic_probabilities if initial is None else initial)

    def update(
        self, value: Any, exog: Any = None, transition_exog: Any = None
    ) -> tuple[Floats, float]:
        """Take one row. Returns the regime probabilities (K,) and its log predictive density."""
        probabilities, log_predictive = self.update_many(
            one_row(value),
            None if exog is None else one_row(exog),
            None if transition_exog is None else one_row(transition_exog),
        )
        return probabilities[0], float(log_predictive[0])

    def update_many(
        self, values: Any, exog: Any = None, transition_exog: Any = None
    ) -> tuple[Floats, Floats]:
        """Take n rows. Returns the regime probabilities (n, K) and log predictive densities (n,).

        A row with no evidence has a log predictive density of 0, up to rounding.
        """
        model, states = self.model, self._states
        data = model.read(values, exog, transition_exog)
        rows, piece = len(data.values), CELLS_PER_PIECE // len(states.phases)
        if rows == 0:
            return np.empty((0, model.regimes)), np.empty(0)
        if rows > piece:
            pieces = [
                self.update_many(*(table[start : start + piece] for table in data[:3]))
                for start in range(0, rows, piece)
            ]
            probabilities, log_predictive = map(np.concatenate, zip(*pieces, strict=True))
            return probabilities, log_predictive
        logs = model.emission.log_densities(data, self._carry, model.transition)
        matrices = model.transition.matrices(data.transition_exog)
        if not self._started:
            self._last[0] = first_states(model, states, matrices[0])
        filtered, log_predictive = _advance(
            states, logs, matrices, self._last, self._started, self._cap
        )
        self._started = True
        return by_regime(model, filtered), log_predictive

    def forecast(self, steps: int = 1, exog: Any = None, transition_exog: Any = None) -> Forecast:
        """What follows the rows so far. The inputs are those of the coming `steps` rows."""
        last = self._last[0] if self._started else None
        return look_ahead(self.model, last, self._carry, steps, exog, transition_exog)
