"""Find the key, time and value fields in a document of any shape.

`Schema` is far quicker, but takes only a message that has every value field and no array on the
way to one. A message that both can read gives the same in both.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec

from streamreg_connectors.feeds import debezium
from streamreg_connectors.feeds.points import Point, Points, RefusedError, SkippedError
from streamreg_connectors.feeds.schema import Number, Value, no_key
from streamreg_connectors.feeds.settings import MessageSettings, split_path, wildcard
from streamreg_connectors.feeds.times import read_time

Path = tuple[str, ...]
Scope = tuple[Path, dict[str, Any]]
"""An object, and the start of the paths that lead into it."""
_MAX_NAME = 1024
_KEY_PARTS = list[str | int]


class _Field(NamedTuple):
    name: str
    path: Path
    """Up to the first step with a wildcard."""
    matches: Callable[[str], bool] | None

    @classmethod
    def read(cls, name: str, is_literal: bool) -> "_Field":
        path = split_path(name)
        if is_literal or "*" not in name:
            return cls(name, path, None)
        fixed = next(depth for depth, step in enumerate(path) if "*" in step)
        return cls(name, path[:fixed], wildcard(name))


class _Record(NamedTuple):
    """What the messages of one record share."""

    points: Points
    key: Callable[[], str | None]


class Fields:
    def __init__(self, settings: MessageSettings) -> None:
        self._settings = settings
        self._keys = [split_path(field) for field in settings.key_fields]
        self._time = split_path(settings.time_field)
        self._values = [_Field.read(field, settings.joint) for field in settings.value_fields]
        self._not_values = {*settings.key_fields, settings.time_field}
        self._separate = settings.names_streams_by_field
        self._may_lack = self._separate or len(self._values) > 1 or len(self._values[0].path) > 1
        """With such fields, the topic may well have messages that are about something else."""

    def read(self, document: Any, record_key: Callable[[bool], str | None]) -> list[Point]:
        """`record_key` is told whether the document came in an envelope."""
        if document is None:
            raise SkippedError("tombstone")
        points = Points()
        if isinstance(document, dict):
            layers = debezium.layers(document)
            self._read_message(layers, _Record(points, _once(lambda: record_key(len(layers) > 1))))
        elif _holds_messages(document) and document:
            record = _Record(points, _once(lambda: record_key(False)))
            for message in document:
                with points.going_on(), suppress(SkippedError):
                    self._read_message(debezium.layers(_as_object(message)), record)
        elif len(self._values) == 1 and not self._separate:
            record = _Record(points, lambda: record_key(False))
            self._add({self._values[0].name: document}, [], record)
        else:
            raise RefusedError("the message is not an object")
        return points.result()

    def _read_message(self, layers: list[dict[str, Any]], record: _Record) -> None:
        scopes: list[Scope] = [((), layer) for layer in layers]
        if self._gather(self._values, scopes, scopes, record):
            return
        arrays = [each for each in layers[0].values() if _holds_messages(each) and each]
        if len(arrays) == 1 and self._gather_each(self._values, (), arrays[0], scopes, record):
            return
        if not (self._may_lack and self._belongs(scopes)):
            numbers = list(self._numbers(layers[0], "", bool))
            wanted = ", ".join(self._settings.value_fields)
            hint = f"; its numbers are in {numbers[:12]}" if numbers else ""
            raise RefusedError(f"the message has none of messages.value_fields ({wanted}){hint}")

    def _gather(
        self, fields: Sequence[_Field], homes: list[Scope], scopes: list[Scope], record: _Record
    ) -> bool:
        """Add the `fields` that are in `homes`, with keys and times from `scopes`; if any are."""
        values: dict[str, Any] = {}
        arrays: dict[Path, tuple[list[Any], list[_Field]]] = {}
        for field in fields:
            for node, depth in _descents(field.path, homes):
                if _holds_messages(node) and (depth < len(field.path) or field.matches):
                    arrays.setdefault(field.path[:depth], (node, []))[1].append(field)
                    break
                if depth == len(field.path) and (found := self._match(field, node)):
                    values |= found
                    break
        if values:
            self._add(values, scopes, record)
        inner = [
            not array or self._gather_each(wanted, path, array, scopes, record)
            for path, (array, wanted) in arrays.items()
        ]
        return bool(values) or any(inner)

    def _gather_each(
        self,
        fields: Sequence[_Field],
        path: Path,
        array: list[Any],
        outer: list[Scope],
        record: _Record,
    ) -> bool:
        """`_gather` in each message of an array. It may take its key or time from around it."""
        lacking = 0
        for message in array:
            with record.points.going_on():
                home = [(path, _as_object(message))]
                lacking += not self._gather(fields, home, home + outer, record)
        if 0 < lacking < len(array) and not self._may_lack:
            record.points.refuse(RefusedError(f"{lacking} messages in the array have no value"))
        return lacking < len(array)

    def _match(self, field: _Field, node: Any) -> dict[str, Any]:
        if field.matches is None:
            return {field.name: node}
        prefix = "".join(f"{_escaped(step)}." for step in field.path)
        return self._numbers(node, prefix, field.matches) if isinstance(node, dict) else {}

    def _numbers(
        self, node: dict[str, Any], prefix: str, matches: Callable[[str], bool]
    ) -> dict[str, float]:
        """The numbers in an object and the objects within it, by their fields' names."""
        found: dict[str, float] = {}
        for step, value in node.items():
            if len(name := prefix + _escaped(step)) > _MAX_NAME:
                raise RefusedError(f"a field's name is longer than {_MAX_NAME} characters", "limit")
            if isinstance(value, dict) and debezium.variable_decimal(value) is None:
                found |= self._numbers(value, f"{name}.", matches)
            elif value is not None and name not in self._not_values and matches(name):
                with suppress(RefusedError):
                    found[name] = _value(value, name, Number)
        return found

    def _add(self, values: dict[str, Any], scopes: list[Scope], record: _Record) -> None:
        settings = self._settings
        stated = _look_up(self._time, scopes) if settings.time_field else None
        time, zone = read_time(stated, settings.time_unit, settings.time_field)
        if settings.joint and len(self._values) > 1:
            vector = [_value(values.get(name), name, Number) for name in settings.value_fields]
            record.points.add(Point(self._key(scopes, record), time, vector, zone=zone))
            return
        # As in `Schema`, one bad value refuses its whole message.
        numbers = {name: _value(value, name, Value) for name, value in values.items()}
        key = self._key(scopes, record)
        for name, number in numbers.items():
            stream = f"{key}/{name}" if self._separate else key
            record.points.add(Point(stream, time, number, zone=zone))

    def _key(self, scopes: list[Scope], record: _Record) -> str:
        parts = [_look_up(path, scopes) for path in self._keys]
        present = [part for part in parts if part is not None]
        try:
            if set(map(type, present)) != {str}:
                present = msgspec.convert(present, _KEY_PARTS, strict=False)
        except msgspec.ValidationError:
            raise RefusedError("a key field is neither text nor an integer") from None
        key = None
        if not present:
            key = record.key()
        elif len(present) == len(parts) or (self._separate and parts[0] is not None):
            key = "/".join(map(str, present))
        if not key:
            raise no_key(self._settings)
        return key

    def _belongs(self, scopes: list[Scope]) -> bool:
        """Whether a message with no value is still of the kind that the settings describe."""
        if self._keys and _look_up(self._keys[0], scopes) is not None:
            return True
        starts = (depth for field in self._values for _, depth in _descents(field.path, scopes))
        return not self._settings.names_key_fields and (len(scopes) > 1 or any(starts))


def _once(function: Callable[[], str | None]) -> Callable[[], str | None]:
    """After a fault, which the record then has, it gives None."""
    results: list[str | None] = []

    def remembering() -> str | None:
        if not results:
            results.append(None)
            results[0] = function()
        return results[0]

    return remembering


def _holds_messages(node: Any) -> bool:
    return isinstance(node, list) and (not node or isinstance(node[0], dict))


def _as_object(message: Any) -> dict[str, Any]:
    if not isinstance(message, dict):
        raise RefusedError("an array of messages holds something other than an object")
    return message


def _descents(path: Path, scopes: list[Scope]) -> Iterator[tuple[Any, int]]:
    """For each scope that `path` leads into: where its steps end, and after how many."""
    for prefix, start in scopes:
        node, depth = start, len(prefix)
        if path[:depth] == prefix:
            for step in path[depth:]:
                if type(node) is not dict or step not in node:
                    break
                node, depth = node[step], depth + 1
            yield node, depth


def _look_up(path: Path, scopes: list[Scope]) -> Any:
    for node, depth in _descents(path, scopes):
        if depth == len(path):
            return node
    return None


def _escaped(step: str) -> str:
    return step.replace(".", r"\.")


def _value(value: Any, name: str, shape: Any) -> Any:
    """A number, with NaN for a missing one; or a list of them, if `shape` allows."""
    if type(value) is float:
        return value
    if isinstance(value, dict) and (number := debezium.variable_decimal(value)) is not None:
        return number
    try:
        value = msgspec.convert(value, shape, strict=False)
    except (msgspec.ValidationError, OverflowError):
        is_base64 = isinstance(value, str) and value.endswith("=")
        hint = "; a DECIMAL needs its schema, or decimal.handling.mode=string" if is_base64 else ""
        raise RefusedError(f"the field {name[:200]!r} is not a number{hint}") from None
    return math.nan if value is None else value
