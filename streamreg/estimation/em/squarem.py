"""The EM loop, accelerated by squared extrapolation (SQUAREM, after Varadhan and Roland).

`iterate` is all the EM there is. It runs as Python for any model, and numba compiles the same
source around the steps in `scalar`, so it keeps to what numba supports.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from streamreg._types import Floats

# The iterations of a cycle: two EM steps, then an extrapolation along them.
CYCLE = 3
# The limit on the step length starts here, and grows or shrinks by this factor as steps succeed
# or fail.
STEP_FACTOR = 4.0


class Evaluated(Protocol):
    """An estimate after its E-step."""

    @property
    def estimate(self) -> Any: ...

    @property
    def loglik(self) -> float: ...


Problem = TypeVar("Problem")
Point = TypeVar("Point", bound=Evaluated)


def iterate(
    em_step: Callable[[Problem, Point], Point],
    extrapolate: Callable[[Problem, Any, Point, float], tuple[Point, float]],
    problem: Problem,
    point: Point,
    history: Floats,
    tolerance: float,
    max_step: float,
) -> tuple[Point, int, bool, float]:
    """Iterate from `point` until a cycle gains less than `tolerance`, or `history` is full.

    `em_step(problem, point)` is an M-step and the next E-step. From the estimates x0, x1 and x2
    of two such steps, r = x1 - x0 and v = (x2 - x1) - r. `extrapolate(problem, x0, x1, max_step)`
    evaluates x0 + 2 a r + a^2 v, and also returns a: |r| / |v|, held between 1 and `max_step`.

    Writes the log-likelihood after each iteration to `history`. Returns the last point, the
    iterations done, whether they converged, and the `max_step` to continue with.
    """
    previous, before = point.estimate, point.loglik
    for done in range(len(history)):
        ends_cycle = done % CYCLE == CYCLE - 1
        if ends_cycle:
            candidate, length = extrapolate(problem, previous, point, max_step)
            if length > 1 and not candidate.loglik > point.loglik:
                max_step = max(length / STEP_FACTOR, STEP_FACTOR)
            elif length == max_step:
                max_step *= STEP_FACTOR
        else:
            previous, candidate = point.estimate, em_step(problem, point)
        # An overshoot is dropped, and so is a loss from rounding or an approximate M-step.
        if candidate.loglik >= point.loglik:
            point = candidate
        history[done] = point.loglik
        if ends_cycle:
            if point.loglik - before < tolerance:
                return point, done + 1, True, max_step
            before = point.loglik
    return point, len(history), False, max_step
