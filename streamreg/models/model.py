"""The immutable model: an emission, a transition, and what users do with the pair."""

import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from streamreg._data import Data, as_inputs, as_table, axes_of, check_count
from streamreg._frames.matching import Names, by_name, paired
from streamreg._frames.reading import Frame, read_frame
from streamreg._types import Floats, Ints
from streamreg.errors import InputError, LimitError
from streamreg.inference import offline
from streamreg.inference.forecast import Forecast
from streamreg.inference.online import OnlineFilter
from streamreg.inference.results import RowProbabilities
from streamreg.inference.states import next_phases
from streamreg.models import markov, storage
from streamreg.models.categorical import Categorical
from streamreg.models.component import Component, distributions, frozen
from streamreg.models.data import encode
from streamreg.models.emission import Emission
from streamreg.models.transitions import Constant, Transition

# The smoother keeps a number for every state and row: 130 KB a row at this limit.
MAX_STATES = 16_384


def check_states(regimes: int, memory: int, horizon: int) -> None:
    """Refuse a hidden chain that is too large to filter."""
    states = regimes ** (memory + 1) + regimes * (horizon - 1)
    if states > MAX_STATES:
        raise LimitError(
            f"this model has {states:,} joint states and the limit is {MAX_STATES:,}; use "
            "ar_form='intercept', fewer lags or regimes, or a shorter horizon"
        )


class Simulation(NamedTuple):
    """Simulated `values` (n, d), and the `regimes` (n,) that made them."""

    values: Floats
    regimes: Ints


class Model(Component):
    """A regime-switching model. It is immutable, and equal to any with the same parameters.

    `transition` may be a plain matrix, and may be left out for one regime. `initial` gives the
    regime probabilities of the first observation; by default they are the long-run ones.

    Every method that reads `values` takes an array, a list or a data frame of shape (n,) or
    (n, d), with `exog` and `transition_exog` where the model needs them. `names` are those of the
    columns of each of the three, as in `{"values": ["cpu", "memory"]}`; frames are matched to them.
    """

    fields = ("emission", "transition", "initial", "names")
    emission: Emission
    transition: Transition
    initial: Floats | None
    names: Names

    def __init__(
        self,
        emission: Emission,
        transition: Transition | ArrayLike | None = None,
        initial: ArrayLike | None = None,
        names: Mapping[str, Sequence[str]] | Names | None = None,
    ) -> None:
        if not isinstance(emission, Emission):
            raise InputError(f"emission must be one of streamreg.models, not {emission!r:.60}")
        if transition is None and emission.regimes > 1:
            raise InputError(f"a model of {emission.regimes} regimes needs a transition")
        if not isinstance(transition, Transition):
            transition = Constant([[1.0]] if transition is None else transition)
        if transition.regimes != emission.regimes:
            raise InputError(
                f"the emission has {emission.regimes} regimes, "
                f"but the transition has {transition.regimes}"
            )
        emission.check(transition)
        check_states(emission.regimes, emission.memory, transition.horizon)
        if initial is not None:
            initial = distributions("initial", initial, emission.regimes)
        widths = (emission.columns, emission.exog_columns, transition.exog_columns)
        names = Names() if names in (None, Names()) else Names.checked(names, widths)
        self._assign(emission, transition, initial, names)

    def _identity(self) -> tuple[object, ...]:
        return super()._identity()[:-1]  # Names are no parameters.

    @property
    def family(self) -> str:
        """`normal`, `student`, `categorical` or `step`."""
        return self.emission.family

    @property
    def regimes(self) -> int:
        return self.emission.regimes

    @property
    def columns(self) -> int:
        return self.emission.columns

    @property
    def lags(self) -> int:
        """How many first observations the likelihood conditions on."""
        return self.emission.lags

    @property
    def exog_columns(self) -> int:
        return self.emission.exog_columns

    @property
    def transition_exog_columns(self) -> int:
        return self.transition.exog_columns

    @property
    def means(self) -> Floats:
        """Each regime's level, (K, d): where the series settles if the regime lasts."""
        return self.emission.means

    @property
    def covariances(self) -> Floats:
        """Each regime's covariance around its level, (K, d, d)."""
        return self.emission.covariances

    @cached_property
    def spreads(self) -> Floats:
        """Each regime's standard deviations around its level, (K, d)."""
        return frozen(np.sqrt(self.covariances.diagonal(axis1=1, axis2=2)))

    @property
    def transition_matrix(self) -> Floats:
        """(K, K), rows summing to 1. Where transitions vary, the typical one."""
        return self.transition.matrix

    @cached_property
    def ergodic_probabilities(self) -> Floats:
        """The long-run share of time in each regime, (K,)."""
        return frozen(markov.ergodic(self.transition_matrix))

    @cached_property
    def expected_durations(self) -> Floats:
        """The mean length of a spell in each regime, (K,); inf for one that is never left."""
        leaving = (self.transition_matrix * (1 - np.eye(self.regimes))).sum(axis=1)
        return frozen(np.divide(1, leaving, out=np.full(self.regimes, np.inf), where=leaving > 0))

    def parameters(self) -> dict[str, float]:
        """Every parameter by name, such as `mean[0]` and `transition[0,1]`."""
        return self.emission.parameters() | self.transition.parameters()

    def reorder(self, order: ArrayLike) -> Self:
        """The same model, whose regime k is this one's regime `order[k]`."""
        order = np.asarray(order)
        if order.dtype.kind not in "iu" or sorted(order.flat) != list(range(self.regimes)):
            raise InputError(f"order must name each of the {self.regimes} regimes once")
        initial = None if self.initial is None else self.initial[order]
        emission, transition = self.emission.take(order), self.transition.take(order)
        return type(self)(emission, transition, initial, self.names)

    def first_phases(self, matrix: Floats) -> Floats:
        """The probabilities of the transition's phases at the first row, whose matrix is given."""
        if self.initial is None:
            return self.transition.long_run(matrix)
        return np.kron(self.initial, np.eye(1, self.transition.horizon)[0]).astype(np.float64)

    def _frame(self, values: Any) -> Frame:
        frame = by_name("values", values, self.names.values)
        return frame._replace(names=frame.names or self.names.values)

    def _inputs(
        self, rows: int, values: Frame, exog: Any, transition_exog: Any
    ) -> tuple[Floats, Floats]:
        exog = paired("exog", exog, values, self.names.exog)
        covariates = paired("transition_exog", transition_exog, values, self.names.transition_exog)
        return (
            as_inputs("exog", exog, rows, self.exog_columns),
            as_inputs("transition_exog", covariates, rows, self.transition_exog_columns),
        )

    def read(self, values: Any, exog: Any = None, transition_exog: Any = None) -> Data:
        """One sequence as arrays, checked against this model."""
        frame = self._frame(values)
        if isinstance(self.emission, Categorical) and self.emission.labels is not None:
            symbols = encode(frame.cells, self.emission.labels, self.emission.symbols)
            frame = frame._replace(cells=symbols)
        table = as_table("values", frame)
        rows, columns = table.shape
        if columns != self.columns:
            raise InputError(f"values has {columns} column(s), but the model has {self.columns}")
        return Data(table, *self._inputs(rows, frame, exog, transition_exog), np.array([0, rows]))

    def filter(
        self, values: Any, *, exog: Any = None, transition_exog: Any = None
    ) -> RowProbabilities:
        """The regime probabilities at each row, given the rows up to it (Hamilton's filter)."""
        frame = self._frame(values)
        data = self.read(frame, exog, transition_exog)
        return RowProbabilities(*offline.filtered(self, data), data.values, axes_of(frame))

    def smooth(
        self, values: Any, *, exog: Any = None, transition_exog: Any = None
    ) -> RowProbabilities:
        """The regime probabilities at each row, given all the rows (Kim's smoother)."""
        frame = self._frame(values)
        data = self.read(frame, exog, transition_exog)
        return RowProbabilities(*offline.smoothed(self, data), data.values, axes_of(frame))

    def viterbi(self, values: Any, *, exog: Any = None, transition_exog: Any = None) -> Ints:
        """The most probable path of regimes, (n,)."""
        return offline.best_path(self, self.read(values, exog, transition_exog))

    def log_predictive(
        self, values: Any, *, exog: Any = None, transition_exog: Any = None
    ) -> Floats:
        """The log density of each row given those before it, (n,). The sum is the likelihood."""
        return OnlineFilter(self).update_many(values, exog, transition_exog)[1]

    def forecast(
        self,
        values: Any,
        steps: int = 1,
        *,
        exog: Any = None,
        transition_exog: Any = None,
        future_exog: Any = None,
        future_transition_exog: Any = None,
    ) -> Forecast:
        """What follows `values`, 1 to `steps` steps ahead. Future inputs have `steps` rows."""
        online, frame = OnlineFilter(self), self._frame(values)
        online.update_many(frame, exog, transition_exog)
        return online.forecast(steps, future_exog, future_transition_exog).named(frame.names)

    def simulate(
        self,
        n: int,
        seed: int | np.random.Generator | None = None,
        *,
        exog: Any = None,
        transition_exog: Any = None,
    ) -> Simulation:
        """Draw `n` observations and their regimes."""
        check_count("n", n, 1)
        inputs, covariates = self._inputs(n, read_frame("exog", exog), exog, transition_exog)
        generator = np.random.default_rng(seed)
        matrices, horizon = self.transition.matrices(covariates), self.transition.horizon
        phases = self.first_phases(matrices[0])
        path = markov.walk(
            matrices,
            next_phases(self.regimes, horizon),
            np.arange(len(phases)) // horizon,
            int(generator.choice(len(phases), p=phases)),
            generator.random(n),
        )
        return Simulation(self.emission.draw(path, inputs, generator), path)

    def to_dict(self) -> dict[str, Any]:
        """The stored form, in plain lists and numbers."""
        return storage.write(self)

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Self:
        return cls(**storage.read(document))

    def to_json(self, indent: int | None = None) -> str:
        """Versioned JSON, from which `from_json` gives back an equal model."""
        return json.dumps(self.to_dict(), indent=indent, allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        try:
            document = json.loads(text)
        except (ValueError, TypeError, RecursionError) as error:
            raise InputError(f"this is not a saved model: it is not JSON ({error})") from None
        return cls.from_dict(document)
