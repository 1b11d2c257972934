"""What a fit returns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from streamreg._frames.reading import RowLabels
from streamreg._frames.writing import Library, make_frame
from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg.estimation import summary
from streamreg.estimation.estimates import ParameterRow, check_level, estimates, with_tests
from streamreg.estimation.flags import Flag, find_flags
from streamreg.estimation.names import ParameterNames
from streamreg.estimation.request import Request
from streamreg.estimation.tables import table
from streamreg.inference import offline
from streamreg.inference.results import RowProbabilities
from streamreg.models.model import Model


class FitWarning(UserWarning):
    """A fit gave a valid model, but there is something to know about it."""


class Details(Protocol):
    """What an estimator knows beyond the model, such as a posterior."""

    def summary(self) -> str: ...

    def to_dict(self) -> dict[str, Any]: ...


@runtime_checkable
class Sampled(Details, Protocol):
    """Details that hold draws of each parameter."""

    def with_intervals(self, rows: list[ParameterRow], level: float) -> list[ParameterRow]: ...


class Candidate(NamedTuple):
    """One model that a selection tried. The lowest `score` won."""

    regimes: int
    ar: int
    loglik: float
    score: float


@dataclass(frozen=True, eq=False)
class FitResult:
    """A fitted `model`, and how the fit went.

    `history` is the objective after each iteration: the log-likelihood for EM and the bound for
    variational inference. `candidates` lists what a selection compared.
    """

    model: Model
    loglik: float
    converged: bool
    iterations: int
    history: Floats = field(repr=False)
    request: Request = field(repr=False)
    bound: float | None = None
    details: Details | None = field(default=None, repr=False)
    warnings: tuple[str, ...] = ()
    candidates: tuple[Candidate, ...] = field(default=(), repr=False)
    _probabilities: Floats | None = field(default=None, repr=False)

    @property
    def method(self) -> str:
        return self.request.options.method

    @property
    def observations(self) -> int:
        """How many rows the likelihood counts."""
        return self.request.observations

    @cached_property
    def parameter_count(self) -> int:
        """How many parameters were free."""
        from streamreg.estimation.problem import count_parameters

        return count_parameters(self.request)

    @property
    def aic(self) -> float:
        return 2 * self.parameter_count - 2 * self.loglik

    @property
    def bic(self) -> float:
        return self.parameter_count * math.log(self.observations) - 2 * self.loglik

    @property
    def hq(self) -> float:
        weight = math.log(max(math.log(self.observations), 1))
        return 2 * self.parameter_count * weight - 2 * self.loglik

    @cached_property
    def probabilities(self) -> Floats:
        """The smoothed regime probabilities of the data, (n, K); sequences follow one another."""
        if self._probabilities is not None:
            return self._probabilities
        return offline.smoothed(self.model, self.request.data)[0]

    @cached_property
    def _occupancy(self) -> Floats:
        """The expected rows of each regime, among those that give evidence."""
        occupancy: Floats = self.probabilities[self.request.usable_rows].sum(axis=0)
        return occupancy

    @cached_property
    def flags(self) -> tuple[Flag, ...]:
        """The regimes that are empty, are explosive, or have a unit root."""
        return tuple(find_flags(self.model, self.request, self._occupancy))

    def standard_errors(self) -> dict[str, float]:
        """Asymptotic standard errors of `model.parameters()`, from the likelihood's curvature.

        A parameter that the data do not determine, or that lies on a boundary, gets NaN.
        """
        from streamreg.estimation.uncertainty import standard_errors

        if self.method != "em":
            raise InputError(
                f"standard_errors needs method='em'; for {self.method!r} see the result's details"
            )
        return standard_errors(self.request, self.model)

    def _estimates(self, level: float = 0.95, tested: bool = False) -> list[ParameterRow]:
        rows = estimates(self.model, ParameterNames.of(self.request))
        return with_tests(rows, self.standard_errors(), level) if tested else rows

    def parameter_frame(self, level: float = 0.95, library: Library | None = None) -> Any:
        """The summary's parameters as a data frame, with intervals at `level`.

        `key` is the name in `model.parameters()`. Gibbs gives the posterior's standard deviation
        and credible interval, and no test. VI and the spectral method give only the estimate.
        """
        check_level(level)
        rows = self._estimates(level, self.method == "em")
        if isinstance(self.details, Sampled):
            rows = self.details.with_intervals(rows, level)
        columns = {name: [getattr(row, name) for row in rows] for name in ParameterRow._fields}
        names = RowLabels("parameter", np.array(columns.pop("parameter")))
        return make_frame(columns, names, library)

    def summary(self, standard_errors: bool | None = None) -> str:
        """The fit as text. By default it has standard errors when they are quick to compute."""
        model, request, count = self.model, self.request, self.parameter_count
        sections = [
            self._heading(),
            summary.regime_table(model, ParameterNames.of(request), self._occupancy),
            "\n".join(f"flag: {flag.message}" for flag in self.flags),
        ]
        if standard_errors or count <= summary.MOST_PARAMETERS:
            if standard_errors is None:
                standard_errors = summary.errors_are_quick(model, request, count)
            rows = self._estimates(tested=standard_errors)
            sections.append(summary.parameter_table(rows, standard_errors))
        if self.candidates:
            header = ("regimes", "ar", "log-likelihood", "score (lowest wins)")
            sections.append(table([header, *self.candidates]))
        if self.details is not None:
            sections.append(self.details.summary())
        sections.append("\n".join(f"warning: {message}" for message in self.warnings))
        return "\n\n".join(filter(None, sections))

    def _heading(self) -> str:
        ending = "converged" if self.converged else "not converged"
        bound = "" if self.bound is None else f", bound {self.bound:.3f}"
        return (
            f"{summary.title(self.model, self.request)}\n"
            f"{self.observations:,} observations, {self.parameter_count:,} parameters; "
            f"{ending} after {self.iterations:,} iterations\n"
            f"log-likelihood {self.loglik:.3f}{bound}, "
            f"AIC {self.aic:.3f}, BIC {self.bic:.3f}, HQ {self.hq:.3f}"
        )

    def to_dict(self) -> dict[str, Any]:
        """The fit in plain values, ready for `json.dumps`."""
        model = self.model
        figures = ("method", "converged", "iterations", "observations", "parameter_count", "loglik")
        tables = ("means", "spreads", "transition_matrix", "ergodic_probabilities")
        document = {name: getattr(self, name) for name in (*figures, "bound", "aic", "bic", "hq")}
        document |= {"family": model.family, "regimes": model.regimes, "ar": self.request.ar}
        for name in (*tables, "expected_durations"):
            document[name] = getattr(model, name).tolist()
        document |= {
            "columns": self.request.axes.columns,
            "exog": self.request.axes.exog,
            "transition_exog": self.request.axes.transition_exog,
            "flags": [flag._asdict() for flag in self.flags],
            "warnings": self.warnings,
            "candidates": [candidate._asdict() for candidate in self.candidates],
            "details": None if self.details is None else self.details.to_dict(),
            "model": model.to_dict(),
        }
        return {name: summary.for_json(value) for name, value in document.items()}

    def _view(self) -> RowProbabilities:
        request = self.request
        return RowProbabilities(self.probabilities, self.loglik, request.data.values, request.axes)

    def to_frame(self, library: Library | None = None) -> Any:
        """`probabilities` as a data frame, on the index or the times of the input."""
        return self._view().to_frame(library)

    def plot(self, ax: Any = None) -> Any:
        """A matplotlib figure: the data shaded by regime, above the probabilities.

        `ax` is one Axes for the data alone, or a pair for both panels.
        """
        return self._view().plot(ax)


def conclude(
    request: Request,
    model: Model,
    *,
    converged: bool,
    history: Iterable[float],
    iterations: int | None = None,
    bound: float | None = None,
    details: Details | None = None,
    probabilities: Floats | None = None,
    warnings: Iterable[str] = (),
) -> FitResult:
    """An estimator's result, with the model's log-likelihood. The regimes keep their order."""
    objective = np.fromiter(history, dtype=np.float64)
    return FitResult(
        model,
        offline.filtered(model, request.data)[1],
        bool(converged),
        len(objective) if iterations is None else iterations,
        objective,
        request,
        bound,
        details,
        tuple(warnings),
        _probabilities=probabilities,
    )
