"""The noise models: pairings of a dynamics with a law.

    value = level + swing + noise
    slope <- damping * slope + N(0, slope_variance)
    level <- level + slope + N(0, level_variance)
    swing <- persistence * swing + N(0, swing_variance)

Variances are in units of one unknown scale, which each filter learns.
"""

from itertools import product
from typing import NamedTuple

import numpy as np


class Dynamics(NamedTuple):
    persistence: float = 0.0
    swing_variance: float = 0.0
    level_variance: float = 0.0
    slope_variance: float = 0.0
    damping: float = 1.0
    noise_variance: float = 0.0
    sloped: float = 0.0  # 1 if the slope starts unknown, and 0 if it starts at zero


class Law(NamedTuple):
    """A two-piece Student t: its scale is 1 + skew above the centre, and 1 - skew below."""

    tail: float  # 1 / degrees of freedom
    forgetting: float  # 1 / the rows that the scale is learned from
    skew: float = 0.0
    restless: float = 0.0  # 1 / the rows that a passing factor on the scale is learned from
    scored: float = 0.0  # 1 if it is the law of the normal scores, and 0 if of the values


DYNAMICS = (
    Dynamics(noise_variance=1),
    *(Dynamics(persistence, 1) for persistence in (-0.5, 0.3, 0.55, 0.8, 0.95)),
    *(Dynamics(0.8, strength, noise_variance=1) for strength in (0.12, 0.5)),
    Dynamics(0.95, 0.08, noise_variance=1),
    *(Dynamics(level_variance=strength, noise_variance=1) for strength in (0.02, 0.15, 1)),
    Dynamics(level_variance=1),
    Dynamics(level_variance=1, sloped=1),
    Dynamics(noise_variance=1, sloped=1),
    Dynamics(0.7, 1, sloped=1),
    Dynamics(level_variance=1, slope_variance=0.3, damping=0.9, sloped=1),
    Dynamics(slope_variance=0.02, damping=0.98, noise_variance=1, sloped=1),
)
KINDS = len(DYNAMICS)
STEADY = 1 / 2000
LAWS = (
    Law(1 / 50, STEADY),
    Law(1 / 4, STEADY),
    Law(1 / 1.5, 1 / 200),
    Law(1 / 8, STEADY, restless=1 / 12),
    Law(1 / 2.5, 1 / 200, restless=1 / 6),
    Law(1 / 8, STEADY, 0.4),
    Law(1 / 2.5, 1 / 200, 0.7),
)
LEFT_SKEWED = Law(1 / 4, 1 / 500, -0.5)
SCORED_LAWS = (Law(1 / 50, STEADY, scored=1), Law(1 / 5, 1 / 200, scored=1))
STATIONARY = DYNAMICS[: KINDS // 2]
"""Only a stream that keeps its level has a distribution to learn."""


def _with_slope(dynamics: Dynamics) -> Dynamics:
    if dynamics.level_variance >= 1:
        return Dynamics(level_variance=1, sloped=1)
    if dynamics.persistence > 0.5 and not dynamics.noise_variance:
        return Dynamics(0.7, 1, sloped=1)
    return Dynamics(noise_variance=1, sloped=1)


_pairs = [*product(LAWS, DYNAMICS), *product(SCORED_LAWS, STATIONARY)]
_pairs += [(LEFT_SKEWED, each) for each in DYNAMICS if not each.slope_variance]
GRID = np.array([(*dynamics, *law) for law, dynamics in _pairs], np.float32).T
"""A column for each model, and a row for each parameter."""
PARAMETERS, MODELS = GRID.shape
(
    PERSISTENCE,
    SWING_VARIANCE,
    LEVEL_VARIANCE,
    SLOPE_VARIANCE,
    DAMPING,
    NOISE_VARIANCE,
    SLOPED,
    TAIL,
    FORGETTING,
    SKEW,
    RESTLESS,
    SCORED,
) = range(PARAMETERS)

# A walk's steps grow and shrink with its level, as a price's do, so their scale is never settled.
GRID[FORGETTING] = np.maximum(GRID[FORGETTING], (GRID[LEVEL_VARIANCE] >= 1) / 100)

# A very heavy tail on shocks that last would pass every step off as noise.
_lasting = (GRID[NOISE_VARIANCE] == 0) & (GRID[LEVEL_VARIANCE] + GRID[PERSISTENCE] > 0.6)
GRID[TAIL, _lasting] = np.minimum(GRID[TAIL, _lasting], 1 / 3)

ROAMING = GRID[LEVEL_VARIANCE] + GRID[SLOPED] > 0
"""The models whose level has no place to return to."""

WALKING = GRID[LEVEL_VARIANCE] + GRID[SLOPE_VARIANCE] > 0
"""Those of them whose level moves by chance."""

UNSETTLED = ROAMING | (GRID[RESTLESS] > 1 / 10) | (GRID[PERSISTENCE] > 0.9)
"""The models under which a level or a spread drifts."""

_white = (GRID[SWING_VARIANCE] == 0) & ((GRID[FORGETTING] < 1 / 1000) | (GRID[SKEW] != 0))
_normal = (np.arange(MODELS) < KINDS) & (GRID[NOISE_VARIANCE] == 0) & (GRID[PERSISTENCE] > 0)
_walk = (GRID[LEVEL_VARIANCE] > 0) & (GRID[NOISE_VARIANCE] + GRID[SLOPE_VARIANCE] == 0)
TEXTBOOK = ((_white | _normal) & ~UNSETTLED) | (_walk & (np.arange(MODELS) < 2 * KINDS))
"""White noise that is skewed or of a steady scale, the normal AR(1), and a plain random walk."""

WANDERING = GRID[NOISE_VARIANCE] * (GRID[SWING_VARIANCE] + GRID[LEVEL_VARIANCE] + GRID[SLOPED]) > 0
"""The models with a level that moves under white noise."""

_HEAVY = LAWS[1]
UNSCORED = np.array([_pairs.index((_HEAVY if law.scored else law, each)) for law, each in _pairs])
"""For each model, itself; or its dynamics under a heavy-tailed law, if it is of normal scores."""
_plain = [_HEAVY if law.restless or law.scored else law for law, _ in _pairs]
WHITE = np.array([_pairs.index((law, DYNAMICS[0])) for law in _plain])
"""For each model, white noise under its law; a heavy-tailed one for a restless or a scored."""

_trends = [each if each.sloped else _with_slope(each) for _, each in _pairs]
SLOPING = np.array([_pairs.index((_pairs[UNSCORED[n]][0], _trends[n])) for n in range(MODELS)])
"""For each model, the nearest one that has a slope."""

_weights = np.where(GRID[RESTLESS] > 0, 0.1, 1.0)
_weights[:KINDS] *= 4.0
_weights[[each == DYNAMICS[0] for _, each in _pairs]] *= 4.0
PRIOR = _weights / _weights.sum()
"""Even, but that white noise and the normal law each count four times, and a restless law, which
can pass for a change of spread, counts a tenth."""
