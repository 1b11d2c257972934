"""What happened to one stream, and its regimes in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.live.alert import Alert
from streamreg.live.views import Cycle, Refit
from streamreg_connectors.files.table import counted
from streamreg_connectors.files.times import Times, to_seconds
from streamreg_connectors.report.figures import figure, lasting

# A level within this many spreads of another, or a spread within this ratio, is "much the same".
_SAME_LEVEL, _SAME_SPREAD = 0.3, 1.2


@dataclass(frozen=True)
class History:
    """One stream from start to end. Arrays have a row for each observation."""

    name: str
    columns: list[str]
    times: Times | None
    values: Floats
    transform: str
    transformed: Floats | None
    """After the transform and without the cycle; None if there was never either."""
    path: Ints
    """The regime that each observation is put in, with hindsight."""
    candidates: Ints
    """(n, L): the likeliest regimes, or -1."""
    probabilities: Floats
    """(n, L): of each of `candidates`."""
    alerts: Sequence[Alert] = ()
    refits: Sequence[Refit] = ()
    held_back: int = 0
    cycle: Cycle | None = None
    """The one that it had at its end."""
    symbolic: bool = False

    @cached_property
    def starts(self) -> Ints:
        """The first observation of each stay in a regime."""
        return np.flatnonzero(np.diff(self.path, prepend=-1))

    @cached_property
    def seconds(self) -> Floats | None:
        """The times as an axis, if they make one. A missing time is that of the row before."""
        if self.times is None:
            return None
        seconds = to_seconds(self.times)
        known = seconds[~np.isnan(seconds)]
        if len(known) < 2 or known[-1] <= known[0] or (np.diff(known) < 0).mean() > 0.01:
            return None
        return np.fmax.accumulate(np.fmax(seconds, known[0]))

    @property
    def cycle_start(self) -> int:
        """The first row that the cycle was taken out of; 0 if a transform hides which that is."""
        if self.cycle is None or self.transformed is None:
            return 0
        differs = np.isfinite(self.values) & (self.values != self.transformed)
        return int(differs.any(axis=1).argmax())

    @property
    def dated(self) -> bool:
        return self.times is not None and self.seconds is not None and self.times.dtype.kind == "M"


def path_of(alerts: Sequence[Alert], length: int, believed: Ints | None = None) -> Ints:
    """Each observation's regime, when every change counts from its estimated start.

    `believed` is the filter's regime at each row. It shows the changes that were held back, which
    count from the row where they were found.
    """
    moves = {0: (0, alerts[0].previous if alerts else 0)}
    if believed is not None:
        found = np.flatnonzero(np.diff(believed, prepend=-1)).tolist()
        moves = {row: (row, int(believed[row])) for row in found}
    moves |= {alert.index: (alert.change_index, alert.regime) for alert in alerts}
    starts, regimes = np.array([moves[row] for row in sorted(moves)]).T
    # A later alert may place its change before an earlier one, and has the last word.
    starts = np.minimum.accumulate(starts[::-1])[::-1]
    return np.repeat(regimes, np.diff(starts, append=length))


class RegimeRow(NamedTuple):
    """One row of the table of regimes, ready to print."""

    regime: int
    level: str
    spread: str
    share: str
    stays: int
    duration: str
    words: str


def _compare(level: float, spread: float, usual_level: float, usual_spread: float) -> str:
    if np.isnan(level) or np.isnan(usual_level):
        return "no values to compare"
    if abs(level - usual_level) <= _SAME_LEVEL * max(spread, usual_spread):
        place = "same level"
    else:
        place = "higher" if level > usual_level else "lower"
    if spread == 0 or usual_spread == 0:
        return f"{place}, {'constant' if spread == 0 else 'varying'}"
    if spread > _SAME_SPREAD * usual_spread:
        return f"{place}, {spread / usual_spread:,.1f} times as variable"
    if usual_spread > _SAME_SPREAD * spread:
        return f"{place}, {usual_spread / spread:,.1f} times as steady"
    return f"{place}, about as variable"


def regime_table(history: History, column: int = 0) -> list[RegimeRow]:
    """Each regime's mean and standard deviation in one column, and the time spent in it."""
    values = (history.values if history.transformed is None else history.transformed)[:, column]
    regimes, codes, counts = np.unique(history.path, return_inverse=True, return_counts=True)
    known, start = np.isfinite(values), history.cycle_start
    # Earlier rows still have the cycle in them, so they count only for regimes that have no others.
    known[:start] &= ~np.isin(codes[:start], codes[start:])
    with np.errstate(all="ignore"):
        # In this unit no square overflows or vanishes, and as a power of two it loses nothing.
        unit = np.ldexp(0.5, np.frexp(np.abs(values[known]).max(initial=0.0))[1])
        values = values / unit
        # Measured from one of the values, so that a constant stream has a spread of exactly 0.
        origin = values[known][0] if known.any() else 0.0
        seen = np.bincount(codes[known], minlength=len(regimes))
        levels = np.bincount(codes[known], values[known] - origin, len(regimes)) / seen
        squares = (values[known] - origin - levels[codes[known]]) ** 2
        spreads = np.sqrt(np.bincount(codes[known], squares, len(regimes)) / seen)
    levels += origin
    edges = np.append(history.starts, len(values))
    usual = int(np.argmax(np.where(seen > 0, counts, 0)))
    rows = []
    for code, regime in enumerate(regimes.tolist()):
        stays = codes[history.starts] == code
        duration = counted(round(np.median(np.diff(edges)[stays])), "observation")
        if history.dated and history.seconds is not None:
            spans = np.diff(history.seconds[np.minimum(edges, len(values) - 1)])
            duration = lasting(float(np.median(spans[stays])))
        words = _compare(levels[code], spreads[code], levels[usual], spreads[usual])
        if code == usual:
            words = "the usual regime" if len(regimes) > 1 else "the only regime"
        share = counts[code] / len(values)
        rows.append(
            RegimeRow(
                regime,
                figure(unit * levels[code], unit * spreads[code]),
                figure(unit * spreads[code]),
                f"{share:.0%}" if share >= 0.01 else "<1%",
                int(stays.sum()),
                duration,
                words,
            )
        )
    return rows
