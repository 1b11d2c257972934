"""Each column's own origin and unit, so that no estimate depends on the user's."""

from typing import NamedTuple, Self

import numpy as np

from streamreg._types import Floats

# No regime is quieter than this share of the usual step between values. It bounds the likelihood,
# which a regime that shrinks onto one value would otherwise raise without end.
QUIETEST = 1e-3
# The least floor, as a share of the column's variance. Vectors need the larger one, to keep a
# covariance with duplicated columns well enough conditioned to factorise.
SCALAR_FLOOR, VECTOR_FLOOR = 1e-20, 1e-10


def _measure(column: Floats, least_floor: float) -> tuple[float, float, float]:
    present = column[np.isfinite(column)]
    if not len(present):
        return 0.0, 1.0, least_floor
    ordered = np.sort(present)
    centre = float(ordered[len(ordered) // 2])
    width = float(ordered[-1] - ordered[0])
    if width < 1e-140:
        unit = abs(centre) if abs(centre) > 1e-100 else 1.0
        return centre, unit, VECTOR_FLOOR * unit**2
    # Scaled by the width first, so that the squares neither overflow nor vanish.
    offsets = (present - centre) / width
    unit = width * float(offsets @ offsets / len(offsets)) ** 0.5
    steps = np.abs(present[1:] - present[:-1])
    steps = steps[steps > 0]
    steps.partition(len(steps) // 2)
    gaps = ordered[1:] - ordered[:-1]
    # Values rounded to a grid carry at least the variance of that rounding.
    rounding = 0.0 if gaps.all() else float(gaps[gaps > 0].min()) ** 2 / 12
    quietest = (QUIETEST * float(steps[len(steps) // 2])) ** 2
    return centre, unit, max(quietest, min(rounding, unit**2), least_floor * unit**2)


class Scaling(NamedTuple):
    """For each column its median, its spread around that, and the least variance of a regime."""

    centre: Floats
    unit: Floats
    floor: Floats

    @classmethod
    def of(cls, table: Floats, *, centred: bool = True) -> Self:
        least = SCALAR_FLOOR if table.shape[1] == 1 else VECTOR_FLOOR
        measures = np.array([_measure(column, least) for column in table.T]).reshape(-1, 3)
        centre, unit, floor = measures.T
        return cls(centre if centred else np.zeros(len(centre)), unit, floor)

    def apply(self, table: Floats) -> Floats:
        return (table - self.centre) / self.unit

    def inverse(self) -> Self:
        """The scaling that undoes this one. Its floor is in the scaled units."""
        return type(self)(-self.centre / self.unit, 1 / self.unit, self.floor / self.unit**2)


def varying(table: Floats) -> Floats:
    """The rows of the identity that pick the columns of `table` that are not constant."""
    finite = np.isfinite(table)
    highest = table.max(axis=0, where=finite, initial=-np.inf)
    lowest = table.min(axis=0, where=finite, initial=np.inf)
    return np.eye(table.shape[1]).compress(highest > lowest, axis=0)
