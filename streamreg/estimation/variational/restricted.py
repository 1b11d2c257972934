"""The variational posterior of regimes whose intercepts are restricted.

The restricted combinations u = weights @ intercept get truncated normal factors, and the rest of
the coefficients keep their conditional normal given u. For one restriction that is the exact
truncated normal, whose moments come from the inverse Mills ratio. The covariance is taken around
the restricted mean, and changes only along the restricted directions, so the two are solved
together in that small space.
"""

from typing import NamedTuple

import numpy as np

from streamreg._types import Floats
from streamreg.estimation.bayes.conjugate import Own, Regression
from streamreg.estimation.bayes.rows import invert
from streamreg.estimation.bayes.truncated import box_moments
from streamreg.estimation.restrictions import Box

# The bound is flat at the solution, so it is off by the square of this relative change.
_SETTLED = 1e-8
_MOST_ROUNDS = 200


class Coefficients(NamedTuple):
    """The posterior of one regime's own coefficients B, as the bound needs it."""

    mean: Floats
    uncertainty: Floats  # E[(B - mean) precision (B - mean)']
    entropy_change: float  # from the restrictions


class _Cut(NamedTuple):
    """The factors of one regime's u."""

    shift: Floats  # of its mean, from where it would be without restrictions
    variances: Floats
    precision: Floats  # before truncation
    entropy: float


def unrestricted(own: Own) -> Coefficients:
    return Coefficients(own.mean, own.spread * own.mean.shape[1], 0.0)


def _cut(box: Box, centre: Floats, covariance: Floats, guess: Floats) -> _Cut:
    precision = invert(covariance)
    mean, variances = centre + guess, np.empty_like(centre)
    entropy = box_moments(centre, precision, box.lower, box.upper, mean, variances)
    return _Cut(mean - centre, variances, precision, entropy)


def restrict(
    regression: Regression, group: dict[int, Own], covariance: Floats, count: float
) -> tuple[Floats, dict[int, Coefficients]]:
    """Restrict the regimes of `group`, which share a covariance estimated from `count` rows.

    `covariance` is the inverse of the expected precision without restrictions. Returns it with
    them, and the coefficients.
    """
    at = regression.design.intercept - regression.design.shared
    boxes = {k: regression.boxes[k] for k in group if k in regression.boxes}
    _, singular, basis = np.linalg.svd(
        np.vstack([box.weights for box in boxes.values()]), full_matrices=False
    )
    basis = basis[singular > 1e-10]
    along = covariance @ basis.T
    free = small = basis @ along
    weights = {k: box.weights @ basis.T for k, box in boxes.items()}
    cuts: dict[int, _Cut] = {}
    for _ in range(_MOST_ROUNDS):
        cut_from, total = small, count * free + len(boxes) * small
        for k, box in boxes.items():
            spread, centre = group[k].spread[at, at], box.weights @ group[k].mean[at]
            before = spread * weights[k] @ small @ weights[k].T
            guess = cuts[k].shift if k in cuts else np.zeros_like(centre)
            cut = cuts[k] = _cut(box, centre, before, guess)
            gain = small @ weights[k].T @ cut.precision
            change = np.outer(cut.shift, cut.shift) + np.diag(cut.variances) - before
            total += spread * gain @ change @ gain.T
        small = total / (count + len(boxes))
        if np.abs(small - cut_from).max() <= _SETTLED * small.diagonal().min():
            break

    lift = np.linalg.solve(free, along.T).T
    covariance = covariance + lift @ (cut_from - free) @ lift.T
    coefficients = {k: unrestricted(own) for k, own in group.items()}
    for k, cut in cuts.items():
        mean, uncertainty, _ = coefficients[k]
        link, size = group[k].spread[at], len(cut.shift)
        step = lift @ (cut_from @ (weights[k].T @ (cut.precision @ cut.shift)))
        narrowing = cut.precision.diagonal() @ cut.variances - size
        whole = size * np.log(2.0 * np.pi * np.e) - np.linalg.slogdet(cut.precision).logabsdet
        coefficients[k] = Coefficients(
            mean + np.outer(link, step),
            uncertainty + np.outer(link, link) * (narrowing / link[at]),
            cut.entropy - 0.5 * float(whole),
        )
    return covariance, coefficients
