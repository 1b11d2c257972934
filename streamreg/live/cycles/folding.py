"""Laying cells out by turn and phase, and finding the period that lines the turns up."""

import math
from typing import NamedTuple

import numpy as np

from streamreg._types import Floats
from streamreg.live.cycles import profile, robust
from streamreg.live.cycles.state import PHASES

_PLAIN = 3.0
_FEWEST_PHASES = 128
"""A period of no whole number of cells gets this many phases, if there are turns to fill them."""


class Cells(NamedTuple):
    """Means of even stretches of a clock, by column."""

    values: Floats
    width: float
    last: float  # the clock at the middle of the last

    def trimmed(self) -> "Cells":
        present = np.flatnonzero(~np.isnan(self.values).all(axis=0))
        return self._replace(values=self.values[:, present[0] if len(present) else 0 :])

    def latest(self, count: float) -> "Cells":
        return self._replace(values=self.values[:, -max(int(count), 1) :])

    def turns(self, period: float) -> float:
        return float(self.values.shape[1] * self.width / period)


class Fold(NamedTuple):
    tables: Floats  # by column, turn and phase
    period: float
    origin: float  # the clock at phase 0

    @property
    def phases(self) -> int:
        return int(self.tables.shape[2])


class Fit(NamedTuple):
    fold: Fold
    estimates: list[profile.Estimate | None]  # None for a column that has no cycle
    bases: list[Floats | None]  # of a week: the day's profile, seven times
    days: int = 1


def fold(cells: Cells, period: float) -> Fold:
    """The last cell is the last phase of the last turn."""
    length, (columns, count) = period / cells.width, cells.values.shape
    phases = round(length)
    if abs(length - phases) > 1e-6:
        finer = min(_FEWEST_PHASES / length, cells.turns(period) / 5.0)
        phases = min(math.ceil(length * max(finer, 1.0)), PHASES)
    back = np.rint(np.arange(count - 1, -1, -1) * (phases / length)).astype(np.int64)
    flat = np.full((columns, (back[0] // phases + 1) * phases), np.nan)
    flat[:, -1 - back] = cells.values
    return Fold(flat.reshape(columns, -1, phases), period, cells.last + period / phases)


def resample(curve: Floats, period: float, origin: float, onto: Fold) -> Floats:
    """A curve over a cycle at the phases of a fold, as it is in the turn after its last."""
    clock = onto.origin - origin + np.arange(onto.phases) * (onto.period / onto.phases)
    places = np.round(clock / period % 1.0 * len(curve), 6)
    return np.interp(places, np.arange(len(curve)), curve, period=len(curve))


def slip(found: profile.Estimate) -> tuple[float, float]:
    """By what share the period is too long, from how the turns slide, and its standard error."""
    curve = profile.smooth(found)[0]
    reach = max(len(curve) // 64, 1)
    present, span = ~np.isnan(found.misses), float(np.ptp(curve)) or 1.0
    slope = (np.roll(curve, -reach) - np.roll(curve, reach)) / (2.0 * reach * span)
    weights = (present * (found.gains * slope) ** 2).sum(axis=1)
    if np.count_nonzero(weights) < 3:
        return 0.0, math.inf
    pulls = (np.nan_to_num(found.misses).clip(-span, span) / span * found.gains * slope).sum(axis=1)
    turns = np.arange(len(weights)) - np.average(np.arange(len(weights)), weights=weights)
    squares = float(weights @ turns**2) + robust.TINY
    rate = float(pulls @ turns) / squares
    scatter = ((pulls - rate * turns * weights) ** 2 / (weights + robust.TINY)).sum()
    variance = max(
        scatter / (np.count_nonzero(weights) - 2.0), min(found.deviation / span, 1e6) ** 2
    )
    return rate / len(curve), math.sqrt(variance / squares) / len(curve)


def _roundest(rows: float, slack: float) -> float:
    """The whole number within `slack` that has most divisors, as 288 and 1,440 have."""
    near = np.arange(math.ceil(rows - slack), math.floor(rows + slack) + 1)
    divisors = (near[:, None] % np.arange(2, 61) == 0).sum(axis=1)
    merit = divisors - 4.0 * ((near - rows) / (slack + robust.TINY)) ** 2
    return float(near[merit.argmax()]) if len(near) else rows


def refine(cells: Cells, period: float, step: float) -> float:
    """The period near this one that fits one column's `cells`, in whole steps if it can be."""
    for _ in range(3):
        share, error = slip(profile.estimate(fold(cells, period).tables[0]))
        period /= 1.0 + max(min(share, 0.02), -0.02)
        if abs(share) < error:
            break
    # A slide of a third of a cell in all cannot be seen at a sharp edge.
    slack = max(_PLAIN * error * period, cells.width / cells.turns(period) / 3.0)
    return step * _roundest(period / step, min(slack, 0.02 * period) / step)


def has_slipped(found: profile.Estimate) -> bool:
    share, error = slip(found)
    return abs(share) > (_PLAIN + 1.0) * error
