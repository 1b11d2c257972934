"""The `[messages]` table of the settings. It is stored in snapshots, so it holds no secret."""

import re
from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator
from pydantic_settings import NoDecode

from streamreg.live.config import Duration
from streamreg_connectors.processing.tables import Listed, Table


def split_path(field: str) -> tuple[str, ...]:
    r"""The steps of a field's path: dots descend, and `\.` is a dot in a name."""
    return tuple(step.replace(r"\.", ".") for step in re.split(r"(?<!\\)\.", field))


class MessageSettings(Table):
    """How a message becomes observations. In a field's name, dots descend into objects."""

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
        description="The fields with the values. Several are separate streams, `KEY/FIELD`.",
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
    clock_reset: Duration = Field(
        default=timedelta(days=1),
        description="A step back in time longer than this is a corrected clock, not a late"
        " message, so that one time far in the future cannot silence a stream.",
    )
    max_bytes: int = Field(default=65_536, ge=64, description="The longest message.")

    @property
    def separate(self) -> bool:
        """Whether each value field is a stream of its own."""
        return len(self.value_fields) > 1 and not self.joint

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
