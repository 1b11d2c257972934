"""A free factor on each Student-t regime's scale matrix, for the default prior.

However many columns a Student-t row has, it says only about as much of the overall scale as dof
normal values would. An inverse Wishart prior says as much as columns^2 of them. With 40 columns it
would hold every regime at the same overall scale, and the degrees of freedom would absorb the
difference. So the inverse Wishart is left to set the shape, and the scale matrix is `stretch`
times it, with the weak prior 1 / stretch ~ Exponential(1).
"""

import math

import numpy as np

from streamreg.estimation.bayes.degrees import HALVINGS, LONGEST_STEP, Residuals


def penalty(stretch: float) -> float:
    """Minus the log prior density of log stretch."""
    return math.log(stretch) + 1.0 / stretch


def best_transfer(stretch: float, power: float, pull: float) -> float:
    """The c that minimises power * log c + pull / c + penalty(stretch / c)."""
    return 2.0 * pull / (power - 1.0 + math.sqrt((power - 1.0) ** 2 + 4.0 * pull / stretch))


def _objective(stretch: float, dof: float, residuals: Residuals) -> float:
    distances, observed, weights, _ = residuals
    terms = observed * math.log(stretch) + (dof + observed) * np.log1p(distances / (stretch * dof))
    return -0.5 * float(weights @ terms) - penalty(stretch)


def improve(current: float, dof: float, residuals: Residuals) -> float:
    """A Newton step in log stretch, in which the bound is concave. It never lowers the bound."""
    distances, observed, weights, _ = residuals
    shares = distances / (current * dof + distances)
    slope = 0.5 * weights @ ((dof + observed) * shares - observed) + 1.0 / current - 1.0
    curvature = 0.5 * weights @ ((dof + observed) * shares * (1.0 - shares)) + 1.0 / current
    step = min(max(float(slope / curvature), -LONGEST_STEP), LONGEST_STEP)
    floor = _objective(current, dof, residuals)
    proposals = (current * math.exp(step / 2**halved) for halved in range(HALVINGS))
    return next((new for new in proposals if _objective(new, dof, residuals) >= floor), current)


def draw(current: float, dof: float, residuals: Residuals, rng: np.random.Generator) -> float:
    """A Metropolis step in log stretch, scaled by the Fisher information."""
    sizes = np.arange(len(residuals.counts))
    information = 1.0 + 0.5 * residuals.counts @ (dof * sizes / (dof + sizes + 2.0))
    proposal = current * math.exp(2.4 * rng.standard_normal() / math.sqrt(information))
    gain = _objective(proposal, dof, residuals) - _objective(current, dof, residuals)
    return proposal if gain > -rng.standard_exponential() else current
