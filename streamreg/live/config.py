"""The detector's settings."""

from datetime import timedelta
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    field_validator,
    model_validator,
)
from pydantic_core import to_jsonable_python

Transform = Literal["none", "diff", "log", "log_return", "rate", "log_realized_variance"]

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}


def _read_duration(value: Any) -> Any:
    """Let "90s", "15m", "1h", "1d" and "1w" stand for durations."""
    if isinstance(value, str) and value[-1:] in _SECONDS:
        count = value[:-1].strip()
        if count.replace(".", "", 1).isdecimal():
            seconds = float(count) * _SECONDS[value[-1]]
            if seconds >= timedelta.max.total_seconds():
                raise ValueError("the duration is too long")
            return timedelta(seconds=seconds)
    return value


Duration = Annotated[timedelta, Field(gt=timedelta(0)), BeforeValidator(_read_duration)]


def _read_season(value: Any) -> Any:
    """A bare number counts observations; pydantic would otherwise fall back to seconds."""
    if isinstance(value, str) and value.lstrip("-").isdecimal():
        value = int(value)
    if isinstance(value, int | float) and not (2 <= value <= 1_000_000 and value == int(value)):
        raise ValueError("give 2 to 1,000,000 observations, or a duration such as '1d'")
    return value


def _list_or_refuse(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise ValueError(f"give text, numbers, lists and tables, not {type(value).__name__}")


def _plain(value: Any) -> Any:
    """Tuples become lists and durations text, as they would in a snapshot."""
    return to_jsonable_python(value, fallback=_list_or_refuse)


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class ModelSettings(_Settings):
    """The model that refits estimate. Each field means what it means in `streamreg.fit`."""

    family: Literal["normal", "student", "categorical", "step"] = Field(
        default="student", description="The emission family."
    )
    regimes: Annotated[int, Field(ge=1, le=32)] | Literal["auto"] = Field(
        default="auto", description="The number of regimes, or `auto` to let each refit choose."
    )
    ar: int = Field(default=0, ge=0, le=24, description="The autoregressive order.")
    options: dict[str, JsonValue] = Field(
        default_factory=dict,
        description="Further arguments of `fit`, such as `ar_form`, `switching` or `restrict`.",
    )

    @field_validator("options", mode="before")
    @classmethod
    def _as_json(cls, options: Any) -> Any:
        return _plain(options)


class StreamSettings(_Settings):
    """The settings that can differ from stream to stream."""

    false_alert_rate: float = Field(
        default=1e-5,
        ge=1e-12,
        le=1e-2,
        description="The most false alerts per observation that you will put up with.",
    )
    min_duration: int = Field(
        default=3, ge=2, le=256, description="The fewest observations that count as a regime."
    )
    transform: Transform = Field(
        default="none", description="Applied to each column before detection."
    )
    variance_window: int = Field(
        default=20, ge=2, le=1000, description="How many returns `log_realized_variance` sums."
    )
    season: Annotated[int | Duration | None, BeforeValidator(_read_season)] = Field(
        default=None, description="The length of a cycle: observations, or a duration such as `1d`."
    )
    window: int = Field(
        default=576, ge=128, le=100_000, description="How many recent observations a stream keeps."
    )
    max_regimes: int = Field(
        default=8, ge=2, le=32, description="How many regimes a stream remembers."
    )
    method: Literal["em", "vi", "gibbs", "spectral"] = Field(
        default="em", description="The estimator of background refits."
    )
    model: ModelSettings | None = Field(
        default=None, description="The model to refit, beside the built-in noise models."
    )

    @property
    def model_or_default(self) -> ModelSettings:
        """`model`, or else the one that `method` refits when none is chosen."""
        if self.model is not None:
            return self.model
        if self.method == "spectral":
            return ModelSettings(family="categorical")
        return ModelSettings(ar=int(self.method == "vi"))

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        if self.model is not None:
            from streamreg.live.refit.options import options_for

            options_for(self)
        if 4 * self.min_duration > self.window:
            raise ValueError("window must be at least four times min_duration")
        return self


class Config(StreamSettings):
    """How a `Detector` behaves. No setting is needed; unknown ones are refused."""

    overrides: dict[str, dict[str, Any]] = Field(
        default_factory=dict,
        description="Stream settings by key pattern (`*`, `?`, `[abc]`). The first match applies.",
    )
    max_streams: int = Field(default=1_000_000, ge=1, description="The most streams held at once.")
    max_columns: int = Field(
        default=256, ge=1, le=4096, description="The longest vector observation."
    )
    max_key_length: int = Field(default=512, ge=1, description="The longest key, in characters.")
    idle_timeout: Duration | None = Field(
        default=None, description="Forget a stream that has been silent for this long."
    )
    threads: int | None = Field(
        default=None,
        ge=0,
        le=256,
        description="Threads for refits: 0 fits inline; unset, one per core.",
    )

    @field_validator("overrides", mode="before")
    @classmethod
    def _as_json(cls, overrides: Any) -> Any:
        return _plain(overrides)

    @model_validator(mode="after")
    def _check_overrides(self) -> Self:
        for pattern in self.overrides:
            try:
                self.settings(pattern)
            except ValueError as error:
                raise ValueError(f"overrides for {pattern!r}: {error}") from None
        return self

    def pattern_for(self, key: str) -> str | None:
        """The first pattern of `overrides` that matches `key`."""
        return next((pattern for pattern in self.overrides if fnmatchcase(key, pattern)), None)

    def settings(self, pattern: str | None = None) -> StreamSettings:
        """The stream settings under one pattern of `overrides`, or under none."""
        common = {name: getattr(self, name) for name in StreamSettings.model_fields}
        return StreamSettings(**common | ({} if pattern is None else self.overrides[pattern]))
