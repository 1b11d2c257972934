"""The sharp edges of a profile, and by how much they come early or late."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamreg._types import Floats
from streamreg.live.cycles import robust

_SLACK, _MOST_SLACK = 0.02, 0.06
"""The share of a day, or of any other turn, by which a sharp edge may be early or late: at least,
and however uneven its past has been."""
_SHARP, _STEEP = 6.0, 0.6
"""An edge is sharp if it is this many deviations high, and this share of all change around it."""


class Edges(NamedTuple):
    near: NDArray[np.bool_]  # by phase
    reach: int  # in phases
    mistimed: NDArray[np.bool_]  # by turn and phase: the cell was on an edge's other side


def find(curve: Floats, misses: Floats, deviation: float, day: int) -> Edges:
    """`misses` are the cells less the curve, and `day` is the phases of a day or a turn."""
    slack, widest = round(_SLACK * day), round(_MOST_SLACK * day)
    half = max(slack // 2, 1)
    rise, wide = (np.ptp(robust.around(curve, each), axis=1) for each in (half, 4 * half))
    sharp = (rise > _SHARP * deviation) & (rise > _STEEP * wide) & (slack > 0)
    if not sharp.any():
        return Edges(sharp, 0, np.zeros(misses.shape, bool))
    heights = robust.around(rise * sharp, widest).max(axis=1)
    mistimed = (np.abs(misses) > np.maximum(0.2 * heights, 4.0 * deviation)) & (heights > 0.0)
    runs = max(np.count_nonzero(sharp > np.roll(sharp, 1)), 1)
    uneven = robust.quantile(mistimed.sum(axis=1) / runs, 0.7)
    reach = min(max(slack, round(2.0 * uneven)), widest)
    near = robust.around(sharp * 1.0, reach - half // 2).max(axis=1) > 0.0
    return Edges(near, reach, mistimed & near)
