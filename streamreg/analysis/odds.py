"""Habibi's views of the two-regime odds filter.

The filter carries the predicted odds of regime 1. With u the previous odds times the likelihood
ratio of the new observation, the next odds are (p11 u + p01) / (p10 u + p00).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamreg._compile import kernel
from streamreg._types import Floats, Ints
from streamreg.analysis._checks import numbers, whole
from streamreg.errors import InputError
from streamreg.models import Model

# Beyond this a log ratio changes nothing in a float64, and sums of such ratios stay exact enough.
_LARGEST_LOG_RATIO = 700.0


class Sensitivities(NamedTuple):
    """The derivatives of the next predicted odds with respect to each input."""

    odds: Floats
    ratio: Floats
    p11: Floats
    p00: Floats


class SignRule(NamedTuple):
    """Regimes read from the sign of the log likelihood ratio."""

    score: Floats  # (n,) the trailing mean of the log ratio
    regimes: Ints  # (n,)
    transition_matrix: Floats  # (2, 2); the row of a regime that was never entered is NaN
    share: Floats  # (n,) the share of time in regime 1 so far


def _two_regimes(transition_matrix: ArrayLike) -> Floats:
    matrix = numbers("transition_matrix", transition_matrix, 2, finite=True)
    if matrix.shape != (2, 2) or (matrix < 0).any() or not np.allclose(matrix.sum(axis=1), 1.0):
        raise InputError(
            "transition_matrix must be 2 by 2, with rows of probabilities summing to 1"
        )
    return matrix


def _evidence(log_ratios: ArrayLike) -> Floats:
    """A missing observation is a step with no evidence."""
    values = np.nan_to_num(numbers("log_ratios", log_ratios, 1), nan=0.0)
    return np.clip(values, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)


def log_likelihood_ratios(model: Model, values: Any, exog: Any = None) -> Floats:
    """log f1 - log f0 for each row under a two-regime model; 0 where a row gives no evidence."""
    if model.regimes != 2 or model.emission.memory or model.transition_exog_columns:
        raise InputError(
            "a likelihood ratio needs two regimes, no transition_exog, and ar_form='intercept' if "
            "there are lags"
        )
    data = model.read(values, exog)
    logs = model.emission.log_densities(data, model.emission.new_carry(), model.transition)
    with np.errstate(invalid="ignore"):  # a symbol that neither regime emits
        return np.where(logs[:, 1] == logs[:, 0], 0.0, logs[:, 1] - logs[:, 0])


def sensitivities(odds: ArrayLike, ratio: ArrayLike, transition_matrix: ArrayLike) -> Sensitivities:
    """How the next odds respond to the previous `odds`, the likelihood `ratio`, p11 and p00.

    `odds` and `ratio` broadcast. A change in p11 or p00 is taken from the other entry of its row.
    """
    (p00, p01), (p10, p11) = _two_regimes(transition_matrix)
    odds, ratio = numbers("odds", odds, finite=True), numbers("ratio", ratio, finite=True)
    if (odds < 0).any() or (ratio < 0).any():
        raise InputError("odds and ratio cannot be negative; pass them, not their logarithms")
    filtered = odds * ratio
    inverse = 1.0 / (p10 * filtered + p00)
    determinant = p00 * p11 - p01 * p10
    both = (1.0 + filtered) * inverse
    return Sensitivities(
        odds=determinant * ratio * inverse**2,
        ratio=determinant * odds * inverse**2,
        p11=filtered * inverse * both,
        p00=-inverse * both,
    )


@kernel
def _accumulate(slopes: Floats, offsets: Floats, value: float) -> None:
    """offsets[k] becomes slopes[k] * offsets[k - 1] + offsets[k], starting from `value`."""
    for k in range(len(slopes)):
        value = slopes[k] * value + offsets[k]
        offsets[k] = value


def linearised_logit(
    log_ratios: ArrayLike, transition_matrix: ArrayLike, start: float = 0.0
) -> Floats:
    """The predicted logit of regime 1 after each observation, to first order around even odds.

    It is linear in the previous logit, which makes it easy to study, but unlike the exact logit it
    is not bounded, and it classifies worse. Use `Model.filter` to decide anything.
    """
    (p00, p01), (p10, p11) = _two_regimes(transition_matrix)
    ratio = np.exp(_evidence(log_ratios))
    upper, lower = p11 * ratio + p01, p10 * ratio + p00
    logits: Floats = np.log(upper) - np.log(lower)
    _accumulate(p11 * ratio / upper - p10 * ratio / lower, logits, float(start))
    return logits


def sign_rule(log_ratios: ArrayLike, window: int = 1) -> SignRule:
    """Regime 1 wherever the mean of the last `window` log ratios is positive.

    With no evidence either way the regime stays as it was. A transition probability is the number
    of such moves over the time spent in the regime left.
    """
    whole("window", window, 1)
    evidence = _evidence(log_ratios)
    steps = np.arange(1, len(evidence) + 1)
    totals = np.concatenate([[0.0], np.cumsum(evidence)])
    score = (totals[1:] - totals[np.maximum(steps - window, 0)]) / np.minimum(steps, window)
    last_decided = np.maximum.accumulate(np.where(score != 0, steps - 1, 0))
    regimes = (score[last_decided] > 0).astype(np.int64)
    moves = np.bincount(2 * regimes[:-1] + regimes[1:], minlength=4).reshape(2, 2)
    with np.errstate(invalid="ignore"):
        matrix = moves / moves.sum(axis=1, keepdims=True)
    return SignRule(score, regimes, matrix, np.cumsum(regimes) / steps)
