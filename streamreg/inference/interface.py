"""What the algorithms ask of a model. `streamreg.models.Model` provides it all.

`Emission` and `Transition` in `streamreg.models` document each member and its shapes.
"""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from streamreg._data import Data
from streamreg._frames.matching import Names
from streamreg._types import Floats, Ints


class Move(NamedTuple):
    """One step of a hidden chain with S states, from the last observation into the future.

    State s goes to `successors[s, j]` on entering regime j, and `shares[s, j]` is the part of that
    successor's probability that came from s. `weights` (S,) are the probabilities after the step,
    and `histories` (S, memory + 1) each state's regimes, the current one first.
    """

    successors: Ints
    shares: Floats
    weights: Floats
    histories: Ints

    def average(self, before: Floats) -> Floats:
        """The expectation, given each new state, of a quantity known for each old state."""
        after = np.zeros_like(before)
        for targets, shares in zip(self.successors.T, self.shares.T, strict=True):
            np.add.at(after, targets, (before.T * shares).T)
        return after

    def moments(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        """Like `average`, for a random vector's means (S, d) and covariances (S, d, d)."""
        centre = means[self.shares.sum(axis=1).argmax()]
        before = means - centre
        after = self.average(before)
        second = self.average(covariances + outer(before))
        return after + centre, second - outer(after)


def outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :]


class Predictive(Protocol):
    def moments(self) -> tuple[Floats, Floats]:
        """The mean (d,) and the covariance (d, d)."""

    def log_density(self, points: Floats) -> Floats:
        """The log density at each of `points` (n, d); 0 at a point that is wholly missing."""


class EmissionLike(Protocol):
    @property
    def memory(self) -> int: ...

    def new_carry(self) -> Floats: ...

    def log_densities(self, data: Data, carry: Floats, transition: Any) -> Floats:
        """`transition` is the model's own, of which an emission may need more than filters do."""

    def predict(
        self, carry: Floats, moves: Sequence[Move], exog: Floats
    ) -> Iterator[Predictive]: ...


class TransitionLike(Protocol):
    kind: ClassVar[str]

    @property
    def horizon(self) -> int: ...

    def matrices(self, covariates: Floats) -> Floats: ...


class ModelLike(Protocol):
    @property
    def emission(self) -> EmissionLike: ...

    @property
    def transition(self) -> TransitionLike: ...

    @property
    def initial(self) -> Floats | None: ...

    @property
    def names(self) -> Names: ...

    @property
    def regimes(self) -> int: ...

    @property
    def exog_columns(self) -> int: ...

    @property
    def transition_exog_columns(self) -> int: ...

    @property
    def means(self) -> Floats: ...

    @property
    def covariances(self) -> Floats: ...

    @property
    def transition_matrix(self) -> Floats: ...

    @property
    def ergodic_probabilities(self) -> Floats: ...

    def first_phases(self, matrix: Floats) -> Floats: ...

    def read(self, values: Any, exog: Any = None, transition_exog: Any = None) -> Data: ...
