"""Portfolio weights from a forecast, and the worth of one strategy against another."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_solve

from streamreg._frames.matching import by_index
from streamreg._types import Floats
from streamreg.analysis._checks import cholesky, numbers, same_shape
from streamreg.errors import InputError


def minimum_variance_weights(covariance: ArrayLike) -> Floats:
    """The weights that sum to one and have the least variance. Short positions are allowed."""
    factor = cholesky("covariance", covariance)
    direction: Floats = cho_solve((factor, True), np.ones(len(factor)))
    return direction / float(direction.sum())


def maximum_sharpe_weights(
    mean: ArrayLike, covariance: ArrayLike, risk_free: float = 0.0
) -> Floats:
    """The weights with the highest ratio of excess mean to standard deviation.

    They sum to one where such a portfolio exists. When the minimum-variance portfolio is expected
    to earn less than `risk_free`, as in a bear market, none does, and the textbook formula gives
    the *lowest* ratio. The weights then sum to minus one: the best portfolio is sold short and the
    proceeds earn the risk-free rate. With no net position to scale by, they are all zero.
    """
    factor = cholesky("covariance", covariance)
    ordered = by_index("mean", mean, covariance)
    excess = np.atleast_1d(numbers("mean", ordered, 0, 1, finite=True)) - risk_free
    same_shape(mean=excess, covariance=factor[0])
    direction: Floats = cho_solve((factor, True), excess)
    net = abs(float(direction.sum()))
    return direction / net if net else np.zeros_like(direction)


def sharpe_ratio(returns: ArrayLike, risk_free: ArrayLike = 0.0) -> float:
    """Mean excess return over its standard deviation, per period. NaN if it does not vary."""
    series = numbers("returns", returns, 1, finite=True)
    excess = series - per_period("risk_free", risk_free, returns, len(series))
    spread = excess.std(ddof=1) if len(excess) > 1 and np.ptp(excess) else math.nan
    return float(excess.sum() / max(len(excess), 1) / spread)


def per_period(name: str, rate: ArrayLike, returns: Any, periods: int) -> Floats:
    """One number, or one for each period, as an array of the latter."""
    rates = numbers(name, by_index(name, rate, returns), 0, 1, finite=True)
    if rates.ndim and len(rates) != periods:
        raise InputError(f"{name} has {len(rates)} rows; give one number or {periods}")
    return np.broadcast_to(rates, periods)


def performance_fee(returns: ArrayLike, benchmark: ArrayLike, risk_aversion: float = 2.0) -> float:
    """What an investor would pay each period to have `returns` in place of `benchmark`.

    Returns are fractions. The fee equates the two sums of the quadratic utility
    (1 + r) - g / (2 (1 + g)) (1 + r)^2. It is NaN if no fee can, which happens when `returns` vary
    so much that no subsidy makes up for it.
    """
    if not 0 <= risk_aversion < math.inf:
        raise InputError(f"risk_aversion must be 0 or more, not {risk_aversion!r}")
    ours = 1.0 + numbers("returns", returns, 1, finite=True)
    theirs = 1.0 + numbers("benchmark", by_index("benchmark", benchmark, returns), 1, finite=True)
    same_shape(returns=ours, benchmark=theirs)
    if len(ours) == 0:
        raise InputError("returns is empty; a fee needs at least one period")
    curvature = risk_aversion / (2.0 * (1.0 + risk_aversion))
    gain = np.mean(ours - curvature * ours**2) - np.mean(theirs - curvature * theirs**2)
    slope = 1.0 - 2.0 * curvature * ours.mean()
    if slope <= 0:
        raise InputError(
            f"the mean return is {ours.mean() - 1:.3g}, where quadratic utility falls with wealth; "
            "give returns as fractions, not percentages"
        )
    # The root of curvature fee^2 + slope fee = gain that is near zero, without cancellation.
    discriminant = slope**2 + 4.0 * curvature * gain
    return float(2.0 * gain / (slope + math.sqrt(discriminant))) if discriminant >= 0 else math.nan
