"""Which of the regimes found without restrictions each restriction is about.

The bound cannot settle that. Pulling a volatile regime's mean across zero costs little, so the
bound would name it the bear even where its mean is clearly the higher of the two. So restrictions
go to the regimes that are nearest to meeting them, and the bound only breaks statistical ties.
"""

from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamreg._types import Floats, Ints
from streamreg.estimation.bayes.conjugate import Regression
from streamreg.estimation.variational.regression import RegimePosterior

# Two ways to name the regimes tie when a one-sided test at 5% cannot tell which is nearer.
_TIE = 1.645


def _misses(regression: Regression, regimes: list[RegimePosterior]) -> tuple[Floats, Floats]:
    """How far each regime (column) is from each label's (row) restrictions, and the variance."""
    at, size = regression.design.intercept, len(regimes)
    misses, variances = np.zeros((size, size)), np.zeros((size, size))
    for k, regime in enumerate(regimes):
        covariance = regime.covariance() * regime.uncertainty[at, at] / regression.design.columns
        for label, (weights, lower, upper) in regression.boxes.items():
            values = weights @ regime.normal.coefficients[at]
            outside = np.clip(values, lower, upper) - values
            direction = np.sign(outside) @ weights
            misses[label, k] = np.abs(outside).sum()
            variances[label, k] = direction @ covariance @ direction
    return misses, variances


def namings(regression: Regression, regimes: list[RegimePosterior], usual: Ints) -> list[Ints]:
    """Orders of `regimes` to try under the restrictions. Where those allow, it is `usual`."""
    misses, variances = _misses(regression, [regimes[k] for k in usual])
    labels = np.arange(len(regimes))
    nudge = 1e-12 * np.subtract.outer(labels, labels) ** 2
    best = linear_sum_assignment(misses + nudge)[1]
    orders = [best]
    for first, second in combinations(labels, 2) if misses[labels, best].any() else ():
        pair, now, swapped = [first, second], best[[first, second]], best[[second, first]]
        further = misses[pair, swapped].sum() - misses[pair, now].sum()
        error = np.sqrt(variances[pair, swapped].sum() + variances[pair, now].sum())
        if 0 < further < _TIE * error:
            orders.append(best.copy())
            orders[-1][pair] = swapped
    return [usual[order] for order in orders]
