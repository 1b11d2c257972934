"""Columns of numbers that are no values: a second time, and the filler in Binance's klines."""

import re
from contextlib import suppress

import numpy as np

from streamreg._types import Floats
from streamreg_connectors.files.dates import DAY, MICROSECONDS, read_dates
from streamreg_connectors.files.numbers import proven_mark, read_number
from streamreg_connectors.files.table import Block, CellError, Cells, as_text
from streamreg_connectors.files.times import epoch_seconds, to_seconds

_KLINES = (
    "open_time open high low close volume close_time quote_volume count taker_buy_volume "
    "taker_buy_quote_volume ignore"
)
# Not `node_time_seconds`: a metric is a value, whatever it measures.
_TIME_WORD = re.compile(
    r"(?:time|date|stamp|epoch|unix|(?:^|[ _.])(?:at|ts|t|start|end|stop|from|to|until))"
    r"(?:[ _]?[\[(]?(?:[mun]?s|utc)[\])]?)?$"
)
_JUDGED_ROWS = 200
# The longest candle is a month.
_NEAR_SECONDS = 32 * DAY / MICROSECONDS


def _seconds(cells: Cells) -> Floats:
    """The first cells as times since 1970; NaN for those that are none."""
    text = as_text(cells[:_JUDGED_ROWS])
    mark = proven_mark(text) or "."
    return epoch_seconds(np.array([read_number(cell, mark) for cell in text], dtype=np.float64))


def clock_of(cells: Cells) -> list[Floats]:
    """The first cells of the time column in seconds, in each way that they can be read."""
    readings = [_seconds(cells)]
    for day_first in (True, False):
        with suppress(CellError):
            micros = read_dates(as_text(cells[:_JUDGED_ROWS]), day_first).micros
            readings.append(to_seconds(micros.view("datetime64[us]")))
    return readings


def is_second_time(name: str, cells: Cells, clock: list[Floats]) -> bool:
    """Whether the column keeps pace with the clock. A counter as large does not, or is far off."""
    if not clock or np.isnan(_seconds(cells[:10])).all():
        return False
    seconds = _seconds(cells)
    for times in clock:
        both = np.isfinite(seconds + times)
        if both.sum() < 2:
            continue
        lead, span = (seconds - times)[both], np.ptp(times[both])
        if not name or _TIME_WORD.search(name.lower()):
            if np.abs(lead).max() <= _NEAR_SECONDS and np.ptp(lead) <= span / 2:
                return True
        elif np.ptp(lead) < 1e-4 and 0 <= lead[0] <= np.abs(np.diff(times[both])).max():
            return True
    return False


def with_kline_names(names: list[str], first: Block) -> list[str]:
    """Binance's spot files and its API leave out the header that its futures files have."""
    known = _KLINES.split()
    if len(names) != len(known) or not all(name.isdecimal() or not name for name in names):
        return names
    opens, closes = first.columns[0], first.columns[known.index("close_time")]
    return known if is_second_time("", closes, clock_of(opens)) else names
