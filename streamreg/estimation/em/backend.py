"""What the search needs of a way to take E-steps and M-steps, and how a run is taken to its end."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from streamreg._types import Floats
from streamreg.estimation.em.squarem import STEP_FACTOR
from streamreg.estimation.starts import Guess
from streamreg.models.model import Model

# A typical fit takes 20 to 50 iterations. One that outlasts this many is on a nearly level ridge,
# where a quasi-Newton method is faster.
MAX_CONSECUTIVE_EM = 210


@dataclass(eq=False)
class Run:
    """EM from one start. `estimate` is in its backend's own form."""

    estimate: Any
    loglik: float = -math.inf
    history: list[float] = field(default_factory=list)
    converged: bool = False
    max_step: float = STEP_FACTOR
    sizes: Floats = field(default_factory=lambda: np.zeros(1))
    """The expected number of rows in each regime."""


class Progress(NamedTuple):
    """Where `squarem.iterate` ended. The fields are those of `Run`, and the iterations done."""

    estimate: Any
    loglik: float
    sizes: Floats
    iterations: int
    converged: bool
    max_step: float


class Backend(ABC):
    """The steps of EM for one request. Log-likelihoods are those of the standardised data."""

    fewest_rows: float
    points: Floats
    """The standardised values, with 0 for what is missing."""

    exact_emission = exact_transition = True
    """Whether that part's M-step alone leads to a maximum."""

    effort: int
    """How many times the usual number of random starts the likelihood calls for."""

    @abstractmethod
    def signals(self) -> list[Floats]:
        """Series whose level may tell regimes apart."""

    def own_starts(self) -> list[Run]:
        return []

    @abstractmethod
    def from_guess(self, guess: Guess) -> Run: ...

    @abstractmethod
    def from_model(self, model: Model) -> Run | None:
        """A run from a model in the user's units; None if it has another structure."""

    @abstractmethod
    def model(self, run: Run) -> Model:
        """The run's estimate, in the user's units."""

    @abstractmethod
    def _iterate(self, run: Run, history: Floats, tolerance: float) -> Progress:
        """Call `squarem.iterate` with this backend's steps."""

    @abstractmethod
    def maximise_directly(self, run: Run, limit: int, tolerance: float) -> None:
        """Like `iterate`, but by a quasi-Newton method."""

    def iterate(self, run: Run, limit: int, tolerance: float) -> None:
        """Go on until the history is `limit` long, or a cycle gains less than `tolerance`."""
        history = np.empty(max(limit - len(run.history), 0))
        progress = self._iterate(run, history, tolerance)
        run.estimate, run.loglik, run.sizes, done, run.converged, run.max_step = progress
        run.history += history[:done].tolist()
        if not self.exact_emission:
            self.maximise_directly(run, limit, tolerance)

    def converge(self, run: Run, limit: int, tolerance: float) -> None:
        """Go all the way to the maximum: by EM, and directly where EM stalls or is slow."""
        run.converged = False
        while len(run.history) < limit:
            self.iterate(run, min(len(run.history) + MAX_CONSECUTIVE_EM, limit), tolerance)
            if run.converged and self.exact_transition:
                return
            before, settled = run.loglik, run.converged
            self.maximise_directly(run, limit, tolerance)
            if run.converged and settled and run.loglik - before < 10 * tolerance:
                return
            run.converged = False
