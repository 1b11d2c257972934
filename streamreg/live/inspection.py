"""Reading the state of streams into the views that users see."""

import numpy as np

from streamreg.live import builtin, tuning
from streamreg.live.registry import Registry
from streamreg.live.runner import summary
from streamreg.live.views import Overview, Regime, StreamState


def state_of(registry: Registry, key: str) -> StreamState:
    bank, row = registry.locate(key)
    record = bank.record(row)
    head, slots, shapes = record["head"], record["slots"], record["shapes"]
    order = sorted(
        range(head["regimes"]), key=lambda slot: (slots["id"][slot] < 0, slots["id"][slot])
    )
    guide = registry.guides.get(key)
    model = None if guide is None else guide.model
    members = slots["member"][order].tolist()
    if model is None and head["held"] >= tuning.SHORTEST_STAY:
        model, members = builtin.as_model(record, order), list(range(len(order)))
    regimes = []
    for slot, member in zip(order, members, strict=True):
        is_current = bool(slot == head["current"])
        regimes.append(
            Regime(
                id=int(slots["id"][slot]),
                summary=summary(shapes["mean"][slot], shapes["deviation"][slot]),
                observations=int(
                    slots["observations"][slot] + is_current * (head["held"] - head["start"])
                ),
                visits=int(slots["visits"][slot]) + is_current,
                model_regime=member if member >= 0 else None,
            )
        )
    return StreamState(
        regime=int(slots["id"][head["current"]]),
        regimes=tuple(regimes),
        probabilities=slots["probability"][order],
        model=model,
        model_version=int(head["version"]),
        observations=int(head["seen"]),
        warning=bool(head["warning"]),
    )


def overview_of(registry: Registry) -> Overview:
    parts = [(*[np.empty(0, kind) for kind in "qdqqdq"],)]
    for bank in registry.banks:
        rows = bank.rows
        head = rows["head"]
        current = rows["slots"][np.arange(len(rows)), head["current"]]
        age = head["seen"] - head["swapped_at"]
        parts.append(
            (
                current["id"],
                current["probability"],
                head["seen"],
                head["alerts"],
                head["alert_time"],
                age,
            )
        )
    keys = [key for bank in registry.banks for key in bank.keys]
    return Overview(keys, *map(np.concatenate, zip(*parts, strict=True)))
