"""The noise models: every pairing of a dynamics with a law.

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
    Law(1 / 4, 1 / 500, -0.5),
)

GRID = np.array([(*dynamics, *law) for law, dynamics in product(LAWS, DYNAMICS)], np.float32).T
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
) = range(PARAMETERS)

# A walk's steps grow and shrink with its level, as a price's do, so their scale is never settled.
GRID[FORGETTING] = np.maximum(GRID[FORGETTING], (GRID[LEVEL_VARIANCE] >= 1) / 100)

# A very heavy tail on shocks that last would pass every step off as noise.
_lasting = (GRID[NOISE_VARIANCE] == 0) & (GRID[LEVEL_VARIANCE] + GRID[PERSISTENCE] > 0.6)
GRID[TAIL, _lasting] = np.minimum(GRID[TAIL, _lasting], 1 / 3)

UNSETTLED = (GRID[RESTLESS] > 1 / 10) | (GRID[LEVEL_VARIANCE] + GRID[SLOPE_VARIANCE] > 0)
UNSETTLED |= (GRID[PERSISTENCE] > 0.9) | (GRID[SLOPED] > 0)
"""The models under which a level or a spread drifts."""

WHITE = np.repeat([KINDS * (1 if law.restless else n) for n, law in enumerate(LAWS)], KINDS)
"""For each model, white noise under its law; under a heavy-tailed one in place of a restless."""

_laws = [4.0] + [0.1 if law.restless else 1.0 for law in LAWS[1:]]
_weights = np.outer(_laws, [4.0] + [1.0] * (KINDS - 1)).ravel()
PRIOR = _weights / _weights.sum()
"""Even, but that white noise and the normal law each count four times, and a restless law, which
can pass for a change of spread, counts a tenth."""
