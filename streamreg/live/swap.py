"""The hot swap of the built-in model: a refit's result goes live between two observations."""

from streamreg.live import tuning
from streamreg.live._native import outer
from streamreg.live.layout import Bytes, open_stream, open_work, unroll
from streamreg.live.memory import clear_history, filter_row, settle
from streamreg.live.refit import drop_unannounced, merge
from streamreg.live.regimes import copy_regime


@outer
def swap(row: Bytes, fitted: Bytes, rules: Bytes, space: Bytes, older: int, younger: int) -> None:
    """Give the stream in `row` the regimes of `fitted`, its refitted copy, and rebuild the filter.

    Regimes are matched by id. The one without is what the refit has added.
    """
    stream, result = open_stream(row, rules), open_stream(fitted, rules)
    head, work = stream.head, open_work(space, rules)
    drop_unannounced(stream)
    places = work.bins
    for slot in range(head.regimes):
        if stream.slots[slot].home_id == older:
            places[0] = slot
        if stream.slots[slot].home_id == younger:
            places[1] = slot
    if older >= 0:
        merge(stream, places[0], places[1])
    for slot in range(result.head.regimes):
        places[slot] = head.regimes
        for place in range(head.regimes):
            if stream.slots[place].home_id == result.slots[slot].home_id:
                places[slot] = place
        if places[slot] == head.regimes:
            clear_history(stream, places[slot])
            head.regimes += 1
        copy_regime(result, slot, stream, places[slot])
    for slot in range(result.head.regimes):
        for other in range(result.head.regimes):
            stream.transition[places[slot], places[other]] = result.transition[slot, other]

    settle(stream)
    rows = min(head.held - head.start, tuning.REBUILD_ROWS) if head.regimes > 1 else 0
    unroll(stream, rows, work.values)
    for slot in range(head.regimes):
        stream.slots[slot].since = head.held - rows
    for t in range(1, rows):
        filter_row(stream, work.values, t, head.held - rows + t, work)
