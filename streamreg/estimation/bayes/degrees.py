"""Vu's three ways to get the degrees of freedom of a Student t, for VI and for the sampler.

A Student t is a normal whose precision is multiplied by tau ~ Gamma(dof / 2, dof / 2). Stepping
back and forth between tau and the degrees of freedom is slow, and stops near wherever it began. So
every objective here has tau integrated out.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, zeta

from streamreg._types import Floats, Ints
from streamreg.estimation.bayes.checks import DofMethod
from streamreg.estimation.priors import Prior

# Above 2 the variance exists; at the upper end the density is normal to three digits.
LEAST_DOF = 2.05
MOST_DOF = 500.0
# The mode of the default prior.
FIRST_DOF = 10.0

# A Newton step in a logarithm is cut to this length, and halved this often before it is given up.
LONGEST_STEP = 1.0
HALVINGS = 4
_METROPOLIS_STEPS = 2


class Residuals(NamedTuple):
    """What the degrees of freedom of one regime depend on."""

    distances: Floats  # (n,) squared Mahalanobis distances
    observed: Ints  # (n,) the number of values in each row
    weights: Floats  # (n,) zero for a row with no value
    counts: Floats  # the total weight of the rows with 0, 1, 2, ... values

    @classmethod
    def of(cls, distances: Floats, observed: Ints, weights: Floats) -> "Residuals":
        return cls(distances, observed, weights, np.bincount(observed, weights).astype(np.float64))

    def stretched(self, stretch: float) -> "Residuals":
        """Under a scale matrix that is `stretch` times as large."""
        return self._replace(distances=self.distances / stretch)


class Dof(NamedTuple):
    """A Gamma distribution over the degrees of freedom; with an infinite shape, one value."""

    mean: float
    shape: float = math.inf

    def log_density_loss(self) -> float:
        """How far E[z log z - log Gamma(z)], for z = dof / 2, lies below its value at the mean.

        Stirling's series leaves z + log(z) / 2 - R(z). Since z R(z) rises and is concave, E[R] is
        at most R(mean) shape / (shape - 1). Using that keeps the bound a bound, in closed form.
        """
        if self.shape == math.inf:
            return 0.0
        half = 0.5 * self.mean
        stirling = (half - 0.5) * math.log(half) - half + 0.5 * math.log(2.0 * math.pi)
        remainder = math.lgamma(half) - stirling
        log_gap = math.log(self.shape) - float(digamma(self.shape))
        return 0.5 * log_gap + remainder / (self.shape - 1.0)

    def divergence(self, prior: Prior) -> float:
        """KL from the prior; for one value, minus its log prior density."""
        log_mean, entropy = math.log(self.mean), 0.0
        if self.shape < math.inf:
            shape, psi = self.shape, float(digamma(self.shape))
            entropy = shape + log_mean - math.log(shape) + math.lgamma(shape) + (1 - shape) * psi
            log_mean += psi - math.log(shape)
        constant = prior.dof_shape * math.log(prior.dof_rate) - math.lgamma(prior.dof_shape)
        return prior.dof_rate * self.mean - (prior.dof_shape - 1) * log_mean - constant - entropy


def _log_constants(dof: float, widest: int) -> Floats:
    """The Student t's log constant over the normal's, for rows with 0 to `widest` values."""
    half = 0.5 * np.arange(widest + 1)
    return np.asarray(
        gammaln(0.5 * dof + half) - math.lgamma(0.5 * dof) - half * math.log(0.5 * dof)
    )


def log_kernel(dof: Dof, distances: Floats, observed: Ints) -> Floats:
    """What takes the place of -distance / 2 in the normal log density."""
    constants = _log_constants(dof.mean, int(observed.max(initial=0))) - dof.log_density_loss()
    kernel: Floats = -0.5 * (dof.mean + observed) * np.log1p(distances / dof.mean)
    return kernel + constants[observed]


def objective(dof: Dof, residuals: Residuals, prior: Prior) -> float:
    """The terms of the bound, or of the log posterior, that depend on the degrees of freedom."""
    fit = residuals.weights @ log_kernel(dof, residuals.distances, residuals.observed)
    return float(fit) - dof.divergence(prior)


def _limit(dof: float) -> float:
    return min(max(dof, LEAST_DOF), MOST_DOF)


def _newton_step(dof: float, residuals: Residuals, prior: Prior) -> float:
    """Towards the maximum of `objective`, in log dof."""
    distances, observed, weights, counts = residuals
    halves = 0.5 * (dof + np.arange(len(counts)))
    inverse = 1.0 / (dof + distances)
    excess = (distances - observed) * inverse
    psi, psi_slope = digamma(halves), zeta(2.0, halves)
    slope = 0.5 * (counts @ (psi - psi[0]) + weights @ (excess - np.log1p(distances / dof)))
    curvature = 0.25 * counts @ (psi_slope - psi_slope[0])
    curvature += 0.5 * weights @ ((distances / dof - excess) * inverse)
    first = dof * (slope - prior.dof_rate) + prior.dof_shape
    second = dof * dof * curvature + dof * (slope - prior.dof_rate)
    step = -first / second if second < 0 else math.copysign(LONGEST_STEP, first)
    return float(min(max(step, -LONGEST_STEP), LONGEST_STEP))


def _calibrated(residuals: Residuals) -> float:
    """Solve variance = dof / (dof - 2) * scale, measured in the scale's own metric."""
    values = residuals.weights @ residuals.observed
    squares = residuals.weights @ residuals.distances
    return _limit(float(2.0 * squares / (squares - values))) if squares > values else MOST_DOF


def _stirling_rate(gaps: Floats, weights: Floats, prior: Prior) -> float:
    """The rate of the conjugate Gamma under Stirling's formula; `gaps` are tau - log tau - 1."""
    return prior.dof_rate + 0.5 * float(weights @ gaps)


def improve(current: Dof, method: DofMethod, residuals: Residuals, prior: Prior) -> Dof:
    """The variational update. A proposal is taken only if the bound does not fall."""
    distances, observed, weights, counts = residuals
    # The shape of the conjugate Gamma under Stirling's formula, and very nearly the best one.
    shape = max(prior.dof_shape + 0.5 * float(counts.sum()), 2.0)
    if method == "gamma":
        step = _newton_step(current.mean, residuals, prior)
        means = [current.mean * math.exp(step / 2**halved) for halved in range(HALVINGS)]
    elif method == "stirling":
        halves, rates = 0.5 * (current.mean + observed), 0.5 * (current.mean + distances)
        gaps = halves / rates - digamma(halves) + np.log(rates) - 1.0
        means = [shape / _stirling_rate(gaps, weights, prior)]
    else:
        ratio = _calibrated(residuals) / current.mean
        means = [current.mean * ratio ** (0.5**halved) for halved in range(HALVINGS)]
    if current.shape == math.inf:  # a first guess, which no bound has been computed for
        current = Dof(current.mean, shape)
    floor = objective(current, residuals, prior)
    for mean in [*means, current.mean]:
        proposal = Dof(_limit(mean), shape)
        if objective(proposal, residuals, prior) >= floor:
            return proposal
    return current


def draw_scales(dof: float, residuals: Residuals, rng: np.random.Generator) -> Floats:
    """Draw each row's tau."""
    return rng.standard_gamma(0.5 * (dof + residuals.observed)) / (
        0.5 * (dof + residuals.distances)
    )


def draw(
    current: float, method: DofMethod, residuals: Residuals, prior: Prior, rng: np.random.Generator
) -> float:
    """The sampler's update. Only "gamma" leaves the exact posterior unchanged."""
    _, _, weights, counts = residuals
    if method == "calibration":
        return _calibrated(residuals)
    if method == "stirling":
        scales = draw_scales(current, residuals, rng)
        rate = _stirling_rate(scales - np.log(scales) - 1.0, weights, prior)
        return _limit(rng.standard_gamma(prior.dof_shape + 0.5 * counts.sum()) / rate)
    # A row tells about as much of log dof as 1/50 (one column, light tails) to 1/2 (many columns)
    # of a unit normal does of its mean. Step lengths are drawn from across that range.
    level = objective(Dof(current), residuals, prior) + math.log(current)
    for _ in range(_METROPOLIS_STEPS):
        length = 2.4 / math.sqrt(prior.dof_shape + counts.sum() * 0.5 / 25.0 ** rng.random())
        proposal = current * math.exp(length * rng.standard_normal())
        if LEAST_DOF <= proposal <= MOST_DOF:
            proposed = objective(Dof(proposal), residuals, prior) + math.log(proposal)
            if proposed - level > -rng.standard_exponential():
                current, level = proposal, proposed
    return current
