"""Forecasts of the regime and of the observation, any number of steps ahead."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from streamreg._data import as_inputs, as_table, check_count
from streamreg._frames.matching import by_name, paired
from streamreg._frames.reading import RowLabels, one_row
from streamreg._frames.writing import Library, column_headings, make_frame
from streamreg._plots import Panels
from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg.inference import results
from streamreg.inference.interface import ModelLike, Move, Predictive
from streamreg.inference.offline import by_regime, first_states
from streamreg.inference.states import histories, states_of

MAX_STEPS = 100_000
# The half-width, in standard deviations, of the band that `plot` draws.
BAND = 2


@dataclass(frozen=True, eq=False)
class Forecast:
    """Row h - 1 of each array looks h steps ahead.

    `probabilities` is (steps, K), `mean` (steps, d) and `covariance` (steps, d, d).
    """

    probabilities: Floats
    mean: Floats
    covariance: Floats
    _distributions: tuple[Predictive, ...] = field(repr=False)
    _names: tuple[str, ...] | None = field(default=None, repr=False)

    @property
    def spread(self) -> Floats:
        """The standard deviations, (steps, d)."""
        return np.sqrt(self.covariance.diagonal(axis1=1, axis2=2))

    def named(self, columns: tuple[str, ...] | None) -> Self:
        """The same forecast, with names for its columns in frames and plots."""
        return replace(self, _names=columns)

    def log_density(self, points: Any, step: int = 1) -> Floats:
        """The log predictive density `step` steps ahead, at each of `points` (n,) or (n, d).

        With lags it is exact one step ahead; further on it is a mixture with the exact moments.
        """
        check_count("step", step, 1, len(self.mean))
        columns = self.mean.shape[1]
        if np.ndim(points) < min(columns, 2):
            points = one_row(points)
        table = as_table("points", by_name("points", points, self._names if columns > 1 else None))
        if table.shape[1] != columns:
            raise InputError(f"points has {table.shape[1]} column(s), but the model has {columns}")
        return self._distributions[step - 1].log_density(table)

    def density(self, points: Any, step: int = 1) -> Floats:
        """The predictive density; for a categorical model, the probability."""
        return np.exp(self.log_density(points, step))

    def to_frame(self, library: Library | None = None) -> Any:
        """A data frame by step: regime probabilities, means and standard deviations."""
        names = results.column_names(self._names, self.mean.shape[1])
        columns = results.regime_names(self.probabilities.shape[1])
        columns += [*column_headings("mean", names), *column_headings("spread", names)]
        table = np.hstack([self.probabilities, self.mean, self.spread])
        return make_frame(dict(zip(columns, table.T, strict=True)), self._steps(), library)

    def _steps(self) -> RowLabels:
        return RowLabels("step", np.arange(1, len(self.mean) + 1))

    def plot(self, ax: Any = None) -> Any:
        """A matplotlib figure: the mean within two standard deviations, and the probabilities.

        `ax` is one Axes for the mean alone, or a pair for both panels.
        """
        panels = Panels(ax, self._steps(), len(self.mean))
        (panels.bottom or panels.top).set_xlabel("steps ahead")
        lines = panels.draw_series(self.mean, self._names)
        for (line, mean), spread in zip(lines, self.spread.T, strict=False):
            low, high, colour = mean - BAND * spread, mean + BAND * spread, line.get_color()
            panels.top.fill_between(panels.x, low, high, color=colour, alpha=0.15, linewidth=0)
        panels.draw_probabilities(self.probabilities)
        return panels.figure


def look_ahead(
    model: ModelLike,
    last: Floats | None,
    carry: Floats,
    steps: int,
    exog: Any,
    transition_exog: Any,
) -> Forecast:
    """Forecast from the state probabilities `last`, which are None before the first row."""
    check_count("steps", steps, 1, MAX_STEPS)
    exog = by_name("future_exog", exog, model.names.exog)
    inputs = as_inputs("future_exog", exog, steps, model.exog_columns)
    if not np.isfinite(inputs).all():
        raise InputError("future_exog has missing values; a forecast needs them all")
    transition_exog = paired(
        "future_transition_exog", transition_exog, exog, model.names.transition_exog
    )
    covariates = as_inputs(
        "future_transition_exog", transition_exog, steps, model.transition_exog_columns
    )
    states, matrices = states_of(model), model.transition.matrices(covariates)
    past = histories(model.regimes, model.emission.memory)[states.histories]
    size, weights, moves = len(past), last, []
    for step in range(steps):
        matrix = matrices[step if len(matrices) > 1 else 0]
        if weights is None:
            weights = first_states(model, states, matrix)
            moves.append(Move(np.arange(size)[:, None], np.ones((size, 1)), weights, past))
            continue
        flows = weights[:, None] * matrix[states.phases]
        weights = np.zeros(size)
        np.add.at(weights, states.successors, flows)
        shares = np.divide(flows, weights[states.successors], out=flows, where=flows > 0)
        moves.append(Move(states.successors, shares, weights, past))
    distributions = tuple(model.emission.predict(carry, moves, inputs))
    means, covariances = zip(*(each.moments() for each in distributions), strict=True)
    probabilities = by_regime(model, np.array([move.weights for move in moves]))
    moments = np.array(means), np.array(covariances)
    return Forecast(probabilities, *moments, distributions, model.names.values)
