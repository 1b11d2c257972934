"""Single steps of the two filters, for kernels that keep their own state."""

from streamreg._compile import kernel
from streamreg._types import Floats

# Keeps the odds finite when the likelihood ratio overflows.
MAX_ODDS = 1e300


@kernel(forceinline=True)
def odds_step(odds: float, ratio: float, p00: float, p01: float, p10: float, p11: float) -> float:
    """The next predicted odds of regime 1, from the present ones and the likelihood ratio f1 / f0.

    With the filtered odds u = odds * ratio, they are (p11 u + p01) / (p10 u + p00).
    """
    filtered = odds * ratio
    filtered = filtered if filtered < MAX_ODDS else MAX_ODDS
    return (p11 * filtered + p01) / (p10 * filtered + p00)


@kernel(forceinline=True)
def hamilton_step(
    probabilities: Floats, matrix: Floats, likelihoods: Floats, scratch: Floats
) -> float:
    """Move the filtered `probabilities` (K,) on by one observation, and return its likelihood.

    new[j] is proportional to likelihoods[j] * sum_i probabilities[i] * matrix[i, j]. The other
    arrays may be larger than K. If the likelihood is 0 or NaN, the step has no evidence.
    """
    regimes = len(probabilities)
    total = 0.0
    for j in range(regimes):
        predicted = 0.0
        for i in range(regimes):
            predicted += probabilities[i] * matrix[i, j]
        scratch[j] = predicted
        total += predicted * likelihoods[j]
    for j in range(regimes):
        probabilities[j] = scratch[j] * likelihoods[j] / total if total > 0.0 else scratch[j]
    return total
