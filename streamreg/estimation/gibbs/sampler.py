"""The sweeps of the sampler, and what is kept of them."""

from typing import Protocol

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamreg._types import Floats, Ints
from streamreg.errors import LimitError
from streamreg.estimation.bayes import chain
from streamreg.estimation.bayes.layout import RegressionLayout
from streamreg.estimation.bayes.rows import gram, invert_lower
from streamreg.estimation.gibbs.posterior import Draws
from streamreg.estimation.gibbs.regression import RegressionSampler
from streamreg.estimation.names import ParameterNames
from streamreg.estimation.numbering import final_order
from streamreg.estimation.priors import read_prior
from streamreg.estimation.request import Request
from streamreg.estimation.result import FitResult, conclude
from streamreg.estimation.variational import fitted
from streamreg.estimation.variational.categorical import SymbolFactors
from streamreg.estimation.variational.regression import RegressionFactors
from streamreg.models import Model
from streamreg.models.emission import Emission

# Draws of whole scale matrices are kept up to 80 MB; beyond that, only their diagonals and mean.
_MOST_SCALE_CELLS = 10_000_000
# The other draws may take 2 GB.
_MOST_CELLS = 250_000_000


class Emitter(Protocol):
    """An emission's part of the sweep."""

    def log_densities(self) -> Floats: ...

    def draw(self, path: Ints, rng: np.random.Generator) -> None: ...

    def keep(self, order: Ints) -> dict[str, Floats]:
        """The current parameters with the regimes in `order`. They count towards the mean."""

    def mean(self, weights: Floats) -> Emission:
        """The emission with the mean of what was kept."""


class _Continuous(RegressionSampler):
    def __init__(self, layout: RegressionLayout, factors: RegressionFactors, draws: int) -> None:
        super().__init__(
            layout.regression,
            [regime.normal for regime in factors.regimes],
            None if factors.dofs is None else [dof.mean for dof in factors.dofs],
            factors.stretches.copy(),
            factors.dof_method,
        )
        self._layout = layout
        self._whole = draws * len(self.normals) * layout.request.columns**2 <= _MOST_SCALE_CELLS
        self._kept = 0
        self._totals: list[Floats] = [np.zeros(())] * 3

    def keep(self, order: Ints) -> dict[str, Floats]:
        normals = [self.normals[k] for k in order]
        coefficients = np.array([normal.coefficients for normal in normals])
        scales = np.array([gram(invert_lower(normal.whitener).T) for normal in normals])
        scales *= self.stretches[order, None, None]
        dofs = np.empty(0) if self.dofs is None else np.take(self.dofs, order)
        self._kept += 1
        self._totals = [
            a + b for a, b in zip(self._totals, (coefficients, scales, dofs), strict=True)
        ]
        scales = self._layout.scales(scales)
        kept = self._layout.coefficients(coefficients)
        kept["variances"] = scales.diagonal(axis1=1, axis2=2)
        if self._whole and scales.shape[1] > 1:
            kept["scales"] = scales
        kept["degrees_of_freedom"] = dofs
        return {name: array for name, array in kept.items() if array.size}

    def mean(self, weights: Floats) -> Emission:
        coefficients, scales, dofs = (total / self._kept for total in self._totals)
        return self._layout.emission(coefficients, scales, dofs if dofs.size else None, weights)


class _Categorical:
    def __init__(self, factors: SymbolFactors) -> None:
        self._factors, self._symbols = factors, factors.symbols
        self._table = chain.normalise(factors.posterior)
        self._total = np.zeros_like(self._table)

    def log_densities(self) -> Floats:
        return self._symbols.look_up(np.log(self._table))

    def draw(self, path: Ints, rng: np.random.Generator) -> None:
        counts = self._symbols.counts(np.eye(len(self._table)).take(path, axis=0))
        self._table = chain.draw_dirichlet(self._symbols.prior + counts, rng)

    def keep(self, order: Ints) -> dict[str, Floats]:
        self._total += self._table[order]
        return {"probabilities": self._table[order]}

    def mean(self, weights: Floats) -> Emission:
        return self._factors.template.replace(probabilities=chain.normalise(self._total))


def _storage(draw: dict[str, Floats], draws: int) -> dict[str, Floats]:
    size = sum(array.size for array in draw.values())
    if size * draws > _MOST_CELLS:
        raise LimitError(
            f"{draws:,} draws of {size:,} parameters would take {size * draws * 8 / 1e9:.1f} GB; "
            f"ask for at most {_MOST_CELLS // size:,} draws, or use method='vi'"
        )
    return {name: np.empty((draws, *array.shape)) for name, array in draw.items()}


def sample(request: Request, draws: int, burn_in: int) -> FitResult:
    """Regimes that nothing names can trade places in a chain. Each draw of them is put in the
    order that best matches the variational fit, so that averages mean something."""
    start = fitted.approximate(request)
    factors, layout, free = start.run.factors, start.layout, start.free
    emitter: Emitter
    emitter = _Categorical(factors) if layout is None else _Continuous(layout, factors, draws)
    rng, bounds = np.random.default_rng(request.options.seed), request.data.bounds
    prior = read_prior(request.options.priors).transition_counts(request.regimes)
    matrix = chain.normalise(start.run.transition_posterior)
    reference = start.run.weights[:, free]
    samples: dict[str, Floats] = {}
    total, logliks = np.zeros_like(start.run.weights), np.empty(burn_in + draws)
    for sweep in range(burn_in + draws):
        path, found = chain.sample_path(emitter.log_densities(), matrix, bounds, rng)
        logliks[sweep] = found.loglik
        if sweep >= burn_in:
            order = np.arange(request.regimes)
            overlap = reference.T @ found.probabilities[:, free]
            order[free] = free[linear_sum_assignment(overlap, maximize=True)[1]]
            kept = emitter.keep(order) | {"transition_matrix": matrix[np.ix_(order, order)]}
            samples = samples or _storage(kept, draws)
            for name, array in kept.items():
                samples[name][sweep - burn_in] = array
            total += found.probabilities[:, order]
        emitter.draw(path, rng)
        matrix = chain.draw_dirichlet(prior + found.moves, rng)

    logliks += start.log_jacobian
    probabilities = total / draws
    model = Model(emitter.mean(probabilities), samples["transition_matrix"].mean(axis=0))
    order = final_order(request, model, free)
    samples = {name: array[:, order] for name, array in samples.items()}
    samples["transition_matrix"] = samples["transition_matrix"][:, :, order]
    details = Draws(samples | {"loglik": logliks[burn_in:]}, ParameterNames.of(request))
    warnings = fitted.empty_regimes(probabilities[:, order])
    if unsettled := details.unsettled():
        warnings.append(
            f"by Geweke's diagnostic the draws of {' and '.join(unsettled)} had not settled; "
            "raise burn_in and draws"
        )
    return conclude(
        request,
        model.reorder(order),
        converged=not unsettled,
        history=logliks,
        details=details,
        probabilities=probabilities[:, order],
        warnings=warnings,
    )
