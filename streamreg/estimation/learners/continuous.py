"""The learner of normal and Student-t regressions."""

from functools import cached_property

import numpy as np

from streamreg._types import Bools, Floats
from streamreg.estimation.learners import noise
from streamreg.estimation.learners.base import EmissionLearner
from streamreg.estimation.learners.least_squares import MeanEquations, coefficient_change
from streamreg.estimation.request import Request
from streamreg.estimation.scaling import VECTOR_FLOOR, Scaling, varying
from streamreg.inference.states import histories
from streamreg.models import densities
from streamreg.models.continuous import Continuous
from streamreg.models.transitions import Transition

Work = tuple[Floats, Floats]


def _in_units(emission: Continuous, values: Scaling, inputs: Scaling, slopes: Floats) -> Continuous:
    """An emission of scaled data, with `slopes` for its exog, as one of the data before scaling."""
    unit, centre = values.unit, values.centre
    ar = emission.ar * (unit[:, None] / unit)
    slopes = slopes * (unit[:, None] / inputs.unit)
    intercepts = emission.intercepts * unit - slopes @ inputs.centre + centre
    if emission.ar_form == "intercept":
        intercepts = intercepts - ar.sum(axis=1) @ centre
    scales = emission.scales * np.outer(unit, unit)
    return emission.replace(intercepts=intercepts, scales=scales, ar=ar, exog=slopes, levels=None)


class ContinuousLearner(EmissionLearner[Continuous]):
    """Coefficients are handled as one array (K, 1 + m + p d, d): intercept, exog, then lags."""

    def __init__(self, request: Request) -> None:
        options, (values, exog, _, _) = request.options, request.data
        self._regimes, self._order, self._columns = request.regimes, request.ar, request.columns
        self._form = options.ar_form if request.ar else "intercept"
        self._student = options.family == "student"
        self._own_noise = options.switches("variance")
        own_level, own_exog, own_ar = map(options.switches, ("intercept", "exog", "ar"))
        # Moving an origin would make a shared intercept differ wherever the slope does.
        move_values = own_level or not (own_ar and request.ar) or self._form == "mean"
        move_exog = own_level or not own_exog
        self._values = Scaling.of(values, centred=move_values)
        self._exog = Scaling.of(exog, centred=move_exog)
        self._picker = varying(exog) if move_exog else np.eye(exog.shape[1])
        scaled = self._exog.apply(exog)
        inputs = np.nan_to_num(scaled, posinf=0, neginf=0) @ self._picker.T
        inputs[~np.isfinite(scaled).all(axis=1)] = np.nan
        self.data = request.data._replace(values=self._values.apply(values), exog=inputs)
        self._floor = self._values.inverse().floor
        self._inputs = inputs.shape[1]
        widths = [1, self._inputs, self._order * self._columns]
        self._own = np.repeat([own_level, own_exog, own_ar], widths)
        self._noises = self._regimes if self._own_noise else 1
        own = int(self._own.sum())
        coefficients = (own * (self._regimes - 1) + len(self._own)) * self._columns
        triangle = self._columns * (self._columns + 1) // 2
        self.count = coefficients + self._noises * (triangle + self._student)
        self.fewest_rows = own + self._own_noise * (self._columns + 0.5)

    @cached_property
    def _lagged(self) -> Floats:
        values, exog, _, bounds = self.data
        if not self._order:
            return np.empty((len(values), 0, self._columns + self._inputs))
        carry = np.full((self._order + 1, self._columns + self._inputs), np.inf)
        return densities.lag_rows(values, exog, bounds, carry, np.nanmedian(values, axis=0))

    @cached_property
    def _design(self) -> Floats:
        """The regressors of the intercept form (n, r), with 0 for unknown ones."""
        rows = len(self.data.values)
        lags = self._lagged[:, :, : self._columns].reshape(rows, -1)
        design = np.hstack([np.ones((rows, 1)), self.data.exog, lags])
        return np.where(np.isfinite(design), design, 0.0)

    @cached_property
    def _lagged_inputs(self) -> Floats:
        """(1, exog) at each lag from 0, (n, p + 1, 1 + m)."""
        inputs = np.concatenate([self.data.exog[:, None], self._lagged[:, :, self._columns :]], 1)
        return np.nan_to_num(np.pad(inputs, ((0, 0), (0, 0), (1, 0)), constant_values=1), posinf=0)

    @cached_property
    def _mean_equations(self) -> MeanEquations:
        past = histories(self._regimes, self._order)
        return MeanEquations(self._lagged_inputs, past, self._own[: 1 + self._inputs])

    @cached_property
    def _live_lags(self) -> Floats | None:
        """A basis of the directions in which the lags vary; None if they do in all.

        Where they do not, as between duplicated columns, the mean form could pair a tiny
        difference of means with a huge coefficient, and gain for ever.
        """
        values = self.data.values[np.isfinite(self.data.values).all(axis=1)]
        if self._columns == 1 or len(values) <= self._columns:
            return None
        variances, directions = np.linalg.eigh(np.cov(values.T))
        live = directions[:, variances > VECTOR_FLOOR]
        if live.shape[1] in (0, self._columns):
            return None
        return np.kron(np.eye(self._order), live).astype(np.float64)

    @cached_property
    def _blank(self) -> Continuous:
        coefficients = np.zeros((self._regimes, len(self._own), self._columns))
        return self._build(coefficients, np.eye(self._columns)[None], None)

    @cached_property
    def _sizes(self) -> Floats:
        """How many entries of each row give evidence."""
        known = np.isfinite(self._blank.residuals(self.data, self._lagged)[:, 0])
        sizes: Floats = known.sum(axis=1, dtype=np.float64)
        return sizes

    def _coefficients(self, emission: Continuous) -> Floats:
        lags = emission.ar.transpose(0, 1, 3, 2).reshape(self._regimes, -1, self._columns)
        return np.hstack([emission.intercepts[:, None], emission.exog.transpose(0, 2, 1), lags])

    def _build(self, coefficients: Floats, scales: Floats, freedoms: Floats | None) -> Continuous:
        regimes, columns, split = self._regimes, self._columns, 1 + self._inputs
        copies = regimes // len(scales)
        ar = coefficients[:, split:].reshape(regimes, self._order, columns, columns)
        return Continuous(
            coefficients[:, 0],
            noise.above_floor(scales, self._floor).repeat(copies, axis=0),
            ar.transpose(0, 1, 3, 2) if self._order else None,
            coefficients[:, 1:split].transpose(0, 2, 1) if self._inputs else None,
            None if freedoms is None else freedoms.repeat(regimes // len(freedoms)),
            self._form,
        )

    @cached_property
    def _triangle(self) -> tuple[Bools, Bools]:
        """Masks of the diagonal and of what lies below it."""
        return np.eye(self._columns, dtype=bool), np.tri(self._columns, k=-1, dtype=bool)

    def pack(self, part: Continuous) -> Floats:
        coefficients, (diagonal, below) = self._coefficients(part), self._triangle
        scales = part.scales if self._own_noise else part.scales.mean(axis=0, keepdims=True)
        factors = np.linalg.cholesky(scales)
        pieces = [coefficients[:, self._own], coefficients[:, ~self._own].mean(axis=0)]
        pieces += [np.log(factors[:, diagonal]), factors[:, below]]
        if part.degrees_of_freedom is not None:
            pieces.append(np.log(part.degrees_of_freedom[: self._noises]))
        return np.concatenate(pieces, axis=None)

    def unpack(self, vector: Floats) -> Continuous:
        regimes, columns, noises = self._regimes, self._columns, self._noises
        (diagonal, below), own = self._triangle, int(self._own.sum())
        sizes = [regimes * own * columns, (len(self._own) - own) * columns]
        sizes += [noises * columns, noises * columns * (columns - 1) // 2]
        switching, shared, logs, rest, tails = np.split(vector, np.cumsum(sizes))
        coefficients = np.empty((regimes, len(self._own), columns))
        coefficients[:, self._own] = switching.reshape(regimes, own, columns)
        coefficients[:, ~self._own] = shared.reshape(-1, columns)
        factors = np.zeros((noises, columns, columns))
        factors[:, diagonal] = np.exp(np.minimum(logs, 50)).reshape(noises, columns)
        factors[:, below] = rest.reshape(noises, -1)
        tails = np.exp(np.clip(tails, np.log(noise.MIN_FREEDOM), np.log(noise.MAX_FREEDOM)))
        scales = factors @ factors.transpose(0, 2, 1)
        return self._build(coefficients, scales, tails if self._student else None)

    def restore(self, part: Continuous) -> Continuous:
        return _in_units(part, self._values, self._exog, part.exog @ self._picker)

    def adopt(self, part: object) -> Continuous | None:
        wanted = (self._regimes, self._order, self._form, self._picker.shape[1])
        if not isinstance(part, Continuous):
            return None
        if (part.regimes, part.lags, part.ar_form, part.exog_columns) != wanted:
            return None
        scaled = _in_units(part, self._values.inverse(), self._exog.inverse(), part.exog)
        scaled = scaled.replace(
            exog=scaled.exog @ self._picker.T, degrees_of_freedom=self._first_tails(part)
        )
        return self.unpack(self.pack(scaled))

    def _first_tails(self, emission: Continuous) -> Floats | None:
        if not self._student:
            return None
        given = emission.degrees_of_freedom
        return np.full(self._regimes, noise.FIRST_FREEDOM) if given is None else given

    def signals(self) -> list[Floats]:
        values, design = np.nan_to_num(self.data.values), self._design
        used = (self._sizes > 0).astype(np.float64)
        every = np.ones(design.shape[1], dtype=bool)
        fitted = coefficient_change(design[None], values[None], used[None], np.empty(0), every)
        errors = (values - design @ fitted[0]) * used[:, None]
        centred = values - values.mean(axis=0)
        axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
        main = errors @ axes[:, 0]
        found = [centred @ axes[:, 0], np.sqrt((errors**2).sum(axis=1))]
        if self._columns > 1:
            second = errors @ axes[:, 1]
            found += [centred @ axes[:, 1], main**2 - second**2, main * second]
        if design.shape[1] > 1:
            # A residual that moves with a regressor hints that its coefficient has changed.
            found += [main, main * (design[:, 1] - design[:, 1].mean())]
        return found

    def from_weights(self, weights: Floats) -> Continuous:
        joint = weights
        for lag in range(1, self._blank.memory + 1):
            joint = (joint[:, :, None] * np.roll(weights, lag, axis=0)[:, None]).reshape(
                len(weights), -1
            )
        errors = self._blank.residuals(self.data, self._lagged)
        first = self.update(self._blank, joint, (errors, np.empty(0)))
        scales = noise.above_floor(noise.steady(first.scales, weights.sum(axis=0)), self._floor)
        return first.replace(scales=scales, degrees_of_freedom=self._first_tails(first))

    def evaluate(self, emission: Continuous, transition: Transition) -> tuple[Floats, Work]:
        errors = emission.residuals(self.data, self._lagged)
        logs, distances = emission.score(errors)
        return logs, (errors, distances)

    def _by_regime(self, table: Floats) -> Floats:
        """(n, H, ...) as a new array (K, H / K * n, ...)."""
        return table.swapaxes(0, 1).copy().reshape(self._regimes, -1, *table.shape[2:])

    def _weigh_tails(
        self, freedoms: Floats, weights: Floats, distances: Floats
    ) -> tuple[Floats, Floats]:
        """Better degrees of freedom, and the weights with far rows discounted accordingly."""
        sizes = np.tile(self._sizes, weights.size // len(self._sizes))
        groups = [table.reshape(self._noises, -1) for table in (distances, weights, sizes)]
        improved = [noise.improve_freedom(*each) for each in zip(freedoms, *groups, strict=False)]
        tails = np.array(improved)[:, None]
        discounts = (tails + groups[2]) / (tails + groups[0])
        return tails[:, 0], weights * discounts.reshape(weights.shape)

    def _update_mean_form(
        self, emission: Continuous, errors: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """The means given the AR terms, then the AR terms given the means; and the new errors."""
        regimes, columns, split = self._regimes, self._columns, 1 + self._inputs
        coefficients, rows = self._coefficients(emission), len(self._lagged)
        change = self._mean_equations.change(
            errors.reshape(regimes, -1, rows, columns),
            weights.reshape(regimes, -1, rows),
            emission.ar,
            emission.scales,
        )
        coefficients[:, :split] += change
        past, lags = histories(regimes, self._order), np.arange(self._order + 1)
        inputs = self._lagged_inputs.transpose(1, 0, 2)

        def at_each_lag(table: Floats) -> Floats:
            means = (inputs @ table[:, None])[past, lags].transpose(0, 2, 1, 3)
            return means.reshape(regimes, -1, len(lags) * columns)

        moved = at_each_lag(change)
        errors = errors - moved[:, :, :columns] + moved[:, :, columns:] @ coefficients[:, split:]
        observed = np.tile(self._design[:, split:], (len(past) // regimes, 1))
        design = observed - at_each_lag(coefficients[:, :split])[:, :, columns:]
        if (live := self._live_lags) is None:
            change = coefficient_change(design, errors, weights, emission.scales, self._own[split:])
        else:
            own = np.full(live.shape[1], self._own[-1])
            change = live @ coefficient_change(design @ live, errors, weights, emission.scales, own)
        coefficients[:, split:] += change
        return coefficients, errors - design @ change

    def update(self, emission: Continuous, weights: Floats, work: Work) -> Continuous:
        weights = self._by_regime(weights * (self._sizes > 0)[:, None])
        errors, scales, freedoms = self._by_regime(work[0]), emission.scales, None
        discounted = weights
        if emission.degrees_of_freedom is not None:
            distances = self._by_regime(np.minimum(work[1], 1e300))
            freedoms, discounted = self._weigh_tails(
                emission.degrees_of_freedom, weights, distances
            )
        squares = np.zeros(scales.shape)
        if self._sizes.min() < self._columns:
            for regime, precision in enumerate(np.linalg.inv(scales)):
                squares[regime] = noise.complete(errors[regime], weights[regime], precision)
        if self._form == "mean":
            coefficients, errors = self._update_mean_form(emission, errors, discounted)
        else:
            change = coefficient_change(self._design[None], errors, discounted, scales, self._own)
            coefficients = self._coefficients(emission) + change
            errors -= self._design @ change
        squares += (errors.transpose(0, 2, 1) * discounted[:, None]) @ errors
        totals = weights.sum(axis=1)[:, None, None]
        if self._own_noise:
            # An empty regime keeps its scale.
            scales = (squares + 1e-100 * scales) / (totals + 1e-100)
        else:
            scales = squares.sum(axis=0, keepdims=True) / totals.sum()
        return self._build(coefficients, scales, freedoms)
