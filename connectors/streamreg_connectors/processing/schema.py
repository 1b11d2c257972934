"""Parse messages as JSON of the shape that the settings describe."""

import re
from collections.abc import Callable
from operator import attrgetter
from typing import Annotated, Any

import msgspec
import numpy as np

from streamreg_connectors.feeds.settings import MessageSettings, split_path
from streamreg_connectors.processing.records import Refusal

MAX_DEPTH = 64
"""Deeper than any real message. Without a limit of its own the parser would stop at Python's,
which depends on the caller's stack, so a replay could decide otherwise."""

_Number = float | bool | None
_Value = _Number | Annotated[list[_Number], msgspec.Meta(min_length=1)]
_STRING = rb'"(?:[^"\\]++|\\.)*+"?'
_STRINGS = re.compile(_STRING, re.DOTALL)
_STRINGS_AND_NON_FINITE = re.compile(rb"(" + _STRING + rb")|NaN|-?Infinity", re.DOTALL)
_FAULTS = (msgspec.DecodeError, ValueError, TypeError)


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
            leaves[split_path(field)] = (_Number if settings.joint else _Value, True)
        self._steps = sorted({step for path in leaves for step in path})
        self.Message = self._build(leaves)
        shape: Any = self.Message | _Value if len(settings.value_fields) == 1 else self.Message
        # Not strict, because many exporters write numbers as strings.
        self._decode: Callable[[Any], Any] = msgspec.json.Decoder(shape, strict=False).decode
        self._max_bytes = settings.max_bytes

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

    def parse(self, messages: list[bytes | None], refusals: dict[int, Refusal]) -> list[Any]:
        """One result per message. A bad one gets None, and an entry in `refusals`.

        The loop over the messages runs in C, and picks up again after a bad one. They are not
        joined into one document, in which two broken halves could pass as a whole.
        """
        messages = self._screen(messages, refusals)
        parsed: list[Any] = []
        remaining = iter(messages)
        while len(parsed) < len(messages):
            try:
                parsed.extend(map(self._decode, remaining))
            except _FAULTS:
                try:
                    parsed.append(self._decode(_mend(messages[len(parsed)] or b"")))
                except _FAULTS as error:
                    refusals.setdefault(len(parsed), Refusal("malformed", str(error)[:200]))
                    parsed.append(None)
        return parsed

    def _screen(
        self, messages: list[bytes | None], refusals: dict[int, Refusal]
    ) -> list[bytes | None]:
        """Blank out the messages that are too large or too deep."""
        harmless = min(2 * MAX_DEPTH, self._max_bytes)
        if max(map(len, filter(None, messages)), default=0) <= harmless:
            return messages
        screened = list(messages)
        for row, message in enumerate(messages):
            if message is None or len(message) <= harmless:
                continue
            if len(message) > self._max_bytes:
                detail = f"longer than messages.max_bytes, {self._max_bytes}"
                refusals[row], screened[row] = Refusal("too_large", detail), b"null"
            elif _too_deep(message):
                detail = f"nested more than {MAX_DEPTH} deep"
                refusals[row], screened[row] = Refusal("too_deep", detail), b"null"
        return screened


def _too_deep(message: bytes) -> bool:
    if message.count(b"{") + message.count(b"[") <= MAX_DEPTH:
        return False
    text = np.frombuffer(_STRINGS.sub(b"", message), np.uint8)
    opened = np.cumsum((text == ord("{")) | (text == ord("[")))
    closed = np.cumsum((text == ord("}")) | (text == ord("]")))
    return bool((opened - closed).max(initial=0) > MAX_DEPTH)


def _mend(message: bytes) -> bytes:
    """Forgive a byte-order mark, and the NaN and Infinity that Python's `json` writes."""
    message = message.removeprefix(b"\xef\xbb\xbf")
    return _STRINGS_AND_NON_FINITE.sub(lambda match: match[1] or b"null", message)
