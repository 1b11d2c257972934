"""Learners of constant, covariate-driven and duration-dependent transitions."""

from abc import abstractmethod

import numpy as np

from streamreg._types import Floats
from streamreg.estimation.learners.base import (
    TransitionLearner,
    TransitionType,
    from_logits,
    normalise,
    to_logits,
)
from streamreg.estimation.learners.ergodic_step import improve_matrix
from streamreg.estimation.request import Request
from streamreg.estimation.scaling import Scaling, varying
from streamreg.inference.offline import Posterior
from streamreg.models.transitions import Constant, Duration, Logit

# Where a covariate separates the moves perfectly, its coefficient would grow for ever.
MAX_LOGIT = 50.0
# Far from the peak a full Newton step overshoots; this is the longest, in log-odds.
MAX_NEWTON_STEP = 2.0
_HALVINGS = 6


def _newton_step(design: Floats, counts: Floats, chances: Floats) -> Floats:
    """One step (J - 1, r) for a multinomial logit whose first outcome is the base.

    `design` is (n, r); `counts` and the present `chances` are (n, J).
    """
    totals, chances = counts.sum(axis=1), chances[:, 1:]
    outcomes, width = chances.shape[1], design.shape[1]
    gradient = (counts[:, 1:] - totals[:, None] * chances).T @ design
    scores = (chances[:, :, None] * design[:, None]).reshape(len(design), -1)
    weighted = scores.T * totals
    curvature = -(weighted @ scores)
    for outcome, block in enumerate((weighted @ design).reshape(outcomes, width, width)):
        own = slice(outcome * width, (outcome + 1) * width)
        curvature[own, own] += block
    step = np.linalg.solve(curvature + 1e-6 * np.eye(len(curvature)), gradient.ravel())
    shortened: Floats = step / max(1.0, np.abs(step).max() / MAX_NEWTON_STEP)
    return shortened.reshape(outcomes, width)


class ConstantLearner(TransitionLearner[Constant]):
    def __init__(self, request: Request) -> None:
        regimes = request.regimes
        self.covariates = request.data.transition_exog
        self._base = np.eye(regimes, dtype=bool)
        self._free = ~self._base
        if request.options.magnitude == "sharp":
            # A sharp change is over in one step: each is followed by regime 0, which holds.
            self._free[1:] = False
            self._base = np.tile(self._base[0], (regimes, 1))
        self.count = int(self._free.sum())

    def pack(self, part: Constant) -> Floats:
        return to_logits(part.matrix, self._free, self._base)

    def unpack(self, vector: Floats) -> Constant:
        return Constant(from_logits(vector, self._free, self._base))

    def adopt(self, part: object) -> Constant | None:
        return self.from_matrix(part.matrix) if isinstance(part, Constant) else None

    def from_matrix(self, matrix: Floats) -> Constant:
        return self.unpack(to_logits(matrix, self._free, self._base))

    def update(self, transition: Constant, posterior: Posterior) -> Constant:
        if not self.count:
            return transition
        matrix, first = np.empty(transition.matrix.shape), posterior.first.sum(axis=0)
        improve_matrix(transition.matrix.copy(), posterior.counts[0], first, matrix)
        return Constant(matrix)


class _NewtonLearner(TransitionLearner[TransitionType]):
    """Its step overlooks what the first rows say of the transition, so it is not exact."""

    exact = False

    def __init__(self, request: Request, covariates: Floats) -> None:
        self.covariates = covariates
        self._regimes = request.regimes
        self._first_rows = request.data.bounds[:-1]

    @abstractmethod
    def _direction(self, transition: TransitionType, counts: Floats) -> Floats:
        """The change of the packed parameters that the expected moves call for."""

    def _objective(self, transition: TransitionType, posterior: Posterior) -> float:
        matrices = transition.matrices(self.covariates)
        rows = self._first_rows if len(matrices) > 1 else (0,)
        first = np.array([transition.long_run(matrices[row]) for row in rows])
        moves = (posterior.counts * np.log(matrices + 1e-300)).sum()
        return float(moves + (posterior.first * np.log(first + 1e-300)).sum())

    def update(self, transition: TransitionType, posterior: Posterior) -> TransitionType:
        before = self._objective(transition, posterior)
        vector, direction = self.pack(transition), self._direction(transition, posterior.counts)
        for halving in range(_HALVINGS):
            candidate = self.unpack(vector + direction / 2**halving)
            if self._objective(candidate, posterior) >= before:
                return candidate
        return transition


class LogitLearner(_NewtonLearner[Logit]):
    """Staying is the base outcome. A constant covariate is left out: there is an intercept."""

    def __init__(self, request: Request) -> None:
        given = request.data.transition_exog
        self._scaling, self._picker = Scaling.of(given), varying(given)
        if not len(self._picker):
            self._picker = np.eye(1, given.shape[1])
        scaled = np.nan_to_num(self._scaling.apply(given), posinf=0, neginf=0)
        super().__init__(request, scaled @ self._picker.T)
        self._design = np.column_stack([np.ones(len(given)), self.covariates])
        self._free = ~np.eye(self._regimes, dtype=bool)
        self.count = int(self._free.sum()) * self._design.shape[1]

    def pack(self, part: Logit) -> Floats:
        stay = part.coefficients[~self._free]
        vector: Floats = (part.coefficients - stay[:, None])[self._free].ravel()
        return vector

    def unpack(self, vector: Floats) -> Logit:
        coefficients = np.zeros((*self._free.shape, self._design.shape[1]))
        bounded = np.clip(vector, -MAX_LOGIT, MAX_LOGIT)
        coefficients[self._free] = bounded.reshape(-1, self._design.shape[1])
        return Logit(coefficients)

    def restore(self, part: Logit) -> Logit:
        centre, unit, _ = self._scaling
        slopes = part.coefficients[:, :, 1:] @ self._picker / unit
        return Logit(np.dstack([part.coefficients[:, :, 0] - slopes @ centre, slopes]), centre)

    def adopt(self, part: object) -> Logit | None:
        if not isinstance(part, Logit):
            return None
        centre, unit, _ = self._scaling
        slopes = part.coefficients[:, :, 1:]
        intercepts = part.coefficients[:, :, 0] + slopes @ centre
        return self.unpack(
            self.pack(Logit(np.dstack([intercepts, slopes * unit @ self._picker.T])))
        )

    def from_matrix(self, matrix: Floats) -> Logit:
        vector = np.zeros((int(self._free.sum()), self._design.shape[1]))
        vector[:, 0] = to_logits(matrix, self._free, ~self._free)
        return self.unpack(vector.ravel())

    def _direction(self, transition: Logit, counts: Floats) -> Floats:
        matrices, steps = transition.matrices(self.covariates), []
        for regime, others in enumerate(self._free):
            order = [regime, *np.flatnonzero(others)]
            chances = matrices[:, regime, order]
            steps.append(_newton_step(self._design, counts[:, regime, order], chances))
        return np.ravel(steps)


class DurationLearner(_NewtonLearner[Duration]):
    """Slopes are packed per horizon, which puts them on the scale of the intercepts."""

    def __init__(self, request: Request) -> None:
        super().__init__(request, request.data.transition_exog)
        self._horizon = horizon = request.options.horizon
        self._design = np.column_stack([np.ones(horizon), np.arange(1, horizon + 1) / horizon])
        self._stay = np.eye(self._regimes, dtype=bool)
        self._base = np.roll(self._stay, 1, axis=1)
        self._free = ~(self._stay | self._base)
        self.count = 2 * self._regimes + int(self._free.sum())

    def pack(self, part: Duration) -> Floats:
        stay = np.column_stack([part.intercepts, part.slopes * self._horizon])
        return np.concatenate([stay.ravel(), to_logits(part.destinations, self._free, self._base)])

    def unpack(self, vector: Floats) -> Duration:
        stay, leave = np.split(vector, [2 * self._regimes])
        intercepts, slopes = stay.reshape(-1, 2).T
        return Duration(
            np.clip(intercepts, -MAX_LOGIT, MAX_LOGIT),
            np.clip(slopes / self._horizon, -MAX_LOGIT, MAX_LOGIT),
            from_logits(leave, self._free, self._base),
            self._horizon,
        )

    def adopt(self, part: object) -> Duration | None:
        if not isinstance(part, Duration):
            return None
        return self.unpack(self.pack(part.replace(horizon=self._horizon)))

    def from_matrix(self, matrix: Floats) -> Duration:
        matrix = normalise(matrix)
        log_odds = np.log(matrix.diagonal() / (matrix * ~self._stay).sum(axis=1))
        stay = np.column_stack([log_odds, np.zeros(self._regimes)])
        return self.unpack(
            np.concatenate([stay.ravel(), to_logits(matrix, self._free, self._base)])
        )

    def _direction(self, transition: Duration, counts: Floats) -> Floats:
        shape = (self._regimes, self._horizon, self._regimes)
        moves, chances = counts.reshape(shape), transition.matrices(self.covariates).reshape(shape)
        steps = []
        for regime, stay in enumerate(self._stay):
            outcomes = np.column_stack([~stay, stay])
            steps.append(
                _newton_step(self._design, moves[regime] @ outcomes, chances[regime] @ outcomes)
            )
        target = to_logits(normalise(moves.sum(axis=1) * ~self._stay), self._free, self._base)
        present = to_logits(transition.destinations, self._free, self._base)
        return np.concatenate([np.ravel(steps), target - present])
