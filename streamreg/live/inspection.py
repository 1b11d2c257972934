"""Reading the state of streams into the views that users see."""

from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from streamreg._types import Floats
from streamreg.live.alert import Summary
from streamreg.live.filter import priors
from streamreg.live.state.bank import Bank, ring_places
from streamreg.live.state.registry import Registry
from streamreg.live.telling.figures import summary
from streamreg.live.views import Cycle, Overview, Regime, StreamState

if TYPE_CHECKING:
    from streamreg.models.model import Model

FEWEST_ROWS = 8
"""A stream shows a model once it has this many values."""
_FREEDOM = 12.0
_USUAL_STAY, _MOST_LEAVING = 300.0, 0.02


def _observations(record: Any, slots: list[int]) -> Any:
    stay = record["stay"]
    ongoing = (np.array(slots) == stay["current"]) * (record["window"]["held"] - stay["start"])
    return record["slots"]["observations"][slots] + ongoing


def noise_scales(record: Any, slots: list[int]) -> Floats:
    """The scale of each regime's innovations in `as_model`, by column."""
    shapes = record["shapes"][slots]
    level, deviation = np.abs(shapes["level"]), shapes["deviation"]
    resolution = record["ties"]["resolution"][: level.shape[1]]
    floor = np.maximum(0.3 * resolution, priors.ROUNDING * level + 1.0 / priors.LARGEST_VALUE)
    innovation = deviation * np.sqrt((1 - shapes["persistence"] ** 2.0) * (1 - 2 / _FREEDOM))
    scales: Floats = np.maximum(innovation, floor)
    return scales


def as_model(record: Any, slots: list[int]) -> "Model":
    """The regimes in `slots`, in that order, as a Student-t AR(1) with their moments."""
    from streamreg.models import Continuous, Model

    shapes, scale = record["shapes"][slots], noise_scales(record, slots)
    persistence, identity = shapes["persistence"].astype(float), np.eye(scale.shape[1])
    lower = np.tril(record["correlation"][slots], -1)
    emission = Continuous(
        intercepts=shapes["level"] * (1.0 - persistence),
        scales=(lower + lower.transpose(0, 2, 1) + identity) * scale[:, :, None] * scale[:, None],
        ar=(persistence[:, :, None] * identity)[:, None],
        degrees_of_freedom=np.full(len(slots), _FREEDOM),
    )
    # Rows of finished stays only, so that the model changes when the regimes do and not every row.
    ended = record["slots"][slots]
    leaving = np.maximum(ended["visits"], 1) / (ended["observations"] + _USUAL_STAY)
    leaving = np.minimum(leaving, _MOST_LEAVING) * (len(slots) > 1)
    transition = np.repeat(leaving[:, None] / max(len(slots) - 1, 1), len(slots), axis=1)
    np.fill_diagonal(transition, 1.0 - leaving)
    return Model(emission, transition)


def _cycle_of(bank: Bank, record: Any) -> Cycle | None:
    if isinstance(bank.settings.season, int | timedelta):
        return Cycle(bank.settings.season)
    if (cycle := bank.cycles.of(record)) is None:
        return None
    period, timed, days = cycle["beat"][["period", "timed", "days"]].item()
    periods = [period, period / days] if days > 1 else [period]
    return Cycle(*(timedelta(seconds=round(each, 3)) if timed else each for each in periods))


def state_of(registry: Registry, key: str) -> StreamState:
    bank, row = registry.locate(key)
    record = bank.record(row)
    stay, slots, told = record["stay"], record["slots"], record["told"]
    order = sorted(
        range(stay["regimes"]), key=lambda slot: (slots["id"][slot] < 0, slots["id"][slot])
    )
    guide = registry.guides.get(key)
    model = None if guide is None else guide.model
    members = slots["member"][order].tolist()
    if model is None and record["window"]["held"] >= FEWEST_ROWS:
        model, members = as_model(record, order), list(range(len(order)))
    regimes = tuple(
        Regime(
            id=int(slots["id"][slot]),
            summary=summary(record["shapes"][slot]),
            observations=int(observations),
            visits=int(slots["visits"][slot]) + bool(slot == stay["current"]),
            model_regime=member if member >= 0 else None,
        )
        for slot, member, observations in zip(
            order, members, _observations(record, order), strict=True
        )
    )
    return StreamState(
        regime=int(slots["id"][stay["current"]]),
        regimes=regimes,
        probabilities=slots["probability"][order],
        model=model,
        model_version=int(record["schedule"]["version"]),
        observations=int(record["window"]["seen"]),
        warning=bool(record["verdict"]["warning"]),
        told=int(told["regime"] if told["behind"] else slots["id"][stay["current"]]),
        held_back=int(told["untold"]),
        cycle=_cycle_of(bank, record),
    )


def place_of(registry: Registry, key: str) -> tuple[int, int]:
    """The filter's regime and the index of the latest row, at far less cost than `state_of`."""
    bank, row = registry.locate(key)
    record = bank.record(row)
    return int(record["slots"]["id"][record["stay"]["current"]]), int(record["window"]["seen"]) - 1


def summary_of(registry: Registry, key: str) -> Summary:
    """Of the filter's regime."""
    bank, row = registry.locate(key)
    record = bank.record(row)
    return summary(record["shapes"][record["stay"]["current"]])


def rows_since(registry: Registry, key: str, index: int) -> Floats:
    """The first column's values in the window from that index on, without the missing ones."""
    bank, row = registry.locate(key)
    record = bank.record(row)
    window, gaps = record["window"], record["gaps"]
    wanted = int(window["seen"]) - index
    places = ring_places(window, max(min(wanted, int(window["held"]), len(gaps)), 0))
    # Each row stands for itself and for the missing ones just before it.
    later = np.cumsum(gaps[places][::-1] + 1.0)[::-1] - gaps[places]
    values: Floats = record["values"][0, places[later <= wanted]]
    return values[~np.isnan(values)]


def overview_of(registry: Registry) -> Overview:
    parts = [(*[np.empty(0, kind) for kind in "qdqqdq"],)]
    for bank in registry.banks:
        rows = bank.rows
        stay, told, slots, seen = rows["stay"], rows["told"], rows["slots"], rows["window"]["seen"]
        current = slots["id"][np.arange(len(rows)), stay["current"]]
        regime = np.where(told["behind"], told["regime"], current)
        used = np.arange(slots.shape[1]) < stay["regimes"][:, None]
        probability = slots["probability"].sum(1, where=used & (slots["id"] == regime[:, None]))
        age = seen - rows["schedule"]["swapped_at"]
        parts.append(
            (regime, probability, seen, stay["alerts"] - told["untold"], told["time"], age)
        )
    keys = [key for bank in registry.banks for key in bank.keys]
    return Overview(keys, *map(np.concatenate, zip(*parts, strict=True)))
