"""Categorical emissions, which may also depend on the previous symbol."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamreg._data import Data
from streamreg._types import Floats, Ints
from streamreg.errors import InputError
from streamreg.inference.interface import Move
from streamreg.models import markov
from streamreg.models.component import distributions, frozen, parameter
from streamreg.models.emission import Emission
from streamreg.models.predictive import SymbolTable
from streamreg.models.transitions import Transition, named

UNKNOWN = -1


def positions(symbols: Floats, values: Floats) -> Ints:
    """Where each value stands among the increasing `symbols`, or `UNKNOWN`."""
    found = np.minimum(symbols.searchsorted(values), len(symbols) - 1)
    return np.where(symbols[found] == values, found, UNKNOWN)


def preceding(codes: Ints, bounds: Ints, first: int = UNKNOWN) -> Ints:
    """The code before each one in its sequence; `first` comes before the first of all."""
    before = np.concatenate([[first], codes])
    before[bounds[1:-1]] = UNKNOWN
    return before[:-1]


class Categorical(Emission):
    """One of M symbols at each step.

    - `probabilities` (K, M); or (K, M, M), where `probabilities[k, a, b]` is the chance of symbol
      b after symbol a in regime k.
    - `symbols` (M,): the numbers that are observed, increasing. By default 0 to M - 1.
    - `labels`: a string for each symbol, so that the model also reads text.

    Any other value is a step with no evidence.
    """

    kind = "categorical"
    fields = ("probabilities", "symbols", "labels")
    probabilities: Floats
    symbols: Floats
    labels: tuple[str, ...] | None

    def __init__(
        self,
        probabilities: ArrayLike,
        symbols: ArrayLike | None = None,
        labels: Sequence[str] | None = None,
    ) -> None:
        probabilities = distributions("probabilities", probabilities)
        count = probabilities.shape[-1]
        if probabilities.shape[1:] not in ((count,), (count, count)):
            raise InputError(
                f"probabilities must have shape (K, M) or (K, M, M), not {probabilities.shape}"
            )
        symbols = parameter("symbols", np.arange(count) if symbols is None else symbols, count)
        if (symbols[1:] <= symbols[:-1]).any():
            raise InputError("symbols must be distinct and in increasing order")
        if labels is not None:
            labels = tuple(map(str, labels))
            if len(labels) != count or len(set(labels)) != count:
                raise InputError(f"labels must be {count} distinct strings, one for each symbol")
        self._assign(probabilities, symbols, labels)

    @property
    def family(self) -> str:
        return "categorical"

    @property
    def regimes(self) -> int:
        return len(self.probabilities)

    @property
    def lags(self) -> int:
        return self.probabilities.ndim - 2

    @cached_property
    def frequencies(self) -> Floats:
        """How often each symbol would occur if each regime lasted, (K, M)."""
        if not self.lags:
            return self.probabilities
        return frozen(np.array([markov.ergodic(matrix) for matrix in self.probabilities]))

    @cached_property
    def means(self) -> Floats:
        return frozen((self.frequencies * self.symbols).sum(axis=1, keepdims=True))

    @cached_property
    def covariances(self) -> Floats:
        squares = self.frequencies * (self.symbols - self.means) ** 2
        return frozen(squares.sum(axis=1)[:, None, None])

    @cached_property
    def _logs(self) -> Floats:
        """Log probabilities with the regime last, and zeros where `UNKNOWN` indexes."""
        table = np.moveaxis(self.probabilities, 0, -1)
        logs = np.log(table, out=np.full(table.shape, -np.inf), where=table > 0)
        return np.pad(logs, [(0, 1)] * (self.lags + 1) + [(0, 0)])

    def new_carry(self) -> Floats:
        return np.full(self.lags, float(UNKNOWN))

    def log_densities(self, data: Data, carry: Floats, transition: Transition) -> Floats:
        codes = positions(self.symbols, data.values[:, 0])
        if not self.lags:
            return np.ascontiguousarray(self._logs[codes])
        before = preceding(codes, data.bounds, int(carry[0]))
        if len(codes):
            carry[0] = codes[-1]
        return np.ascontiguousarray(self._logs[before, codes])

    def draw(self, path: Ints, exog: Floats, generator: np.random.Generator) -> Floats:
        uniforms, last = generator.random(len(path)), len(self.symbols) - 1
        thresholds = self.frequencies.cumsum(axis=1)[:, :last]
        codes = (uniforms[:, None] >= thresholds[path]).sum(axis=1)
        if self.lags:
            thresholds = self.probabilities.cumsum(axis=2)[:, :, :last]
            for t in range(1, len(path)):
                codes[t] = thresholds[path[t], codes[t - 1]].searchsorted(uniforms[t], "right")
        values: Floats = self.symbols[codes, None]
        return values

    def predict(self, carry: Floats, moves: Sequence[Move], exog: Floats) -> Iterator[SymbolTable]:
        regime = moves[0].histories[:, 0]
        chances = self.frequencies[regime]
        if self.lags and carry[0] != UNKNOWN:
            chances = np.eye(len(self.symbols))[np.full(len(regime), int(carry[0]))]
        for move in moves:
            if self.lags:
                chances = np.einsum("sa,sab->sb", move.average(chances), self.probabilities[regime])
            yield SymbolTable(self.symbols, move.weights @ chances)

    def take(self, order: Ints) -> Self:
        return self.replace(probabilities=self.probabilities[order])

    def parameters(self) -> dict[str, float]:
        return named("probability", self.probabilities)
