"""A whole variational fit: the starts, the restrictions, and the model that sums it up."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.estimation import em
from streamreg.estimation.bayes.chain import normalise
from streamreg.estimation.bayes.layout import RegressionLayout, lay_out_request
from streamreg.estimation.bayes.symbols import Symbols
from streamreg.estimation.numbering import final_order
from streamreg.estimation.options import FitOptions
from streamreg.estimation.priors import read_prior
from streamreg.estimation.request import Request
from streamreg.estimation.result import FitResult, conclude
from streamreg.estimation.variational import labels, starts
from streamreg.estimation.variational.ascent import Ascent, Emitting, Start, race
from streamreg.estimation.variational.categorical import SymbolFactors
from streamreg.estimation.variational.posterior import VariationalPosterior
from streamreg.estimation.variational.regression import RegressionFactors
from streamreg.models import Categorical, Model

MAX_ITERATIONS = 1_000
# The gain in the bound, in nats for each row, at which a fit has converged.
TOLERANCE = 1e-7
# A regime that is expected to hold fewer rows than this is reported as empty.
_EMPTY = 2.0


@dataclass(frozen=True)
class Approximation:
    """The finished run, with the regimes in the order that it had them."""

    run: Ascent[Any]
    model: Model
    converged: bool
    layout: RegressionLayout | None = None  # None for categorical emissions

    @property
    def free(self) -> Ints:
        """The regimes that no restriction names."""
        named = () if self.layout is None else self.layout.regression.boxes
        return np.array([k for k in range(self.model.regimes) if k not in named], dtype=np.int64)

    @property
    def log_jacobian(self) -> float:
        return 0.0 if self.layout is None else self.layout.regression.design.log_jacobian()

    def result(self, request: Request) -> FitResult:
        order = final_order(request, self.model, self.free)
        weights, history = self.run.weights[:, order], np.add(self.run.history, self.log_jacobian)
        counts = self.run.transition_posterior[np.ix_(order, order)]
        return conclude(
            request,
            self.model.reorder(order),
            converged=self.converged,
            history=history,
            bound=float(history[-1]),
            details=VariationalPosterior(weights.sum(axis=0), counts),
            probabilities=weights,
            warnings=empty_regimes(weights),
        )


def empty_regimes(weights: Floats) -> list[str]:
    """A warning, if any is due."""
    regimes, empty = weights.shape[1], np.flatnonzero(weights.sum(axis=0) < _EMPTY).tolist()
    if not empty or regimes == 1:
        return []
    return [
        f"{len(empty)} of the {regimes} regimes are empty and keep their prior (regime "
        f"{', '.join(map(str, empty))}); ask for fewer, or for regimes='auto'"
    ]


def _converge(runs: Iterable[Ascent[Emitting]], request: Request) -> tuple[Ascent[Emitting], bool]:
    """Finish the best of the runs. Returns it, and whether it converged."""
    options, rows = request.options, request.observations
    most = options.max_iterations or MAX_ITERATIONS
    tolerance = rows * (TOLERANCE if options.tolerance is None else options.tolerance)

    best = race(list(runs), most)
    best.run(most, tolerance)
    return best, best.settled(tolerance)


def _categorical(request: Request) -> Approximation:
    start = request.start
    if start is None or start.regimes != request.regimes:
        seed = request.options.seed
        options = FitOptions(request.regimes, family="categorical", ar=request.ar, seed=seed)
        options = replace(options, numbering=request.options.numbering)
        start = em.estimate(replace(request, options=options)).model
    prior, size = read_prior(request.options.priors), len(request.symbols)
    even = np.full((request.regimes,) + (size,) * (request.ar + 1), 1.0 / size)
    template = Categorical(even, request.symbols, request.labels)
    symbols = Symbols.of(request.data, template, prior.symbol_strength)
    first = Ascent(
        SymbolFactors(symbols, template),
        prior.transition_counts(request.regimes),
        request.data.bounds,
        starts.continued(start, request),
    )
    run, converged = _converge([first], request)
    model = Model(run.factors.emission(), normalise(run.transition_posterior))
    return Approximation(run, model, converged)


def _posterior_mean(layout: RegressionLayout, run: Ascent[RegressionFactors]) -> Model:
    emission = layout.emission(*run.factors.posterior_means(), run.weights)
    return Model(emission, normalise(run.transition_posterior))


def _continuous(request: Request) -> Approximation:
    layout = lay_out_request(request)
    regression, bounds = layout.regression, request.data.bounds
    counts = regression.prior.transition_counts(request.regimes)
    free, method = regression._replace(boxes={}), request.options.extra.get("dof_method", "gamma")
    runs = (
        Ascent(RegressionFactors(free, starts.first_dofs(request), method), counts, bounds, start)
        for start in starts.first_guesses(request, regression.design)
    )
    run, converged = _converge(runs, request)
    if regression.boxes:
        found, usual = run, final_order(request, _posterior_mean(layout, run))
        reached = Start(run.weights, run.moves)
        runs = (
            Ascent(found.factors.resume(regression, order), counts, bounds, reached.take(order))
            for order in labels.namings(regression, found.factors.regimes, usual)
        )
        run, converged = _converge(runs, request)
    return Approximation(run, _posterior_mean(layout, run), converged, layout)


def approximate(request: Request) -> Approximation:
    is_categorical = request.options.family == "categorical"
    return _categorical(request) if is_categorical else _continuous(request)
