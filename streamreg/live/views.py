"""Read-only views of a detector: one stream's state, and the totals."""

from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING, Literal

from streamreg._types import Floats, Ints
from streamreg.live.alert import Summary, Time

if TYPE_CHECKING:
    from streamreg.models.model import Model

Outcome = Literal["swapped", "rejected", "failed"]
"""How a refit ended: it went live, the gate kept the old model, or the fit raised an error."""


@dataclass(frozen=True, slots=True)
class Regime:
    """A regime that a stream remembers."""

    id: int
    """-1 for a regime of the live model that the stream has not been seen in."""
    summary: Summary
    observations: int
    """How many observations the stream has spent in it."""
    visits: int
    model_regime: int | None
    """Its number in the live model, if that has it."""


_CYCLES = {timedelta(hours=1): "hourly", timedelta(days=1): "daily", timedelta(weeks=1): "weekly"}


@dataclass(frozen=True, slots=True)
class Cycle:
    """The cycle that is taken out of a stream. As text it reads "daily", or "every 50 rows"."""

    period: timedelta | float
    """A duration, or a number of rows."""
    inner: timedelta | float | None = None
    """The day inside a week, if some of the week's days are alike."""

    def __str__(self) -> str:
        names = [
            _CYCLES.get(each, f"every {each}")
            if isinstance(each, timedelta)
            else f"every {round(each, 1):,.7g} rows"
            for each in (self.inner, self.period)
            if each is not None
        ]
        return " and ".join(names)


@dataclass(frozen=True, slots=True, eq=False)
class StreamState:
    """Where one stream stands."""

    regime: int
    """The id that the filter is in; 0 before any change."""
    regimes: tuple[Regime, ...]
    """The remembered regimes, by rising id; those without one come last."""
    probabilities: Floats
    """The filtered probability of each of `regimes`."""
    model: "Model | None"
    """The live model; None until the stream has a few values."""
    model_version: int
    observations: int
    warning: bool
    """Evidence of a change is building, but is not yet enough for an alert."""
    told: int = 0
    """The id of the latest alert. It is `regime`, unless a change has been held back since."""
    held_back: int = 0
    """How many of its changes `min_change` and `direction` have left untold."""
    cycle: Cycle | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Overview:
    """Every stream at once, one array entry per key. Cheap enough for a metrics scrape."""

    keys: list[str]
    regime: Ints
    """The id last told."""
    probability: Floats
    """Of `regime`."""
    observations: Ints
    alerts: Ints
    last_alert_time: Floats
    """The `time` of the latest alert in seconds; NaN without an alert or without times."""
    model_age: Ints
    """Observations since the latest swap, or since the start."""


@dataclass(frozen=True, slots=True)
class Stats:
    """Totals since this detector was built or restored. They are not part of a snapshot."""

    streams: int
    observations: int
    alerts: int
    refits: dict[Outcome, int]
    refit_seconds: float
    swap_waits: int
    """How often a stream reached its swap point before its refit had ended."""
    evicted: int
    held_back: int = 0
    """Changes that `min_change` or `direction` kept from being told when they were found."""
    ignored: int = 0
    """Rows of keys that `ignore` matches. They are not among the `observations`."""


@dataclass(frozen=True, slots=True)
class Refit:
    """A refit that came due at observation `index` of `stream`."""

    stream: str
    index: int
    time: Time | None
    outcome: Outcome
    model_version: int
