"""A copy of one stream's state, which can be read while the detector goes on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from streamreg.live import inspection
from streamreg.live._views import Item
from streamreg.live.alert import Alert
from streamreg.live.detector import Detector
from streamreg.live.views import Cycle


class Known(NamedTuple):
    """One column of a remembered regime, after the transform and without the cycle."""

    id: int
    level: float
    spread: float
    slope: float
    motion: int
    is_measured: bool
    observations: int
    visits: int


@dataclass(frozen=True, slots=True)
class Copy:
    """A stream's state, apart from the detector."""

    record: Item
    turns: Item | None
    """Its cycle's state."""
    cycle: Cycle | None
    is_symbolic: bool

    @property
    def observations(self) -> int:
        return int(self.record["window"]["seen"])

    @property
    def regime(self) -> int:
        return int(self.record["slots"]["id"][self.record["stay"]["current"]])

    @property
    def held_back(self) -> int:
        return int(self.record["told"]["untold"])

    @property
    def is_in_doubt(self) -> bool:
        return bool(self.record["verdict"]["warning"])

    @property
    def is_learning_cycle(self) -> bool:
        return self.cycle is not None and (self.turns is None or not self.turns["beat"]["phases"])

    def own(self, alerts: Sequence[Alert]) -> list[Alert]:
        """Those of a key's alerts, in their order, that are not from an earlier life of it."""
        told = int(self.record["stay"]["alerts"]) - self.held_back
        found, limit = list[Alert](), self.observations
        for alert in reversed(alerts):
            if alert.index >= limit or len(found) >= told:
                break
            found, limit = [alert, *found], alert.index
        return found

    def regimes(self, column: int) -> list[Known]:
        record, found = self.record, []
        stay = record["stay"]
        for at, slot in enumerate(record["slots"][: stay["regimes"]]):
            shape, is_current = record["shapes"][at, column], int(at == stay["current"])
            rows = slot["observations"] + is_current * (record["window"]["held"] - stay["start"])
            level, spread, slope, motion = shape[["level", "spread", "slope", "motion"]].item()
            regime, visits = int(slot["id"]), int(slot["visits"]) + is_current
            is_measured = bool(shape["rows"] or spread)
            found.append(
                Known(regime, level, spread, slope, motion, is_measured, int(rows), visits)
            )
        return sorted(each for each in found if each.id >= 0)


def copy_stream(detector: Detector, key: str) -> Copy:
    """This alone needs the detector to keep still. Raises `KeyError` if there is no such stream."""
    bank, row = detector._registry.locate(key)
    record, guide = bank.record(row), detector._registry.guides.get(key)
    turns, model = bank.cycles.of(record), None if guide is None else guide.model
    family = bank.settings.model_or_default.family if model is None else model.family
    return Copy(
        bank.table[row].copy().view(bank.row_type)[0],
        None if turns is None else turns.copy(),
        inspection._cycle_of(bank, record),
        family == "categorical",
    )
