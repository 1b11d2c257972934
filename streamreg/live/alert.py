"""What the detector says when a stream changes regime."""

import json
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any, Literal

Time = datetime | float
"""An observation's time: a datetime, or a number (seconds, wherever a duration matters)."""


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


# Before Python 3.11.4, `dataclass` replaces a `__setstate__` that is defined in the class.
Summary.__setstate__ = _unpickle_summary  # type: ignore[attr-defined]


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

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON types, with datetimes in ISO 8601."""
        fields = asdict(self)
        for name in ("time", "change_time"):
            if isinstance(fields[name], datetime):
                fields[name] = fields[name].isoformat()
        for name in ("before", "after"):
            fields[name] = {
                part: list(value) if isinstance(value, tuple) else value
                for part, value in fields[name].items()
            }
        return fields

    def to_json(self) -> str:
        """One line of JSON."""
        return json.dumps(self.to_dict(), allow_nan=False)
