"""The detector's settings."""

import math
from collections.abc import Iterable
from datetime import timedelta
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    TypeAdapter,
    ValidationError,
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
_DURATION: TypeAdapter[timedelta] = TypeAdapter(Duration)
_SEASONS = "give 2 to 1,000,000 observations, a duration such as '1d', 'auto' or 'none'"


def _read_season(value: Any) -> Any:
    """A bare number counts observations; pydantic would otherwise fall back to seconds."""
    if isinstance(value, str) and value.lower() in ("auto", "none", "off"):
        return "auto" if value.lower() == "auto" else None  # TOML and flags have no null.
    if isinstance(value, str) and value.lstrip("-").isdecimal():
        value = int(value)
    if isinstance(value, int | float) and not (2 <= value <= 1_000_000 and value == int(value)):
        raise ValueError(_SEASONS)
    if isinstance(value, str):
        try:
            return _DURATION.validate_python(value)
        except ValidationError:
            raise ValueError(_SEASONS) from None
    return value


def _read_min_change(value: Any) -> Any:
    """A share is kept as text such as "5%", and anything else as a number."""
    if value is None:
        return value
    is_share = isinstance(value, str) and value.rstrip().endswith("%")
    try:
        size = float(value.rstrip().removesuffix("%") if is_share else value)
    except (TypeError, ValueError, OverflowError):
        size = math.nan
    if isinstance(value, bool) or not 0 <= size < math.inf:
        raise ValueError("give a share such as '5%', or a number in the stream's units, 0 or more")
    return f"{size:.15g}%" if is_share else size


def _read_patterns(value: Any) -> Any:
    """One pattern needs no list, and in `overrides` true stands for every key."""
    if value is None or isinstance(value, bool):
        return ("*",) if value else ()
    return (value,) if isinstance(value, str) else value


def first_match(key: str, patterns: Iterable[str]) -> str | None:
    """The first pattern that matches the whole key; or else its name, as `a` is of `a{b="c"}`."""
    name, brace, _ = key.partition("{")
    for text in (key, name) if brace and "}" in key else (key,):
        for pattern in patterns:
            if fnmatchcase(text, pattern):
                return pattern
    return None


def _list_or_refuse(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise ValueError(f"give text, numbers, lists and tables, not {type(value).__name__}")


def _plain(value: Any) -> Any:
    """Tuples become lists and durations text, as they would in a snapshot."""
    return to_jsonable_python(value, fallback=_list_or_refuse)


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Settings that are newer than a pickle take their defaults."""
        fields = type(self).model_fields.items()
        defaults = {name: field.get_default(call_default_factory=True) for name, field in fields}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})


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
    season: Annotated[int | Duration | Literal["auto"] | None, BeforeValidator(_read_season)] = (
        Field(
            default="auto",
            description="The length of a cycle: observations, or a duration such as `1d`. "
            "`auto` finds it, and `none` turns cycles off.",
        )
    )
    min_change: Annotated[float | str | None, BeforeValidator(_read_min_change)] = Field(
        default=None,
        description="The smallest change to tell: a share such as `5%`, or a number in the "
        "stream's units.",
    )
    direction: Literal["up", "down", "both"] = Field(
        default="both", description="Which way a change must go to be told."
    )
    ignore: Annotated[tuple[str, ...], BeforeValidator(_read_patterns)] = Field(
        default=(), description="Patterns of keys that get no stream at all."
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
        description="Stream settings by key pattern (`*`, `?`, `[abc]`). The first to match the "
        "whole key applies, or else the first to match its name.",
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
        description="Threads for a batch's streams, and for refits: 0 starts none; unset, one per "
        "core.",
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
        """The first pattern of `overrides` that matches `key`, or else its name without labels."""
        return first_match(key, self.overrides)

    def settings(self, pattern: str | None = None) -> StreamSettings:
        """The stream settings under one pattern of `overrides`, or under none."""
        common = {name: getattr(self, name) for name in StreamSettings.model_fields}
        return StreamSettings(**common | ({} if pattern is None else self.overrides[pattern]))
