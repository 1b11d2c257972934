"""What EM asks of the learner of an emission or of a transition.

A learner belongs to one request. It works on standardised data, and so do the components that
it takes and returns; only `restore` and `adopt` deal in the user's units.
"""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

import numpy as np

from streamreg._data import Data
from streamreg._types import Floats
from streamreg.inference.offline import Posterior
from streamreg.models.emission import Emission
from streamreg.models.model import Model
from streamreg.models.transitions import Transition

# No fitted probability is smaller, so nothing is ruled out for never having happened yet.
LEAST_PROBABILITY = 1e-10

Part = TypeVar("Part")
EmissionType = TypeVar("EmissionType", bound=Emission)
TransitionType = TypeVar("TransitionType", bound=Transition)


class Learner(ABC, Generic[Part]):
    count: int
    """The number of free parameters."""

    exact = True
    """Whether EM alone reaches the maximum. If not, direct maximisation finishes the fit."""

    @abstractmethod
    def pack(self, part: Part) -> Floats:
        """The free parameters, on scales where any real number is valid."""

    @abstractmethod
    def unpack(self, vector: Floats) -> Part: ...

    def restore(self, part: Part) -> Part:
        """`part` in the user's units."""
        return part

    @abstractmethod
    def adopt(self, part: object) -> Part | None:
        """The reverse of `restore`; None if `part` has another structure than is being fitted."""


class EmissionLearner(Learner[EmissionType]):
    data: Data
    """The standardised values and exog."""

    fewest_rows = 1.0
    """A regime with less weight than this cannot determine its parameters."""

    @abstractmethod
    def signals(self) -> list[Floats]:
        """Series (n,) whose level may tell regimes apart, the most promising first."""

    @abstractmethod
    def from_weights(self, weights: Floats) -> EmissionType:
        """A first guess, from a weight (n, K) for each row and regime."""

    def own_starts(self) -> list[Model]:
        """Starting models for a family that the general starts do not suit."""
        return []

    @abstractmethod
    def evaluate(self, emission: EmissionType, transition: Transition) -> tuple[Floats, Any]:
        """The log densities, and whatever `update` can reuse of that work."""

    @abstractmethod
    def update(self, emission: EmissionType, weights: Floats, work: Any) -> EmissionType:
        """The M-step, from the smoothed `weights` (n, H) of the histories."""


class TransitionLearner(Learner[TransitionType]):
    covariates: Floats
    """The standardised `transition_exog`."""

    @abstractmethod
    def from_matrix(self, matrix: Floats) -> TransitionType:
        """A transition that acts like a constant matrix."""

    @abstractmethod
    def update(self, transition: TransitionType, posterior: Posterior) -> TransitionType:
        """The M-step."""


def normalise(weights: Floats) -> Floats:
    """Rows of probabilities in proportion to `weights`; even where a row has no weight."""
    weights = weights + 1e-300
    shares = np.maximum(weights / weights.sum(axis=-1, keepdims=True), LEAST_PROBABILITY)
    probabilities: Floats = shares / shares.sum(axis=-1, keepdims=True)
    return probabilities


def to_logits(probabilities: Floats, free: Any, base: Any) -> Floats:
    """The log of each `free` probability over the `base` one of its row; both are masks."""
    logs = np.log(np.maximum(probabilities, LEAST_PROBABILITY))
    logits: Floats = (logs - logs[base][:, None])[free]
    return logits


def from_logits(logits: Floats, free: Any, base: Any) -> Floats:
    """The reverse of `to_logits`. What is neither free nor a base has probability 0."""
    scores = np.where(base, 0.0, -np.inf)
    scores[free] = logits
    weights = normalise(np.exp(scores - scores.max(axis=1, keepdims=True))) * (free | base)
    probabilities: Floats = weights / weights.sum(axis=1, keepdims=True)
    return probabilities
