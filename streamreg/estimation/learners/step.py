"""The learner of the step model. Its level has no M-step, so the sizes are maximised directly."""

import numpy as np

from streamreg._types import Floats
from streamreg.estimation.learners.base import EmissionLearner
from streamreg.estimation.request import Request
from streamreg.estimation.scaling import Scaling
from streamreg.models.model import Model
from streamreg.models.step import Step
from streamreg.models.transitions import Transition

# Starts compare the means of this many values before and after each row.
WINDOWS = (1, 4, 16)
# The median absolute difference of two standard normal values.
_MEDIAN_STEP = 0.9539


class StepLearner(EmissionLearner[Step]):
    """Regime 0 holds the level; each other regime moves it by a size of its own."""

    exact = False

    def __init__(self, request: Request) -> None:
        values = request.data.values
        scaling = Scaling.of(values)
        self._regimes, self._magnitude = request.regimes, request.options.magnitude or "random"
        self._present = values[np.isfinite(values)] - scaling.centre
        # The noise is the natural unit: the level may wander over thousands of it.
        steps = np.abs(np.diff(self._present))
        typical = float(np.median(steps)) / _MEDIAN_STEP if len(steps) else 0.0
        self._unit = max(typical, float(scaling.floor[0]) ** 0.5)
        self._centre, self._floor = float(scaling.centre[0]), scaling.floor[0] / self._unit**2
        self._present /= self._unit
        self.data = request.data._replace(values=(values - self._centre) / self._unit)
        self.count = 1 + (self._regimes - 1) * (2 if self._magnitude == "random" else 1)

    def pack(self, part: Step) -> Floats:
        spreads = np.sqrt(part.size_variances[1:])
        vector = np.concatenate([[np.log(part.noise)], part.sizes[1:], spreads])
        return vector[: self.count]

    def unpack(self, vector: Floats) -> Step:
        sizes, spreads = np.zeros((2, self._regimes))
        sizes[1:] = vector[1 : self._regimes]
        if self._magnitude == "random":
            spreads[1:] = vector[self._regimes :]
        return Step(sizes, max(np.exp(min(vector[0], 100)), self._floor), spreads**2)

    def restore(self, part: Step) -> Step:
        unit, origin = self._unit, self._centre + self._present[0] * self._unit
        return Step(part.sizes * unit, part.noise * unit**2, part.size_variances * unit**2, origin)

    def adopt(self, part: object) -> Step | None:
        if not isinstance(part, Step) or part.regimes != self._regimes:
            return None
        unit = self._unit
        scaled = Step(part.sizes / unit, part.noise / unit**2, part.size_variances / unit**2)
        return self.unpack(self.pack(scaled))

    def _shifts(self, window: int) -> Floats:
        """The changes of the mean over `window` values that are the largest in their vicinity."""
        sums = np.concatenate([[0], self._present.cumsum()])
        shifts = (sums[2 * window :] - 2 * sums[window:-window] + sums[: -2 * window]) / window
        sizes = np.abs(shifts)
        vicinity = np.lib.stride_tricks.sliding_window_view(np.pad(sizes, window), 2 * window + 1)
        peaks = sizes == vicinity.max(axis=1)
        # Four standard errors of such a difference, in units of the noise.
        clear = peaks & (sizes > 4 * np.sqrt(2 / window))
        chosen: Floats = shifts[clear] if clear.any() else shifts[[sizes.argmax()]]
        return chosen

    def own_starts(self) -> list[Model]:
        changes, starts = self._regimes - 1, []
        if not changes:
            return [Model(self.unpack(np.log([max(self._present.var(), self._floor)])))]
        for window in (each for each in WINDOWS if 2 * each <= len(self._present)):
            shifts = self._shifts(window)
            entering = min(len(shifts) / len(self._present), 0.2)
            sizes = np.quantile(shifts, (np.arange(changes) + 0.5) / changes, method="nearest")
            length = max(window, 2) if self._magnitude == "gradual" else 1.1
            guesses = [np.concatenate([sizes / round(length), np.abs(sizes) / 4])]
            if self._magnitude == "random":
                guesses.append(np.repeat([0, np.sqrt(np.mean(shifts**2))], changes))
                guesses[-1][:changes] += sizes / 10
            matrix = np.eye(self._regimes) * (1 - 1 / length)
            matrix[:, 0], matrix[0] = 1 / length, entering / changes
            matrix[0, 0] = 1 - entering
            for guess in guesses:
                emission = self.unpack(np.concatenate([[0], guess])[: self.count])
                starts.append(Model(emission, matrix))
        return starts

    def signals(self) -> list[Floats]:
        return [np.nan_to_num(np.diff(self.data.values[:, 0], prepend=np.nan))]

    def from_weights(self, weights: Floats) -> Step:
        steps, totals = self.signals()[0], weights.sum(axis=0)
        sizes = steps @ weights / totals
        spreads = np.sqrt(steps**2 @ weights / totals)
        return self.unpack(np.concatenate([[0], sizes[1:], spreads[1:]])[: self.count])

    def evaluate(self, emission: Step, transition: Transition) -> tuple[Floats, None]:
        return emission.log_densities(self.data, emission.new_carry(), transition), None

    def update(self, emission: Step, weights: Floats, work: None) -> Step:
        return emission
