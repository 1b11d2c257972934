"""How many points of the grid to ask for at once."""

MAX_POINTS = 10_000
"""Prometheus refuses over 11,000."""
FIRST_POINTS = 16
SAMPLES = 500_000
"""What an answer should hold."""
_BOLD_POINTS = 256
_GROWTH = 8
_PROBATION = 16
"""After so many answers, twice what was last found to be enough is tried again."""


class Pace:
    def __init__(self) -> None:
        self.points = FIRST_POINTS
        self._ceiling, self._answers = MAX_POINTS, 0
        self._was_empty = False

    def is_bold(self, points: int) -> bool:
        """Whether so many rest on there being few series, which may soon not be so."""
        return points > (FIRST_POINTS if self._was_empty else _BOLD_POINTS)

    def answered(self, points: int, series: int, most: int = MAX_POINTS) -> None:
        self._answers += 1
        self._was_empty = not series
        if self._answers % _PROBATION == 0:
            self._ceiling = min(2 * self._ceiling, MAX_POINTS)
        grown = max(self.points, points * _GROWTH)
        self.points = max(min(grown, SAMPLES // max(series, 1), self._ceiling, most), 1)

    def halve(self, points: int) -> None:
        self.points = max(points // 2, 1)

    def refused(self, points: int) -> None:
        self.halve(points)
        self._ceiling = self.points
        self._answers = 0
