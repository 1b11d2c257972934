"""What the detector says when a stream changes regime."""

import json
from collections.abc import Hashable, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from typing import Any, Literal

from streamreg.live.labels import split_labels

Time = datetime | float
"""An observation's time: a datetime, or a number (seconds, wherever a duration matters)."""
Change = Literal["level", "spread", "slope", "correlation"]
Direction = Literal["up", "down"]
_UNSET: Any = object()


@dataclass(frozen=True, slots=True)
class Summary:
    """A regime's level, spread and slope after the stream's transform; tuples for a vector."""

    level: float | tuple[float, ...]
    spread: float | tuple[float, ...]
    """The standard deviation: about the trend if there is one, and of the steps if it walks."""
    slope: float | tuple[float, ...] = 0.0
    """The change of level per observation; 0 where there is no trend."""


def _unpickle_summary(summary: Summary, state: list[Any]) -> None:
    level, spread, *rest = state  # A pickle of snapshot version 1 has no slope.
    flat = (0.0,) * len(level) if isinstance(level, tuple) else 0.0
    for name, value in (("level", level), ("spread", spread), ("slope", (*rest, flat)[0])):
        object.__setattr__(summary, name, value)


@dataclass(frozen=True, slots=True)
class Alert:
    """One change of regime in one stream. The fields have the same names in JSON."""

    id: str
    """The same whenever the same input is replayed."""
    stream: str
    kind: Literal["switch", "new_regime"]
    """`switch` to a regime seen before, or `new_regime`."""
    index: int
    """The observation that raised the alert: 0-based in its stream, missing values counted."""
    time: Time | None
    change_index: int
    """The estimated first observation of the regime."""
    change_time: Time | None
    previous: int
    regime: int
    """Regime ids count from 0 in order of first appearance, and are never reused."""
    probability: float
    """The posterior probability that the stream has changed."""
    before: Summary
    after: Summary
    model_version: int
    """Which fit was live: 0 before the first swap, and one more with each."""
    change: Change = "level"
    """What changed most."""
    direction: Direction = "up"
    """Which way that went."""
    expected: float | tuple[float, ...] = _UNSET
    """The typical value that `previous` predicted for the rows since the change."""
    observed: float | tuple[float, ...] = _UNSET
    """The one that they had. Both have the cycle and the slope left in."""
    columns: tuple[int | str, ...] = ()
    """Of a vector, those that moved most, the first most: their names, or places counted from 0."""

    def __post_init__(self) -> None:
        """An alert that is made without the last five fields takes them from its levels."""
        if self.observed is _UNSET:
            before, after = self.before.level, self.after.level
            pairs = zip(
                *(x if isinstance(x, tuple) else (x,) for x in (before, after)), strict=True
            )
            rise = max((new - old for old, new in pairs), key=abs)
            object.__setattr__(self, "direction", "down" if rise < 0 else "up")
            object.__setattr__(self, "expected", before)
            object.__setattr__(self, "observed", after)

    @property
    def labels(self) -> dict[str, str]:
        """Those of a stream that is named as in Prometheus, `name{label="value"}`; else none."""
        return split_labels(self.stream)[1]

    def to_dict(self) -> dict[str, Any]:
        """The fields and the labels as JSON types, with datetimes in ISO 8601."""
        fields = asdict(self, dict_factory=lambda pairs: {name: _plain(x) for name, x in pairs})
        return fields | {"labels": self.labels}

    def to_json(self) -> str:
        """One line of JSON."""
        return json.dumps(self.to_dict(), allow_nan=False)


def name_columns(alert: Alert, names: Sequence[Hashable]) -> Alert:
    """A detector's alert with the places in its `columns` turned into these `names`, as text."""
    columns = (each if isinstance(each, str) else str(names[each]) for each in alert.columns)
    return replace(alert, columns=tuple(columns))


def _plain(value: Any) -> Any:
    if isinstance(value, datetime):
        return value.isoformat()
    return list(value) if isinstance(value, tuple) else value


def _unpickle_alert(alert: Alert, state: list[Any]) -> None:
    Alert.__init__(alert, *state)  # A pickle of snapshot version 1 ends at `model_version`.


# Before Python 3.11.4, `dataclass` replaces a `__setstate__` that is defined in the class.
Summary.__setstate__ = _unpickle_summary  # type: ignore[attr-defined]
Alert.__setstate__ = _unpickle_alert  # type: ignore[attr-defined]
