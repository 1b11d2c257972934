"""Normal and Student-t emissions, scalar or vector, with lags and exogenous inputs."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from streamreg._data import Data
from streamreg._types import Floats, Ints
from streamreg.errors import InputError
from streamreg.inference.interface import Move
from streamreg.inference.states import histories
from streamreg.models import densities
from streamreg.models.component import frozen, parameter
from streamreg.models.emission import Emission
from streamreg.models.predictive import Mixture
from streamreg.models.transitions import Transition, named

# A Student t has no variance at two degrees of freedom. Below this many, moments are those here.
MOMENT_FREEDOM = 2.5
# A root this close to one takes a million steps to revert, and counts as a unit root.
UNIT_ROOT = 1 - 1e-6
# The stationary covariance sums 2^26 terms, by when a root of UNIT_ROOT has died away.
_DOUBLINGS = 26


class Continuous(Emission):
    """y = intercept + exog terms + AR terms + noise, each by regime.

    - `intercepts` (K, d). In the mean form they are the means, around which the lags are taken.
    - `scales` (K, d, d): the covariance of normal noise, or the scale matrix of Student-t noise.
      For one column these are variances, not standard deviations.
    - `ar` (K, p, d, d): `ar[k, i]` multiplies the observation i + 1 steps back.
    - `exog` (K, d, m): the coefficients of the exogenous inputs.
    - `degrees_of_freedom` (K,), or None for normal noise.
    - `levels` (K, d): what `means` reports for a regime that has no long-run mean.

    Trailing axes of length one may be left out: `Continuous([0, 3], [1, 4], ar=[0.5, 0.2])`.
    """

    kind = "continuous"
    fields = ("intercepts", "scales", "ar", "exog", "degrees_of_freedom", "ar_form", "levels")
    intercepts: Floats
    scales: Floats
    ar: Floats
    exog: Floats
    degrees_of_freedom: Floats | None
    ar_form: Literal["intercept", "mean"]
    levels: Floats | None

    def __init__(
        self,
        intercepts: ArrayLike,
        scales: ArrayLike,
        ar: ArrayLike | None = None,
        exog: ArrayLike | None = None,
        degrees_of_freedom: ArrayLike | None = None,
        ar_form: Literal["intercept", "mean"] = "intercept",
        levels: ArrayLike | None = None,
    ) -> None:
        intercepts = parameter("intercepts", intercepts, None, None)
        regimes, columns = intercepts.shape
        if intercepts.size == 0:
            raise InputError("intercepts must hold at least one regime and one column")
        if ar_form not in ("intercept", "mean"):
            raise InputError(f"ar_form must be 'intercept' or 'mean', not {ar_form!r}")
        scales = _positive_definite(parameter("scales", scales, regimes, columns, columns))
        if ar is None:
            ar = frozen(np.empty((regimes, 0, columns, columns)))
        else:
            ar = parameter("ar", ar, regimes, None, columns, columns)
        if exog is None:
            exog = frozen(np.empty((regimes, columns, 0)))
        else:
            exog = parameter("exog", exog, regimes, columns, None)
        if degrees_of_freedom is not None:
            degrees_of_freedom = parameter("degrees_of_freedom", degrees_of_freedom, regimes)
            if degrees_of_freedom.min() <= 0:
                raise InputError("degrees_of_freedom must be positive")
        if levels is not None:
            levels = parameter("levels", levels, regimes, columns)
        ar_form = ar_form if ar.size else "intercept"
        self._assign(intercepts, scales, ar, exog, degrees_of_freedom, ar_form, levels)

    @property
    def family(self) -> str:
        return "normal" if self.degrees_of_freedom is None else "student"

    @property
    def regimes(self) -> int:
        return len(self.intercepts)

    @property
    def columns(self) -> int:
        return int(self.intercepts.shape[1])

    @property
    def exog_columns(self) -> int:
        return int(self.exog.shape[2])

    @property
    def lags(self) -> int:
        return int(self.ar.shape[1])

    @property
    def memory(self) -> int:
        return self.lags if self.ar_form == "mean" else 0

    @property
    def is_scalar_normal(self) -> bool:
        """Whether each regime is only a mean and a variance, which has kernels of its own."""
        plain = self.degrees_of_freedom is None and not self.ar.size and not self.exog.size
        return plain and self.columns == 1

    @cached_property
    def _freedoms(self) -> Floats:
        given = self.degrees_of_freedom
        return np.full(self.regimes, np.inf) if given is None else given.copy()

    @cached_property
    def _inflation(self) -> Floats:
        return 1 / (1 - 2 / np.maximum(self._freedoms, MOMENT_FREEDOM))

    @cached_property
    def _noise(self) -> tuple[Floats, Floats, Floats]:
        return densities.factorise(self.scales), self.scales.copy(), self._freedoms

    @cached_property
    def _transposed_ar(self) -> Floats:
        return self.ar.transpose(0, 1, 3, 2).copy()

    @cached_property
    def _companions(self) -> Floats:
        """The matrices that move the stacked last max(p, 1) observations on by one step."""
        columns, size = self.columns, max(self.lags, 1) * self.columns
        companions = np.tile(np.eye(size, k=-columns), (self.regimes, 1, 1))
        for lag in range(self.lags):
            companions[:, :columns, lag * columns : (lag + 1) * columns] = self.ar[:, lag]
        return companions

    @cached_property
    def stationary(self) -> tuple[bool, ...]:
        """Whether each regime would settle around a mean if it lasted."""
        if not self.lags:
            return (True,) * self.regimes
        roots = np.abs(np.linalg.eigvals(self._companions)).max(axis=1)
        return tuple((roots < UNIT_ROOT).tolist())

    @cached_property
    def means(self) -> Floats:
        if not self.lags or self.ar_form == "mean":
            return self.intercepts
        means = np.array(self.intercepts if self.levels is None else self.levels)
        for regime in np.flatnonzero(self.stationary):
            reversion = np.eye(self.columns) - self.ar[regime].sum(axis=0)
            means[regime] = np.linalg.solve(reversion, self.intercepts[regime])
        return frozen(means)

    @cached_property
    def covariances(self) -> Floats:
        columns = self.columns
        covariances = self.scales * self._inflation[:, None, None]
        for regime in np.flatnonzero(self.stationary) if self.lags else ():
            power = self._companions[regime]
            total = np.zeros_like(power)
            total[:columns, :columns] = covariances[regime]
            for _ in range(_DOUBLINGS):
                total, power = total + power @ total @ power.T, power @ power
                if np.abs(power).max() < 1e-18:
                    break
            covariances[regime] = total[:columns, :columns]
        return frozen(covariances)

    @cached_property
    def _filler(self) -> Floats:
        """Stands in as a lag for a column that has had no value yet."""
        return np.array(self.means.mean(axis=0) if self.columns > 1 else [0.0])

    def new_carry(self) -> Floats:
        rows = self.lags + 1 if self.lags else 0
        return np.full(rows * (self.columns + self.exog_columns), np.inf)

    def residuals(self, data: Data, lagged: Floats) -> Floats:
        """The noise that each history of regimes implies, (n, H, d); not finite where unknown."""
        past = histories(self.regimes, self.memory)
        return densities.residuals(
            data.values, data.exog, lagged, self.intercepts, self._transposed_ar, self.exog, past
        )

    def score(self, residuals: Floats) -> tuple[Floats, Floats]:
        """The log densities and the squared Mahalanobis distances of `residuals`."""
        return densities.elliptical(residuals, *self._noise)

    def log_densities(self, data: Data, carry: Floats, transition: Transition) -> Floats:
        if self.is_scalar_normal:
            out = np.empty((len(data.values), self.regimes))
            means, variances = self.intercepts.flatten(), self.scales.flatten()
            densities.scalar_normal(data.values.reshape(-1), means, variances, out)
            return out
        if self.lags:
            rows = carry.reshape(self.lags + 1, -1)
            lagged = densities.lag_rows(data.values, data.exog, data.bounds, rows, self._filler)
        else:
            lagged = np.empty((len(data.values), 0, 0))
        return self.score(self.residuals(data, lagged))[0]

    def draw(self, path: Ints, exog: Floats, generator: np.random.Generator) -> Floats:
        noise = generator.standard_normal((len(path), self.columns))
        if self.degrees_of_freedom is not None:
            freedoms = self.degrees_of_freedom[path]
            noise *= np.sqrt(freedoms / generator.chisquare(freedoms))[:, None]
        centres = self.intercepts[path]
        for regime, factor in enumerate(self._noise[0]):
            rows = path == regime
            noise[rows] = noise[rows] @ factor
            centres[rows] += exog[rows] @ self.exog[regime].T
        if not self.lags or not len(path):
            return centres + noise
        adjusted = self.ar_form == "mean"
        series = np.zeros((self.lags + len(path), self.columns))
        series[: self.lags] = 0 if adjusted else self.means[path[0]]
        series[self.lags :] = noise if adjusted else centres + noise
        densities.autoregress(series, self.ar, path)
        return series[self.lags :] + (centres if adjusted else 0)

    def _known_lags(self, carry: Floats, past: Ints) -> Floats:
        """Each state's stacked lags, as deviations in the mean form. Last values fill gaps."""
        if not self.lags:
            return np.zeros((len(past), self.columns))
        rows = carry.reshape(self.lags + 1, -1)
        values, inputs = rows[:, : self.columns], rows[:-1, self.columns :]
        last = np.where(np.isfinite(values[-1]), values[-1], self.means.mean(axis=0))
        lags = np.tile(np.where(np.isfinite(values[:-1]), values[:-1], last), (len(past), 1, 1))
        if self.ar_form == "mean":
            then, inputs = past[:, :-1], np.where(np.isfinite(inputs), inputs, 0)
            lags -= self.intercepts[then] + np.einsum("slim,lm->sli", self.exog[then], inputs)
        return lags.reshape(len(past), -1)

    def predict(self, carry: Floats, moves: Sequence[Move], exog: Floats) -> Iterator[Mixture]:
        columns, regime = self.columns, moves[0].histories[:, 0]
        companions, inflation = self._companions[regime], self._inflation[regime]
        means = self._known_lags(carry, moves[0].histories)
        covariances = np.zeros_like(companions)
        for move, inputs in zip(moves, exog, strict=True):
            means, covariances = move.moments(means, covariances)
            means = np.einsum("sij,sj->si", companions, means)
            covariances = companions @ covariances @ companions.transpose(0, 2, 1)
            covariances[:, :columns, :columns] += self.scales[regime] * inflation[:, None, None]
            centres = (self.intercepts + self.exog @ inputs)[regime] + means[:, :columns]
            if self.ar_form == "intercept":
                means[:, :columns] = centres
            scales = covariances[:, :columns, :columns] / inflation[:, None, None]
            yield Mixture(move.weights, centres, scales, self._freedoms[regime], inflation)

    def take(self, order: Ints) -> Self:
        arrays = {name: getattr(self, name) for name in self.fields if name != "ar_form"}
        return self.replace(**{name: x[order] for name, x in arrays.items() if x is not None})

    def parameters(self) -> dict[str, float]:
        is_mean = not self.exog.size and (self.ar_form == "mean" or not self.lags)
        level = "mean" if is_mean else "intercept"
        scale = "variance" if self.degrees_of_freedom is None else "scale"
        if self.columns == 1:
            found = named(level, self.intercepts[:, 0]) | named("ar", self.ar[:, :, 0, 0])
            found |= named("exog", self.exog[:, 0]) | named(scale, self.scales[:, 0, 0])
        else:
            found = named(level, self.intercepts) | named("ar", self.ar)
            found |= named("exog", self.exog) | named(scale, self.scales)
        if self.degrees_of_freedom is not None:
            found |= named("degrees_of_freedom", self.degrees_of_freedom)
        return found


def _positive_definite(scales: Floats) -> Floats:
    """`scales`, made exactly symmetric."""
    variances = scales.diagonal(axis1=1, axis2=2)
    if variances.min() <= 0:
        raise InputError("scales must be positive: every regime needs some noise in every column")
    if scales.shape[1] == 1:
        return scales
    spreads = np.sqrt(variances)
    correlations = scales / spreads[:, :, None] / spreads[:, None, :]
    if np.abs(correlations - correlations.transpose(0, 2, 1)).max() > 1e-6:
        raise InputError("scales must be symmetric")
    try:
        np.linalg.cholesky(correlations)
    except np.linalg.LinAlgError:
        raise InputError("scales must be positive definite; add a little to the diagonal") from None
    return frozen(np.ascontiguousarray((scales + scales.transpose(0, 2, 1)) / 2))
