"""A switching regression laid out for BLAS: one standardised row [regressors, values] a step."""

from typing import NamedTuple

import numpy as np

from streamreg._types import Bools, Floats, Ints

# A column's scale and its noise are measured after clipping at a multiple of its central range, so
# that a few wild values do not set the prior. Normal data are never clipped.
_TAIL_SHARE = 0.02
_CLIP_RANGES = 1.0
# A missingness pattern with more work than this (rows times missing values squared) is solved once
# for all its rows. Rarer ones are batched, which saves the calls.
_OWN_BATCH = 2_000
# The spread given to a constant column, as a share of its value: about a float32's resolution.
FLAT_SPREAD = 1e-7


class Gap(NamedTuple):
    """Rows that lack the same number of values."""

    rows: Ints  # (g,)
    columns: Ints  # (g, missing); or (1, missing) if all lack the same ones


class Design(NamedTuple):
    """values[t] ~ regressors[t] @ coefficients[regime], with the intercept as a regressor."""

    rows: Floats  # (n, regressors + columns); a missing value is 0, a row without evidence all 0
    observed: Ints  # (n,) the number of values in each row
    gaps: list[Gap]
    shared: int  # the regressors with the same coefficients in every regime, which come first
    order: Ints  # the place of each regressor in [intercept, the caller's regressors]
    centre: Floats  # (regressors + columns,) what was subtracted
    scale: Floats  # (regressors + columns,) what it was then divided by
    noise: Floats  # (columns, columns) a guess at the covariance within a regime
    jitter: Floats  # (columns,) a variance that every value is taken to carry; see `lay_out`
    scratch: Floats  # like `rows`; fresh memory for each pass costs as much as the pass itself

    @property
    def regressors(self) -> int:
        return len(self.order)

    @property
    def columns(self) -> int:
        return len(self.noise)

    @property
    def intercept(self) -> int:
        return int(self.order.argmin())

    def log_jacobian(self) -> float:
        """What turns a log density of all standardised values into one of the values."""
        log_scale = np.log(self.scale[self.regressors :])
        total = np.count_nonzero(self.observed) * log_scale.sum()
        for rows, columns in self.gaps:
            total -= log_scale[columns].sum() * len(rows) / len(columns)
        return -float(total)

    def restore_coefficients(self, coefficients: Floats) -> Floats:
        """(..., regressors, columns) in the caller's units and order."""
        split = self.regressors
        restored = coefficients * self.scale[split:] / self.scale[:split, None]
        restored[..., self.intercept, :] += self.centre[split:] - self.centre[:split] @ restored
        return np.asarray(restored[..., np.argsort(self.order), :])

    def restore_covariances(self, covariances: Floats) -> Floats:
        scale = self.scale[self.regressors :]
        return np.asarray(covariances * np.outer(scale, scale))


def _clipped(values: Floats) -> Floats:
    ordered = np.sort(values, axis=0)  # missing values sort last
    last = np.maximum(len(values) - np.isnan(values).sum(axis=0) - 1, 0)
    tail, each = np.ceil(_TAIL_SHARE * last).astype(np.int64), np.arange(values.shape[1])
    low, high = ordered[tail, each], ordered[last - tail, each]
    reach = np.where(high > low, _CLIP_RANGES * (high - low), np.inf)
    return np.asarray(np.clip(values, low - reach, high + reach))


def _mean(values: Floats) -> Floats:
    """Of each column's observed values; 0 if it has none."""
    mean: Floats = values.mean(axis=0)
    if not np.isnan(mean).any():
        return mean
    seen = ~np.isnan(values)
    return np.asarray(values.sum(axis=0, where=seen) / np.maximum(seen.sum(axis=0), 1))


def _noise(standardised: Floats) -> Floats:
    """Half the covariance of the steps between neighbours, shrunk to its diagonal as far as it
    takes to be well conditioned, also with more columns than rows."""
    rows, columns = standardised.shape
    if rows < 2:
        return np.eye(columns)
    steps = _clipped(np.diff(standardised, axis=0))
    variances = 0.5 * _mean(steps**2)
    steps[np.isnan(steps)] = 0.0
    products = steps.T @ steps
    lengths = np.sqrt(np.maximum(np.diag(products), 1e-300))
    # Sums of squares of unit size lose this much to rounding, and the prior must outweigh it.
    least = max(rows * 1e-14, 1e-12)
    shrinkage = min(max((columns / rows) ** 2, 1e-6), 1.0)
    correlation = (1.0 - shrinkage) * products / np.outer(lengths, lengths)
    np.fill_diagonal(correlation, 1.0)
    spreads = np.sqrt(np.where(variances > 0, variances, 1.0))
    return np.asarray(correlation * np.outer(spreads, spreads) + least * np.eye(columns))


def _gaps(missing: Bools) -> list[Gap]:
    counts = missing.sum(axis=1)
    gaps = []
    for count in np.unique(counts[(counts > 0) & (counts < missing.shape[1])]):
        rows = np.flatnonzero(counts == count)
        columns = np.nonzero(missing[rows])[1].reshape(len(rows), count)
        patterns, which, sizes = np.unique(columns, axis=0, return_inverse=True, return_counts=True)
        large = sizes * count**2 > _OWN_BATCH
        gaps += [Gap(rows[which == i], patterns[i : i + 1]) for i in np.flatnonzero(large)]
        if (rest := ~large[which]).any():
            gaps.append(Gap(rows[rest], columns[rest]))
    return gaps


def lay_out(
    values: Floats, regressors: Floats, switches: Bools, jitter: Floats, keep_origin: bool
) -> Design:
    """`values` (n, d) has NaN where missing; a row with a missing regressor (n, r) is no evidence.

    `switches` (1 + r,) says which coefficients differ by regime, the intercept first. With
    `keep_origin` the regressors are not centred, so the intercept keeps its meaning.

    Values that are rounded or stuck let a regime shrink onto one of them, and gain without end. So
    each is scored by its expected log density under noise of the variance `jitter` (d,).
    """
    missing = np.isnan(values) | np.isnan(regressors).any(axis=1, keepdims=True)
    order = np.argsort(switches, kind="stable")
    split = len(order)
    rows = np.empty((len(values), split + values.shape[1]))
    rows[:, :split] = np.column_stack([np.ones(len(values)), regressors])[:, order]
    rows[:, split:] = values

    tame = _clipped(rows)
    centre = _mean(tame)
    # Centring a switching regressor would make a shared intercept switch too.
    centre[:split] *= (order > 0) & (switches[0] | ~switches[order]) & (not keep_origin)
    tame -= centre
    largest = np.maximum(np.fmax.reduce(np.abs(tame), axis=0, initial=0.0), 1e-300)
    scale = largest * np.sqrt(_mean((tame / largest) ** 2))
    flat = scale <= np.maximum(4 * np.finfo(np.float64).eps * np.abs(centre), 1e-300)
    scale[flat] = FLAT_SPREAD * np.where(centre[flat] == 0, 1.0, np.abs(centre[flat]))
    rows -= centre
    rows /= scale

    observed = values.shape[1] - missing.sum(axis=1)
    noise = _noise(tame[observed > 0, split:] / scale[split:])
    rows[:, split:][missing] = 0.0
    rows[observed == 0] = 0.0
    jitter = jitter / scale[split:] ** 2
    shared = int(np.count_nonzero(~switches))
    return Design(
        rows,
        observed,
        _gaps(missing),
        shared,
        order,
        centre,
        scale,
        noise,
        jitter,
        np.empty_like(rows),
    )
