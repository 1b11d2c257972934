"""Which of the filter's changes are told, and the alerts that tell them."""

import json
import math
from hashlib import blake2b
from operator import itemgetter

from streamreg.live._views import Item
from streamreg.live.alert import Alert
from streamreg.live.filter.state import AFTER, BEFORE, Shape
from streamreg.live.intake.batch import TimeKind, as_time
from streamreg.live.state.bank import Bank
from streamreg.live.telling import figures, units
from streamreg.live.telling.figures import ColumnChange, Shift, Side
from streamreg.live.telling.onset import onset

_LOOKS = 4
"""A change that is too small is looked at again each time it has aged by one part in this many."""
_MARGIN = 2.0
"""Standard errors by which it must then pass `min_change`, or chance would get it there in time.
So must a return to the regime that it is measured from, which is large only if that one walks."""
_FIGURES = ("level", "spread", "slope", "rows", "motion", "persistence")
_figures = itemgetter(*map(list(Shape.__annotations__).index, _FIGURES))
"""From a shape as a tuple, which is far quicker to read than numpy's record."""


def count_as_told(told: Item) -> None:
    told["behind"] = told["look_at"] = 0


def _columns(record: Item, work: Item, is_late: bool, from_courses: bool) -> list[ColumnChange]:
    """The change that the kernel has reported, from the rows before it or the stored courses."""
    found, began = [], float(record["stay"]["index"])
    sides, grains = work["sides"].tolist(), record["ties"]["resolution"].tolist()
    for at, (typical, first, middle, *_) in enumerate(work["reported"].tolist()):
        level, spread, slope, rows, motion, persistence = _figures(sides[BEFORE][at])
        before = Side(level, spread, slope, first - 1.0, rows)
        if from_courses:
            before = Side(*record["courses"][at].tolist())
        level, spread, slope, rows, *ways = _figures(sides[AFTER][at])
        if is_late:
            motion, persistence = ways
        after = Side(level, spread, slope, first, rows)
        rest = motion, persistence, grains[at], began
        found.append(ColumnChange(before, after, typical, middle, *rest))
    return found


def _moves(bank: Bank, row: int, columns: list[ColumnChange], is_fresh: bool) -> dict[int, Shift]:
    """Each column's main move. If the change `is_fresh`, those that moved most get an onset."""
    moves = {at: figures.main_move(each) for at, each in enumerate(columns)}
    for at in figures.moved_most(moves) if is_fresh else ():
        if not columns[at].is_sheer:
            columns[at] = columns[at]._replace(onset=onset(bank, row, at))
            moves[at] = figures.main_move(columns[at])
    return moves


def _large_move(column: ColumnChange, gain: float, least: float, margin: float) -> Shift | None:
    """The column's main move if it is of the `least` size, or else a lesser one that is."""
    main, widening = figures.main_move(column), column.after.spread - column.before.spread
    level, spread = figures.level_move(column), figures.spread_move(column)
    doubt = margin * column.after.spread / math.sqrt(2.0 * column.after.rows + 1e-9)
    shifted = gain * (abs(column.shift) - margin * column.error) >= least
    widened = gain * (abs(widening) - doubt) >= least
    if widened if main.change == "spread" else shifted:
        return main if not margin or main.strength >= figures.PLAIN else None
    other, is_large = (level, shifted) if main.change == "spread" else (spread, widened)
    return other if is_large and other.strength >= figures.PLAIN else None


def _least(min_change: float | str, expected: float) -> float:
    if isinstance(min_change, str):
        return float(min_change.removesuffix("%")) / 100.0 * abs(expected)
    return min_change


def _hold(record: Item, columns: list[ColumnChange], is_late: bool, window: int) -> None:
    """Keep a change that is too small in sight."""
    told, stay, held = record["told"], record["stay"], int(record["window"]["held"])
    if not told["look_at"]:
        told["origin"] = stay["previous"]
        record["courses"] = [tuple(column.before) for column in columns]
    gap = min(max((held - int(stay["start"])) // _LOOKS, _LOOKS), window // _LOOKS)
    told["looked_at"], told["look_at"] = held, held + gap
    if record["slots"]["id"][stay["current"]] == told["origin"]:
        told["look_at"] = 0


def tell(bank: Bank, row: int, is_late: bool, time: float, time_kind: TimeKind) -> Alert | None:
    """The alert for the change that the kernel has reported, unless the settings hold it back.

    If `is_late`, the report is of the latest rows of a change that has been too small so far.
    """
    record, work, settings = bank.record(row), bank.work, bank.settings
    told, stay = record["told"], record["stay"]
    regime, is_waiting = int(record["slots"]["id"][stay["current"]]), told["look_at"] > 0
    is_home = is_waiting and told["origin"] == regime
    previous = int(told["origin"] if is_waiting and not is_home else stay["previous"])
    takes_back = not is_late and stay["origin"] == regime
    is_news = is_waiting or not (takes_back and told["behind"])  # What was not said stays unsaid.
    if not is_late:
        told["regime"] = told["regime"] if told["behind"] else stay["previous"]
        told["behind"], told["untold"] = 1, told["untold"] + 1

    columns = _columns(record, work, is_late, is_waiting or takes_back)
    expected, observed, gains = map(list, zip(*units.read(bank, row, columns), strict=True))
    moves = _moves(bank, row, columns, not (is_late or takes_back))
    main, pair = max(moves.values()), None
    if len(columns) > 1 and not is_late:
        joint, both = figures.correlation_move(work["correlation"], columns[0].after.rows)
        main, pair = (joint, both) if joint > main else (main, None)
    if settings.min_change and pair is None and is_news:
        margin = _MARGIN * (is_late or is_home)
        large = {
            at: _large_move(each, gains[at], _least(settings.min_change, expected[at]), margin)
            for at, each in enumerate(columns)
            # A column that took no part in the change must not pass by chance.
            if moves[at].strength >= min(main.strength, figures.PLAIN)
        }
        moves = {at: move for at, move in large.items() if move is not None}
        if not moves:
            _hold(record, columns, is_late, settings.window)
            return None
        main = max(moves.values())
    before = figures.summary(record["courses"] if is_late else work["sides"][BEFORE])
    # Should the change be taken back, that is measured from what was said of it here.
    told["look_at"], record["courses"] = 0, [tuple(column.after) for column in columns]
    if not is_news or settings.direction not in ("both", main.direction):
        return None
    told["behind"], told["untold"], told["time"] = 0, told["untold"] - 1, time

    key, index, timed = bank.keys[row], int(record["window"]["seen"]) - 1, not math.isnan(time)
    # The time tells apart the lives of a key that was evicted and came back.
    identity = json.dumps([key, index, regime, time if timed else None])
    return Alert(
        id=blake2b(identity.encode(), digest_size=12).hexdigest(),
        stream=key,
        kind="new_regime" if stay["is_new"] else "switch",
        index=index,
        time=as_time(time, time_kind),
        change_index=int(stay["index"]),
        change_time=as_time(stay["time"], time_kind) if timed else None,
        previous=previous,
        regime=regime,
        probability=float(stay["probability"]),
        before=before,
        after=figures.summary(work["sides"][AFTER]),
        model_version=int(record["schedule"]["version"]),
        change=main.change,
        direction=main.direction,
        expected=figures.by_column(expected),
        observed=figures.by_column(observed),
        columns=() if len(columns) == 1 else pair or figures.moved_most(moves),
    )
