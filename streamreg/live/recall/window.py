"""A window's rows, their times and their regimes.

The state has times only for the latest rows and for those at which a change may have begun, and
of each regime only where it was last left. The rest is worked out from those.
"""

from collections.abc import Sequence

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.live._views import Item
from streamreg.live.alert import Alert
from streamreg.live.filter.state import REPLAY
from streamreg.live.recall.copies import Copy
from streamreg.live.recall.cycle import with_cycle
from streamreg.live.recall.views import RecalledStay, RecalledWindow
from streamreg.live.state.bank import ring_places

_MOST_SPAN = 4
"""Rows that a cycle kept from the filter are recovered over so many lengths of the window."""
_LIKELY = 100.0
"""The odds on a change past which its rows are no longer taken for the regime's."""


def _stays(record: Item, column: int, alerts: Sequence[Alert], held: Ints) -> list[RecalledStay]:
    """Back from the present, while the regimes' last exits and the alerts leave no doubt.

    `held` has the indices of the window's rows.
    """
    stay, slots = record["stay"], record["slots"][: record["stay"]["regimes"]]
    first = int(record["window"]["held"]) - len(held)

    def index_of(position: int) -> int:
        return int(held[min(position - first, len(held) - 1)]) if position > first else 0

    slot_of = {regime: at for at, regime in enumerate(slots["id"].tolist())}
    entered = {alert.change_index: alert.regime for alert in alerts}
    exits = {index_of(each["left_at"]): int(each["id"]) for each in slots if each["visits"]}
    left = {alert.change_index: alert.previous for alert in reversed(alerts)} | exits
    visits = dict(zip(slots["id"].tolist(), slots["visits"].tolist(), strict=True))
    found: list[RecalledStay] = []
    start, regime = int(stay["index"]), int(slots["id"][stay["current"]])
    while True:
        own = RecalledStay(start, regime)
        if regime in slot_of:
            shape = record["shapes"][slot_of[regime], column]
            motion, slope, *figures = shape[["motion", "slope", "level", "spread", "rows"]].item()
            own = RecalledStay(start, regime, motion, bool(slope), *figures)
        found = [own, *(found[1:] if found and found[0].regime == regime else found)]
        if not len(held) or start <= held[0] or start not in left:
            return found
        regime, start = left[start], max((each for each in left if each < start), default=0)
        visits[regime] = visits.get(regime, 1) - 1
        # A regime that was last left later may have had a stay in between, without a trace.
        is_sure = not any(
            visits[each] > 0 and each != regime and at > start for at, each in exits.items()
        )
        if regime in slot_of and slots["visits"][slot_of[regime]] == 1:
            slot = slots[slot_of[regime]]
            start = index_of(slot["left_at"] - slot["observations"])
        elif not (is_sure or entered.get(start) == regime):
            return found


def _times(record: Item, alerts: Sequence[Alert], held: Ints, indices: Ints) -> Floats | None:
    """Even steps between the rows whose times are known. None if they make no axis."""
    window, search, births = record["window"], record["search"], record["hypotheses"]
    latest = held[-REPLAY:]
    recent = record["recent"][(window["held"] + np.arange(-len(latest), 0)) % REPLAY]
    born = births["index"] > 0
    pairs = [(alert.index, alert.time) for alert in alerts]
    pairs += [(alert.change_index, alert.change_time) for alert in alerts]
    pairs += [*zip(births["index"][born], births["time"][born], strict=True)]
    pairs += [(record["stay"]["index"], record["stay"]["time"]), *zip(latest, recent, strict=True)]
    if len(record["times"]):
        pairs += zip(held, record["times"][ring_places(window, len(held))], strict=True)
    if search["rows"] and search["clock"] and (search["timed"] or not len(held)):
        pairs = [(window["seen"] - 1, search["clock"]), *pairs]
    known = {index: time for index, time in pairs if isinstance(time, float) and np.isfinite(time)}
    if not known or (len(held) and np.isnan(recent).all()):
        return None
    at, times = np.array(sorted(known.items())).T
    times = np.minimum.accumulate(times[::-1])[::-1]
    if len(known) > 1 and times[0] == times[-1]:
        return None
    steps = (np.diff(times) / np.diff(at))[-REPLAY:] if len(at) > 1 else search["step"][None]
    # An even step is the commonest one, whatever pauses there were. An uneven one is their mean.
    usual = np.abs(steps - np.median(steps)) <= 0.2 * np.median(steps)
    is_even = usual.mean() > 0.7 and np.median(steps) > 0
    step = steps[usual].mean() if is_even else np.ptp(times) / max(np.ptp(at), 1.0)
    found: Floats = np.interp(indices, at, times) + step * (indices - indices.clip(at[0], at[-1]))
    return found


def _doubted(record: Item, held: Ints) -> float:
    found = record["hypotheses"][record["hypotheses"]["odds"].argmax()]
    rows = held[int(found["doubted"] - record["window"]["held"]) :]
    return float(rows[0]) if found["odds"] > _LIKELY and len(rows) else np.inf


def _rows_since_restart(record: Item) -> int:
    """At most. A restart forgets all regimes but one, so the rows of the rest are unaccounted."""
    stay, held = record["stay"], int(record["window"]["held"])
    if stay["origin"] < 0:
        return held - int(stay["start"])
    if not record["search"]["refusals"] or stay["regimes"] + 1 == len(record["slots"]):
        return held
    return held - int(stay["start"] - record["slots"]["observations"][: stay["regimes"]].sum())


@np.errstate(all="ignore")
def recall(copy: Copy, column: int, alerts: Sequence[Alert], most: int) -> RecalledWindow:
    """Up to the `most` latest rows. `alerts` are those of the stream's that are still known."""
    record, turns, size = copy.record, copy.turns, min(len(copy.record["gaps"]), most)
    ring, seen = record["window"], copy.observations
    if turns is not None and turns["beat"]["phases"] and not turns["profiles"]["unit"][column]:
        turns = None
    places = ring_places(ring, size)
    steps = np.cumsum(record["gaps"][places].astype(np.int64) + 1)
    held = seen - 1 - ring["skipped"] - (steps[-1:] - steps)
    first = int(held[0]) if len(held) else seen
    if copy.turns is None and 0 < (rows := _rows_since_restart(record)) < len(held):
        first = int(held[-rows])  # A cycle that has since been dropped is out of earlier rows.
    indices = np.unique(np.concatenate([held, held + 1, [seen - 1]]))
    if turns is not None:
        first = first if ring["held"] > size else 0
        indices = np.union1d(indices, np.arange(max(seen - _MOST_SPAN * size, 0), seen))
    indices = indices[(indices >= first) & (indices < seen)]
    is_sample, values = np.isin(indices, held), np.full(len(indices), np.nan)
    values[is_sample] = record["values"][column, places][held >= first]
    window = RecalledWindow(
        indices,
        _times(record, alerts, held, indices) if len(indices) else None,
        values,
        is_sample & ~np.isnan(values),
        None,
        _stays(record, column, alerts, held),
        0 if len(record["times"]) else int(held[-REPLAY:].min(initial=seen)),
        0,
        _doubted(record, held),
    )
    if turns is None or not len(indices):
        return window
    return with_cycle(record, turns, column, window._replace(is_sample=is_sample))
