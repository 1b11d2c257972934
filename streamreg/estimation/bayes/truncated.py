"""The normal distribution cut to an interval or a box: its moments and draws from it."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from streamreg._compile import kernel
from streamreg._types import Floats

# The inverse Mills ratio is a difference of nearly equal numbers this far out, or in an interval
# this narrow (both in standard deviations). There a fixed Gauss-Legendre rule is exact to rounding.
_FAR = 6.0
_NARROW = 0.1
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(32)
# exp(-40) is below the rounding of a float64.
_NEGLIGIBLE_EXPONENT = 40.0

# Sweeps over a box's coordinates stop when none moves by this many standard deviations.
_SETTLED = 1e-10
_MOST_SWEEPS = 10_000


@kernel
def interval_moments(lower: float, upper: float) -> tuple[float, float, float]:
    """Mean, variance and entropy of a standard normal variable kept within [lower, upper]."""
    sign = 1.0
    if lower + upper < 0.0:
        sign, lower, upper = -1.0, -upper, -lower
    if lower < _FAR and upper - lower > _NARROW:
        root = math.sqrt(0.5)
        mass = math.sqrt(0.5 * math.pi) * (math.erfc(lower * root) - math.erfc(upper * root))
        at_lower = math.exp(-0.5 * lower * lower) / mass
        at_upper = math.exp(-0.5 * upper * upper) / mass
        mean = at_lower - at_upper
        square = 1.0 + lower * at_lower - (upper * at_upper if upper < math.inf else 0.0)
        return sign * mean, square - mean * mean, math.log(mass) + 0.5 * square

    width = min(upper - lower, _NEGLIGIBLE_EXPONENT / max(lower, 1.0))
    mass = first = second = 0.0
    for node in range(len(_NODES)):
        step = 0.5 * width * (_NODES[node] + 1.0)
        density = 0.5 * width * _NODE_WEIGHTS[node] * math.exp(-step * (lower + 0.5 * step))
        mass += density
        first += density * step
        second += density * step * step
    first /= mass
    second /= mass
    entropy = math.log(mass) + lower * first + 0.5 * second
    return sign * (lower + first), second - first * first, entropy


@kernel
def box_moments(
    centre: Floats, precision: Floats, lower: Floats, upper: Floats, mean: Floats, variance: Floats
) -> float:
    """The best product of independent factors for N(centre, precision^-1) cut to a box.

    Each factor is the conditional normal of one coordinate given the means of the others, cut to
    its interval. With one coordinate that is exact. `mean` (r,) holds a first guess; it and
    `variance` (r,) receive the result. Returns the entropy.
    """
    size = len(centre)
    entropy = 0.0
    for _ in range(_MOST_SWEEPS):
        entropy = moved = 0.0
        for i in range(size):
            pull = 0.0
            for j in range(size):
                if j != i:
                    pull += precision[i, j] * (mean[j] - centre[j])
            middle = centre[i] - pull / precision[i, i]
            spread = 1.0 / math.sqrt(precision[i, i])
            shift, share, nats = interval_moments(
                (lower[i] - middle) / spread, (upper[i] - middle) / spread
            )
            moved = max(moved, abs(middle + spread * shift - mean[i]) / spread)
            mean[i] = middle + spread * shift
            variance[i] = share * spread * spread
            entropy += nats + math.log(spread)
        if moved < _SETTLED:
            break
    return entropy


def draw_in_interval(lower: float, upper: float, rng: np.random.Generator) -> float:
    """A standard normal draw within [lower, upper], by inverting the distribution in logs."""
    if lower + upper > 0.0:  # only the left tail's probabilities keep their digits
        return -draw_in_interval(-upper, -lower, rng)
    top = log_ndtr(upper)
    level = top + math.log1p(rng.random() * math.expm1(log_ndtr(lower) - top))
    return min(max(float(ndtri_exp(level)), lower), upper)


def draw_in_box(
    centre: Floats,
    precision: Floats,
    lower: Floats,
    upper: Floats,
    previous: Floats,
    rng: np.random.Generator,
) -> Floats:
    """One Gibbs sweep from `previous` over N(centre, precision^-1) cut to a box."""
    point = previous.copy()
    for i in range(len(point)):
        middle = point[i] - precision[i] @ (point - centre) / precision[i, i]
        spread = 1.0 / math.sqrt(precision[i, i])
        point[i] = middle + spread * draw_in_interval(
            (lower[i] - middle) / spread, (upper[i] - middle) / spread, rng
        )
    return point
