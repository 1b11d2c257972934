"""How regimes follow one another: constantly, by covariates, or by the time spent in one."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamreg._types import Floats, Ints
from streamreg.errors import InputError
from streamreg.models import markov
from streamreg.models.component import Component, distributions, frozen, parameter

MAX_HORIZON = 4096


def named(name: str, array: Floats) -> dict[str, float]:
    """The entries of `array` as `name[i,j]`."""
    return {
        f"{name}[{','.join(map(str, index))}]": float(value)
        for index, value in np.ndenumerate(array)
    }


class Transition(Component, ABC):
    """The probabilities of the next regime, given the current phase.

    A phase is a regime and its age up to `horizon`, numbered `regime * horizon + age - 1`. Where
    age does not matter the horizon is 1, and phases are regimes.
    """

    horizon: int = 1
    matrix: Floats
    """The typical one-step probabilities between regimes, (K, K)."""

    @property
    @abstractmethod
    def regimes(self) -> int: ...

    @property
    def exog_columns(self) -> int:
        return 0

    @abstractmethod
    def matrices(self, covariates: Floats) -> Floats:
        """(n, phases, K), where entry t leads into row t; (1, phases, K) if all are the same."""

    def long_run(self, matrix: Floats) -> Floats:
        """The long-run probabilities of the phases, were one of `matrices` to hold for ever."""
        return markov.ergodic(matrix)

    @abstractmethod
    def take(self, order: Ints) -> Self:
        """The transition whose regime k is this one's regime `order[k]`."""

    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """Every parameter by name, such as `transition[0,1]`."""


class Constant(Transition):
    """`matrix[i, j]` is the probability that regime j follows regime i."""

    kind = "constant"
    fields = ("matrix",)

    def __init__(self, matrix: ArrayLike) -> None:
        matrix = distributions("the transition matrix", matrix, None, None)
        if matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"the transition matrix must be square, not {matrix.shape}")
        self._assign(matrix)

    @property
    def regimes(self) -> int:
        return len(self.matrix)

    def matrices(self, covariates: Floats) -> Floats:
        return self.matrix[None].copy()

    def take(self, order: Ints) -> Self:
        return type(self)(self.matrix[order][:, order])

    def parameters(self) -> dict[str, float]:
        return named("transition", self.matrix)


class Logit(Transition):
    """Transitions driven by q covariates z, through a multinomial logit.

    The probability that j follows i is proportional to exp(`coefficients[i, j]` . (1, z)), so
    `coefficients` is (K, K, 1 + q). `reference` (q,) holds typical covariates, zero by default:
    `matrix` is taken there, and they stand in for missing ones.
    """

    kind = "logit"
    fields = ("coefficients", "reference")
    coefficients: Floats
    reference: Floats

    def __init__(self, coefficients: ArrayLike, reference: ArrayLike | None = None) -> None:
        coefficients = parameter("coefficients", coefficients, None, None, None)
        regimes, targets, width = coefficients.shape
        if regimes != targets or regimes == 0 or width < 2:
            raise InputError(
                f"coefficients must have shape (K, K, 1 + covariates), not {coefficients.shape}"
            )
        reference = np.zeros(width - 1) if reference is None else reference
        self._assign(coefficients, parameter("reference", reference, width - 1))

    @property
    def regimes(self) -> int:
        return len(self.coefficients)

    @property
    def exog_columns(self) -> int:
        return len(self.reference)

    @cached_property
    def matrix(self) -> Floats:  # type: ignore[override]
        return frozen(self.matrices(self.reference[None].copy())[0])

    def matrices(self, covariates: Floats) -> Floats:
        return markov.logit_matrices(self.coefficients, self.reference, covariates)

    def take(self, order: Ints) -> Self:
        return self.replace(coefficients=self.coefficients[order][:, order])

    def parameters(self) -> dict[str, float]:
        return named("logit", self.coefficients)


class Duration(Transition):
    """Transitions that depend on how long the regime has lasted.

    After `age` steps in regime i, the log-odds of staying are `intercepts[i]` + `slopes[i]` *
    min(age, `horizon`). On leaving, j follows with probability `destinations[i, j]`; by default
    all other regimes are equally likely.
    """

    kind = "duration"
    fields = ("intercepts", "slopes", "destinations", "horizon")
    intercepts: Floats
    slopes: Floats
    destinations: Floats

    def __init__(
        self,
        intercepts: ArrayLike,
        slopes: ArrayLike,
        destinations: ArrayLike | None = None,
        horizon: int = 32,
    ) -> None:
        intercepts = parameter("intercepts", intercepts, None)
        regimes = len(intercepts)
        if regimes < 2:
            raise InputError("duration-dependent transitions need at least two regimes")
        if not isinstance(horizon, int | np.integer) or not 2 <= horizon <= MAX_HORIZON:
            raise InputError(f"horizon must be an integer from 2 to {MAX_HORIZON}, not {horizon!r}")
        if destinations is None:
            destinations = (1 - np.eye(regimes)) / (regimes - 1)
        destinations = distributions("destinations", destinations, regimes, regimes)
        if destinations.diagonal().any():
            raise InputError("destinations must be 0 on the diagonal: they apply on leaving")
        self._assign(intercepts, parameter("slopes", slopes, regimes), destinations, int(horizon))

    @property
    def regimes(self) -> int:
        return len(self.intercepts)

    @cached_property
    def _chances(self) -> tuple[Floats, Floats]:
        """The probabilities of staying and of leaving at each age, each (K, horizon)."""
        log_odds = self.intercepts[:, None] + self.slopes[:, None] * np.arange(1, self.horizon + 1)
        odds = np.exp(np.clip(log_odds, -200, 200))
        return odds / (1 + odds), 1 / (1 + odds)

    @cached_property
    def _by_phase(self) -> Floats:
        stay, leave = self._chances
        table = leave[:, :, None] * self.destinations[:, None]
        table += stay[:, :, None] * np.eye(self.regimes)[:, None]
        return table.reshape(1, -1, self.regimes)

    @cached_property
    def _visits(self) -> Floats:
        """The expected steps that one spell of each regime spends at each age, (K, horizon)."""
        stay, leave = self._chances
        visits = np.ones_like(stay)
        visits[:, 1:] = np.cumprod(stay[:, :-1], axis=1)
        visits[:, -1] /= leave[:, -1]
        return visits

    @cached_property
    def matrix(self) -> Floats:  # type: ignore[override]
        leave = 1 / self._visits.sum(axis=1)
        return frozen(np.diag(1 - leave) + leave[:, None] * self.destinations)

    def matrices(self, covariates: Floats) -> Floats:
        return self._by_phase

    def long_run(self, matrix: Floats) -> Floats:
        visits = (markov.ergodic(self.destinations)[:, None] * self._visits).ravel()
        shares: Floats = visits / visits.sum()
        return shares

    def take(self, order: Ints) -> Self:
        destinations = self.destinations[order][:, order]
        return type(self)(self.intercepts[order], self.slopes[order], destinations, self.horizon)

    def parameters(self) -> dict[str, float]:
        stay = named("stay_intercept", self.intercepts) | named("stay_slope", self.slopes)
        return stay | (named("destination", self.destinations) if self.regimes > 2 else {})
