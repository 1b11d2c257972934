"""What the detector says when a stream changes regime."""

import json
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any, Literal

Time = datetime | float
"""An observation's time: a datetime, or a number (seconds, wherever a duration matters)."""


@dataclass(frozen=True, slots=True)
class Summary:
    """A regime's level and spread after the stream's transform; one per column for a vector."""

    level: float | tuple[float, ...]
    spread: float | tuple[float, ...]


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
    """The confidence in the change."""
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
