"""What every algorithm may ask of an emission."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from streamreg._data import Data
from streamreg._types import Floats, Ints
from streamreg.inference.interface import Move, Predictive
from streamreg.models.component import Component
from streamreg.models.transitions import Transition


class Emission(Component, ABC):
    """The distribution of an observation, given the regimes and the earlier observations."""

    @property
    @abstractmethod
    def family(self) -> str:
        """The name of the family in `fit`."""

    @property
    @abstractmethod
    def regimes(self) -> int: ...

    @property
    def columns(self) -> int:
        return 1

    @property
    def exog_columns(self) -> int:
        return 0

    @property
    @abstractmethod
    def lags(self) -> int:
        """How many observations are conditioned on before the first that gives evidence."""

    @property
    def memory(self) -> int:
        """How many past regimes the density depends on."""
        return 0

    @property
    @abstractmethod
    def means(self) -> Floats:
        """Each regime's level, (K, d)."""

    @property
    @abstractmethod
    def covariances(self) -> Floats:
        """Each regime's covariance around its level, (K, d, d)."""

    def check(self, transition: Transition) -> None:
        """Raise `InputError` if this emission cannot be paired with `transition`."""

    @abstractmethod
    def new_carry(self) -> Floats:
        """What is remembered of earlier observations when there are none: a flat array."""

    @abstractmethod
    def log_densities(self, data: Data, carry: Floats, transition: Transition) -> Floats:
        """A new array with one column for each of `histories`; 0 where a row gives no evidence.

        The first sequence continues from `carry`, which is left as it stands after the last.
        A row's result must not depend on how the rows are split over calls.
        """

    @abstractmethod
    def draw(self, path: Ints, exog: Floats, generator: np.random.Generator) -> Floats:
        """Observations (n, d) along a path of regimes."""

    @abstractmethod
    def predict(self, carry: Floats, moves: Sequence[Move], exog: Floats) -> Iterator[Predictive]:
        """The distribution of each coming observation, as the hidden chain makes `moves`."""

    @abstractmethod
    def take(self, order: Ints) -> Self:
        """The emission whose regime k is this one's regime `order[k]`."""

    @abstractmethod
    def parameters(self) -> dict[str, float]:
        """Every parameter by name, such as `mean[0]`."""
