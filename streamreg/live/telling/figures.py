"""What changed most between two regimes, which way, and in which columns."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamreg._types import Floats
from streamreg.live.alert import Change, Direction, Summary
from streamreg.live.filter.state import WALKS
from streamreg.live.telling.onset import Onset

PLAIN = 3.0
"""A difference of this many standard errors is no chance."""
_CALMER = 2.5
"""Rows this many standard errors calmer get an error of their own. Three never reach `PLAIN`."""
_SHEER = 5.0
"""Rows on a slope are seldom this many of their own deviations from where it began."""
_MOST_COLUMNS = 5
_TINY = 1e-300


class Side(NamedTuple):
    """One column of a regime: its `level` at row `index`, as measured on `rows` rows."""

    level: float
    spread: float
    slope: float
    index: float  # type: ignore[assignment]
    rows: float

    def at(self, index: float) -> float:
        return self.level + self.slope * (index - self.index)


class ColumnChange(NamedTuple):
    """A change in one column. `typical` is the value of the rows after it, at row `middle`."""

    before: Side
    after: Side
    typical: float
    middle: float
    motion: int
    persistence: float
    grain: float
    began: float  # the index of the first row of the regime after
    onset: Onset | None = None

    @property
    def shift(self) -> float:
        """How far those rows are from what the regime before predicted."""
        return self.typical - self.before.at(self.middle)

    @property
    def is_sheer(self) -> bool:
        """Whether it is so plainly a step that its rows need not be read."""
        is_flat = self.motion != WALKS and self.before.slope == self.after.slope == 0.0
        return is_flat and abs(self.shift) > _SHEER * max(self.before.spread, self.after.spread)

    @property
    def error(self) -> float:
        """The standard error of `shift`."""
        before, after = self.before, self.after
        spread = max(before.spread, after.spread, _TINY)
        if self.motion == WALKS:
            return spread * math.sqrt(after.rows / 3.0 + 2.0 / 3.0)
        persistence = min(max(self.persistence, 0.0), 0.99)
        worth = (1.0 - persistence) / (1.0 + persistence)
        if self.widening < -_CALMER:
            errors = (
                side.spread / math.sqrt(max(side.rows * worth, 1.0)) for side in (before, after)
            )
            return max(math.hypot(*errors), _TINY)
        # Rows that repeat one value are a single draw.
        return spread / math.sqrt(max(after.rows * worth * (after.spread > 0.0), 1.0))

    @property
    def widening(self) -> float:
        """The change of the spread, in standard errors of a normal sample's. It is signed."""
        old, new = self.before.spread, self.after.spread
        if max(old, new) <= self.grain / math.sqrt(3.0):
            return 0.0  # Between two neighbouring values, the spread only follows the level.
        freedom = max(min(self.before.rows, self.after.rows) - 1.0, 1.0)
        ratio = max(new, _TINY) / max(old, _TINY)
        # Wilson and Hilferty's cube root, under which a variance is nearly normal.
        return (math.cbrt(min(ratio, 1e100) ** 2) - 1.0) * math.sqrt(4.5 * freedom)


class Shift(NamedTuple):
    strength: float  # in standard errors
    change: Change
    direction: Direction


def _way(rise: float) -> Direction:
    return "down" if rise < 0.0 else "up"


def spread_move(column: ColumnChange) -> Shift:
    return Shift(abs(column.widening), "spread", _way(column.widening))


def level_move(column: ColumnChange) -> Shift:
    """A change of the level; or of the slope, if it began so or that makes most of the shift."""
    strength, turn = abs(column.shift) / column.error, column.after.slope - column.before.slope
    if column.onset is not None:
        return Shift(strength, column.onset, _way(column.shift))
    climb = turn * (column.middle - column.began + 1.0)
    if abs(climb) > abs(column.shift - climb):
        return Shift(strength, "slope", _way(turn))
    return Shift(strength, "level", _way(column.shift))


def main_move(column: ColumnChange) -> Shift:
    """The level or the slope, unless its shift may be chance and the spread's is plainer."""
    level, spread = level_move(column), spread_move(column)
    far = abs(column.shift) > PLAIN * max(column.before.spread, column.after.spread)
    if column.onset or level.strength >= PLAIN or (far and column.motion != WALKS):
        # Columns are ranked in the old spread, since the new one rests on few rows.
        old, new = column.before.spread, column.after.spread
        strength = level.strength * (new / old if 0.0 < old < new else 1.0)
        return level._replace(strength=max(strength, spread.strength))
    return max(level, spread)


def correlation_move(correlations: Floats, rows: float) -> tuple[Shift, tuple[int, int]]:
    """Of the pair of columns whose correlation moved most, between `correlations` (2, d, d)."""
    before, after = np.arctanh(correlations.clip(-0.99, 0.99))
    rises, d = np.tril(after - before, -1), len(before)
    second, first = divmod(int(np.abs(rises).argmax()), d)
    # The more pairs there are, the further the furthest moves by chance.
    chance = math.sqrt(2.0 * math.log(d * (d - 1) / 2))
    strength = abs(rises[second, first]) * math.sqrt(max(rows - 3.0, 0.0)) - chance
    return Shift(strength, "correlation", _way(rises[second, first])), (first, second)


def moved_most(moves: dict[int, Shift]) -> tuple[int, ...]:
    """The columns that moved at least half as far as the furthest, that one first."""
    order = sorted(moves, key=lambda column: -moves[column].strength)[:_MOST_COLUMNS]
    return tuple(each for each in order if moves[each].strength >= moves[order[0]].strength / 2)


def by_column(numbers: list[float]) -> float | tuple[float, ...]:
    return numbers[0] if len(numbers) == 1 else tuple(numbers)


def summary(shapes: Any) -> Summary:
    """Of a regime's shapes, one for each column."""
    return Summary(*(by_column(shapes[name].tolist()) for name in ("level", "spread", "slope")))
