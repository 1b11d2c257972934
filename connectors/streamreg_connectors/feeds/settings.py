"""The `[messages]` table of the settings. It is stored in snapshots, so it holds no secret."""

import fnmatch
import glob
import re
from collections.abc import Callable
from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator
from pydantic_settings import NoDecode

from streamreg.live.config import Duration
from streamreg_connectors.processing.tables import Listed, SettingsTable

Format = Literal[
    "auto", "json", "influx", "telegraf", "otlp", "prometheus", "confluent", "debezium"
]


def wildcard(field: str) -> Callable[[str], bool]:
    """A test of a field's name, in which `*` is any text, dots too, and nothing else is special."""
    pattern = re.compile(fnmatch.translate("*".join(map(glob.escape, field.split("*")))))
    return lambda name: pattern.match(name) is not None


def split_path(field: str) -> tuple[str, ...]:
    r"""The steps of a field's path: dots descend, and `\.` is a dot in a name."""
    return tuple(step.replace(r"\.", ".") for step in re.split(r"(?<!\\)\.", field))


class MessageSettings(SettingsTable):
    """How a message becomes observations. In a field's name, dots descend into objects."""

    format: Format = Field(
        default="auto", description="The records' format; `auto` tells each from its bytes."
    )
    key_fields: Annotated[tuple[str, ...], NoDecode, Listed] = Field(
        default=("key",),
        description="The fields that name the stream, joined by `/`. A message that has none"
        " of them goes by its record's key.",
    )
    time_field: str = Field(
        default="time",
        description="The field with the time: ISO 8601 or a number. A message without it takes"
        " its record's timestamp. Empty for none.",
    )
    value_fields: Annotated[tuple[str, ...], NoDecode, Listed] = Field(
        default=("value",),
        min_length=1,
        description="The fields with the values. Several, or one with a `*`, are separate streams,"
        " `KEY/FIELD`.",
    )
    joint: bool = Field(
        default=False, description="Treat several value fields as one vector stream."
    )
    topic_in_key: bool = Field(
        default=False, description="Name streams `TOPIC/KEY`, for topics that use the same keys."
    )
    time_unit: Literal["auto", "s", "ms", "us", "ns"] = Field(
        default="auto", description="The unit of a numeric time; `auto` goes by its size."
    )
    out_of_order: Literal["drop", "keep"] = Field(
        default="drop",
        description="What to do with late and repeated times. Both are always counted.",
    )
    same_time: Literal["auto", "repeat", "event"] = Field(
        default="auto",
        description="Whether another message with its stream's newest time is a repeat, or one"
        " more event, as trades are. `auto` is `event` if `time_field` is not `time`.",
    )
    clock_reset: Duration = Field(
        default=timedelta(days=1),
        description="A step back in time longer than this is a corrected clock, not a late"
        " message, so that one time far in the future cannot silence a stream.",
    )
    max_bytes: int = Field(default=1 << 20, ge=64, description="The longest record.")

    @property
    def separate(self) -> bool:
        """Whether each value field is a stream of its own."""
        return len(self.value_fields) > 1 and not self.joint

    @property
    def names_streams_by_field(self) -> bool:
        return self.separate or (not self.joint and "*" in self.value_fields[0])

    @property
    def names_key_fields(self) -> bool:
        return self.key_fields not in ((), ("key",))

    @property
    def has_events(self) -> bool:
        """Whether different messages of a stream may share a time."""
        if self.same_time == "auto":
            return self.time_field not in ("time", "")
        return self.same_time == "event"

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        fields = [*self.key_fields, *filter(None, [self.time_field]), *self.value_fields]
        paths = [split_path(field) for field in fields]
        for field, path in zip(fields, paths, strict=True):
            if not all(path) or re.search(r'["\\\x00-\x1f]', "".join(path)):
                raise ValueError(f"{field!r} is not a field's name")
            if sum(other[: len(path)] == path for other in paths) > 1:
                raise ValueError(f"the field {field!r} is used twice, or holds another field")
        return self
