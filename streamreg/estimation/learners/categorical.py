"""The learner of categorical emissions."""

import numpy as np

from streamreg._types import Floats
from streamreg.estimation.learners.base import EmissionLearner, from_logits, normalise, to_logits
from streamreg.estimation.request import Request
from streamreg.models.categorical import UNKNOWN, Categorical, positions, preceding
from streamreg.models.transitions import Transition

# Starts look at where each of this many of the commonest symbols, or pairs of them, occurs.
SIGNALS = 4


class CategoricalLearner(EmissionLearner[Categorical]):
    def __init__(self, request: Request) -> None:
        self.data, self._symbols, self._labels = request.data, request.symbols, request.labels
        size = len(request.symbols)
        self._shape = (request.regimes, *[size] * (request.ar + 1))
        cells = positions(request.symbols, request.data.values[:, 0])
        known = cells != UNKNOWN
        if request.ar:
            before = preceding(cells, request.data.bounds)
            cells, known = before * size + cells, known & (before != UNKNOWN)
        # The cell after the last collects the rows that give no evidence.
        self._size = size ** (request.ar + 1)
        self._cells = np.where(known, cells, self._size)
        totals = self._tally(None).reshape(-1, size)
        self._base = np.tile(
            np.arange(size) == totals.argmax(axis=1)[:, None], (request.regimes, 1)
        )
        self.count = int((~self._base).sum())

    def _tally(self, weights: Floats | None) -> Floats:
        return np.bincount(self._cells, weights, self._size + 1)[:-1].astype(np.float64)

    def _build(self, probabilities: Floats) -> Categorical:
        return Categorical(probabilities.reshape(self._shape), self._symbols, self._labels)

    def pack(self, part: Categorical) -> Floats:
        return to_logits(part.probabilities.reshape(self._base.shape), ~self._base, self._base)

    def unpack(self, vector: Floats) -> Categorical:
        return self._build(from_logits(vector, ~self._base, self._base))

    def adopt(self, part: object) -> Categorical | None:
        if not isinstance(part, Categorical) or part.probabilities.shape != self._shape:
            return None
        return self._build(normalise(part.probabilities))

    def signals(self) -> list[Floats]:
        common = np.argsort(-self._tally(None), kind="stable")[:SIGNALS]
        values = self.data.values[:, 0]
        ranks = positions(self._symbols, values).astype(np.float64)
        return [ranks, *((self._cells == cell).astype(np.float64) for cell in common)]

    def from_weights(self, weights: Floats) -> Categorical:
        # EM can hardly raise a probability from near zero, so a start keeps clear of it.
        return self._maximise(weights + 0.1 * weights.mean(axis=0))

    def _maximise(self, weights: Floats) -> Categorical:
        counts = np.array([self._tally(column) for column in weights.T])
        return self._build(normalise(counts.reshape(self._shape)))

    def evaluate(self, emission: Categorical, transition: Transition) -> tuple[Floats, None]:
        logs = np.zeros((self._size + 1, emission.regimes))
        logs[:-1] = np.log(emission.probabilities.reshape(emission.regimes, -1)).T
        return logs.take(self._cells, axis=0), None

    def update(self, emission: Categorical, weights: Floats, work: None) -> Categorical:
        return self._maximise(weights)
