"""The hot swap of the built-in model: a refit's result goes live between two observations."""

from streamreg._types import Floats
from streamreg.live import tuning
from streamreg.live._native import outer
from streamreg.live.layout import Bytes, open_stream, open_work, unroll
from streamreg.live.memory import clear_history, filter_row, settle
from streamreg.live.refit import drop_unannounced, merge
from streamreg.live.regimes import packed_size, unpack_regime


@outer
def swap(row: Bytes, fitted: Floats, rules: Bytes, space: Bytes, older: int, younger: int) -> None:
    """Give the stream in `row` the regimes that a refit returned, and rebuild the filter.

    Regimes are matched by id. The one without is what the refit has added.
    """
    stream = open_stream(row, rules)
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
    for slot in range(len(fitted)):
        places[slot] = head.regimes
        for place in range(head.regimes):
            if stream.slots[place].home_id == fitted[slot, -1]:
                places[slot] = place
        if places[slot] == head.regimes:
            clear_history(stream, places[slot])
            head.regimes += 1
        unpack_regime(stream, places[slot], fitted[slot])
    for slot in range(len(fitted)):
        for other in range(len(fitted)):
            stream.transition[places[slot], places[other]] = fitted[
                slot, packed_size(stream) + other
            ]

    settle(stream)
    rows = min(head.held - head.start, tuning.REBUILD_ROWS) if head.regimes > 1 else 0
    unroll(stream, rows, work.values)
    for slot in range(head.regimes):
        stream.slots[slot].since = head.held - rows
    for t in range(1, rows):
        filter_row(stream, work.values, t, head.held - rows + t, work)
