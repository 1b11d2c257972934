"""Parse plain JSON: messages of just the shape that the settings describe."""

from collections.abc import Callable
from operator import attrgetter
from typing import Annotated, Any

import msgspec

from streamreg_connectors.feeds.json_text import FAULTS, MAX_DEPTH, check_depth, mend
from streamreg_connectors.feeds.points import RefusedError
from streamreg_connectors.feeds.settings import MessageSettings, split_path
from streamreg_connectors.processing.records import Refusal

Number = float | bool | None
Value = Number | Annotated[list[Number], msgspec.Meta(min_length=1)]


def key_text(key: bytes | None) -> str | None:
    """A record's key; None for one that is absent or not UTF-8."""
    try:
        return None if key is None else key.decode()
    except UnicodeDecodeError:
        return None


def no_key(settings: MessageSettings) -> RefusedError:
    fields = ", ".join(settings.key_fields) or "none are set"
    return RefusedError(
        f"needs every key field ({fields}), or else a record key in UTF-8", "no_key"
    )


class Schema:
    """A typed parser, and getters for the key, time and value fields of what it returns.

    A message parses as a `Message`, or as a bare value. Only the named fields are built.
    """

    def __init__(self, settings: MessageSettings) -> None:
        leaves: dict[tuple[str, ...], tuple[Any, bool]] = {}
        for field in settings.key_fields:
            leaves[split_path(field)] = (str | int | None, False)
        if settings.time_field:
            leaves[split_path(settings.time_field)] = (float | str | None, False)
        for field in settings.value_fields:
            leaves[split_path(field)] = (Number if settings.joint else Value, True)
        self._steps = sorted({step for path in leaves for step in path})
        self.Message = self._build(leaves)
        shape: Any = self.Message | Value if len(settings.value_fields) == 1 else self.Message
        # Not strict, because many exporters write numbers as strings.
        self._decode: Callable[[Any], Any] = msgspec.json.Decoder(shape, strict=False).decode

    def getter(self, field: str) -> Callable[[Any], Any]:
        return attrgetter(".".join(map(self._attribute, split_path(field))))

    def _attribute(self, step: str) -> str:
        return f"field{self._steps.index(step)}"

    def _build(self, leaves: dict[tuple[str, ...], tuple[Any, bool]]) -> type:
        """A struct for these paths, each with its type and whether it is required."""
        fields: list[Any] = []
        for step in dict.fromkeys(path[0] for path in leaves):
            below = {path[1:]: leaf for path, leaf in leaves.items() if path[0] == step}
            kind = below[()][0] if () in below else self._build(below)
            if any(required for _, required in below.values()):
                spec = msgspec.field(name=step)
            else:
                spec = msgspec.field(name=step, default=None if () in below else kind())
            fields.append((self._attribute(step), kind, spec))
        return msgspec.defstruct("Message", fields, kw_only=True, frozen=True, gc=False)

    def parse(
        self, messages: list[bytes | None], longest: int, refusals: dict[int, Refusal]
    ) -> list[Any]:
        """One result per message. One that does not fit gets None, and an entry in `refusals`.

        The loop over the messages runs in C, and picks up again after a bad one. They are not
        joined into one document, in which two broken halves could pass as a whole.
        """
        if longest > 2 * MAX_DEPTH:
            messages = _without_deep(messages, refusals)
        parsed: list[Any] = []
        remaining = iter(messages)
        while len(parsed) < len(messages):
            try:
                parsed.extend(map(self._decode, remaining))
            except FAULTS as error:
                parsed.append(self._parse_again(messages, len(parsed), error, refusals))
        return parsed

    def _parse_again(
        self, messages: list[bytes | None], row: int, error: Exception, refusals: dict[int, Refusal]
    ) -> Any:
        message = messages[row] or b""
        if (mended := mend(message)) != message:
            try:
                return self._decode(mended)
            except FAULTS as second:
                error = second
        refusals.setdefault(row, Refusal("malformed", str(error)[:200]))
        return None


def _without_deep(messages: list[bytes | None], refusals: dict[int, Refusal]) -> list[bytes | None]:
    screened = list(messages)
    for row, message in enumerate(messages):
        try:
            if message and len(message) > 2 * MAX_DEPTH:
                check_depth(message)
        except RefusedError as error:
            refusals[row], screened[row] = error.refusal, b"null"
    return screened
