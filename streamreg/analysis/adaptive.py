"""Habibi's change indicator: a change is a step of an adaptive mean that exceeds a threshold."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from streamreg._compile import kernel
from streamreg._types import Bools, Floats
from streamreg.analysis._checks import numbers, positive
from streamreg.errors import InputError


class ChangeIndicator(NamedTuple):
    """An adaptive mean and the observations that moved it far."""

    means: Floats  # (n,) after each observation; NaN before the first
    rates: Floats  # (n,) the weight that each observation was given; 0 if missing
    changed: Bools  # (n,)


@kernel
def _track(values: Floats, rate: float, means: Floats, rates: Floats) -> None:
    """mean += rate * (value - mean), at a fixed `rate`, or at 1 / observations seen if it is 0."""
    mean = 0.0
    seen = 0
    for k in range(len(values)):
        if math.isfinite(values[k]):
            seen += 1
            rates[k] = 1.0 if seen == 1 else rate if rate > 0.0 else 1.0 / seen
            mean += rates[k] * (values[k] - mean)
        means[k] = mean if seen else math.nan


def change_indicator(
    values: ArrayLike, threshold: float, rate: float | None = None
) -> ChangeIndicator:
    """Flag each observation that moves the adaptive mean by `threshold` or more.

    `rate` is the weight of a new observation. Without it the mean is the running average.
    """
    positive("threshold", threshold)
    if rate is not None and not 0 < rate <= 1:
        raise InputError(f"rate must be above 0 and at most 1, not {rate!r}")
    series = numbers("values", values, 1)
    means, rates = np.empty_like(series), np.zeros_like(series)
    _track(series, float(rate or 0.0), means, rates)
    return ChangeIndicator(means, rates, np.abs(np.diff(means, prepend=np.nan)) >= threshold)


def change_probability(
    mean: ArrayLike, level: ArrayLike, spread: float, threshold: float, rate: ArrayLike
) -> Floats:
    """The chance that the next observation is flagged, if it is normal around `level`.

    `mean` is the adaptive mean so far. With `level` equal to it this is the false-alarm rate.
    """
    positive("spread", spread)
    positive("threshold", threshold)
    rates = numbers("rate", rate, finite=True)
    if ((rates < 0) | (rates > 1)).any():
        raise InputError("rate must lie between 0 and 1")
    gap = (numbers("mean", mean) - numbers("level", level)) / spread
    with np.errstate(divide="ignore"):
        reach = threshold / (spread * rates)
    return np.asarray(ndtr(gap - reach) + ndtr(-gap - reach))
