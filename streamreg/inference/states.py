"""The hidden chain that a model's filter runs on.

A state holds all that the model remembers: the last few regimes for a mean-adjusted
autoregression, and the regime's age for duration-dependent transitions. Each state has only K
successors, so a step costs S x K and not S x S.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamreg._compile import kernel
from streamreg._types import Ints
from streamreg.inference.interface import ModelLike


class States(NamedTuple):
    """S states. The first ones are those a sequence can start in, one for each phase.

    `successors` (S, K) is the state that follows on entering each regime. The others are (S,):
    a state's row in the transition's matrices, its column of log densities, and its regime.
    """

    successors: Ints
    phases: Ints
    histories: Ints
    regimes: Ints


@kernel
def plain_states(regimes: int) -> States:
    """The chain whose states are just the regimes."""
    each = np.empty(regimes, dtype=np.int64)
    successors = np.empty((regimes, regimes), dtype=np.int64)
    for i in range(regimes):
        each[i] = i
        for j in range(regimes):
            successors[i, j] = j
    return States(successors, each, each, each)


@lru_cache(maxsize=64)
def histories(regimes: int, memory: int) -> Ints:
    """Every run of `memory` + 1 regimes, the current one first: (K^(memory + 1), memory + 1)."""
    codes = np.arange(regimes ** (memory + 1))
    return codes[:, None] // regimes ** np.arange(memory, -1, -1) % regimes


@lru_cache(maxsize=64)
def next_phases(regimes: int, horizon: int) -> Ints:
    """The phase that follows each phase on entering each regime: (K * horizon, K)."""
    regime, age = np.divmod(np.arange(regimes * horizon), horizon)
    stays = regime[:, None] == np.arange(regimes)
    ages: Ints = stays * np.minimum(age + 1, horizon - 1)[:, None]
    return np.arange(regimes) * horizon + ages


@lru_cache(maxsize=64)
def _enumerate(regimes: int, memory: int, horizon: int) -> States:
    following, newest = next_phases(regimes, horizon).tolist(), regimes**memory
    repeated = sum(regimes**age for age in range(memory + 1))
    found = [(phase, phase // horizon * repeated) for phase in range(regimes * horizon)]
    numbers = {state: number for number, state in enumerate(found)}
    successors = []
    for phase, history in found:  # grows while it is read
        for regime in range(regimes):
            state = following[phase][regime], regime * newest + history // regimes
            if state not in numbers:
                numbers[state] = len(found)
                found.append(state)
            successors.append(numbers[state])
    phases, histories = np.array(found).T.copy()
    return States(np.reshape(successors, (-1, regimes)), phases, histories, phases // horizon)


def states_of(model: ModelLike) -> States:
    return _enumerate(model.regimes, model.emission.memory, model.transition.horizon)
