"""Protobuf payloads, with Confluent's message indexes before them, as plain documents."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from operator import attrgetter
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.descriptor_pb2 import DescriptorProto, FileDescriptorProto
from google.protobuf.message_factory import GetMessageClass

from streamreg_connectors.feeds import proto_files
from streamreg_connectors.feeds.documents import (
    HEADER_BYTES,
    allowance,
    decimal,
    moment,
    too_deep,
    too_many,
)
from streamreg_connectors.feeds.json_text import MAX_DEPTH
from streamreg_connectors.feeds.points import RefusedError

_UNMEASURED_FIELDS = 4_000_000
"""The parser sets aside up to 16 bytes for each field of each message, set or not. A payload that
could hold more fields than this is measured first."""


def _date(date: Any) -> datetime | None:
    """None for a date that leaves out its year, month or day."""
    whole = date.year and date.month and date.day
    return datetime(date.year, date.month, date.day, tzinfo=UTC) if whole else None


_SCALARS: dict[str, Callable[[Any], object]] = {
    "google.protobuf.Timestamp": lambda time: moment(time.seconds * 10**6 + time.nanos // 1000),
    "google.protobuf.Duration": lambda span: span.seconds + span.nanos / 1e9,
    "google.type.Date": _date,
    "confluent.type.Decimal": lambda number: decimal(number.value, number.scale),
} | {
    f"google.protobuf.{kind}Value": attrgetter("value")
    for kind in ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
}
_BARE = {"google.protobuf.Struct", "google.protobuf.ListValue", "google.protobuf.Value"}
"""Each of these stands for the one field that it has set."""


@dataclass(slots=True)
class _ProtoField:
    name: str
    container: type | None
    convert: Callable[[Any], object] | None = None
    """For an enum, or a message that stands for a scalar."""
    inner: "_Plan | None" = None
    """For any other message."""


@dataclass(slots=True)
class _Plan:
    """How one type of message becomes a dict."""

    bare: bool
    defaults: dict[str, object] = field(default_factory=dict)
    containers: list[tuple[str, type]] = field(default_factory=list)
    plain: dict[Any, str] = field(default_factory=dict)
    others: dict[Any, _ProtoField] = field(default_factory=dict)


def reader(text: str, references: dict[str, str]) -> Callable[[bytes], object]:
    written, file = proto_files.load(text, references)
    plans = _plans(list(file.message_types_by_name.values()))
    widest = max((len(plan.defaults) for plan in plans.values()), default=0)
    roots: dict[tuple[int, ...], tuple[Any, Any, _ProtoField]] = {}

    def read(data: bytes) -> object:
        try:
            if data[HEADER_BYTES]:
                indexes, start = _indexes(data)
            else:
                indexes, start = (0,), HEADER_BYTES + 1
        except IndexError:
            raise RefusedError("is not Protobuf: it ends within its message indexes") from None
        if indexes not in roots:
            kind = file.pool.FindMessageTypeByName(_message_name(written, indexes))
            root = _ProtoField("", None, _SCALARS.get(kind.full_name), plans[kind])
            roots[indexes] = kind, GetMessageClass(kind).FromString, root
        kind, parse, root = roots[indexes]
        payload = data[start:]
        if len(payload) // 2 * widest > _UNMEASURED_FIELDS:
            _measure(payload, kind)
        try:
            message = parse(payload)
            if root.convert:
                return root.convert(message)
            return _document(message, root.inner, allowance(len(payload)))
        except RefusedError:
            raise
        except Exception as error:
            # The parser has its own limit on depth, and no error that tells it from others.
            _measure(payload, kind)
            raise RefusedError(f"is not Protobuf of the schema that it names: {error}") from None

    return read


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 70, 7):
        byte, at = data[at], at + 1
        value |= (byte & 127) << shift
        if byte < 128:
            return value, at
    raise RefusedError("is not Protobuf: a number is longer than 10 bytes")


def _indexes(data: bytes) -> tuple[tuple[int, ...], int]:
    """The path to the message's type in its file, and where the payload begins."""
    count, at = _varint(data, HEADER_BYTES)
    # They are in zigzag form, where an odd number is negative.
    numbers = [count]
    for _ in range(min(count // 2, MAX_DEPTH)):
        number, at = _varint(data, at)
        numbers.append(number)
    if count // 2 > MAX_DEPTH or any(number % 2 for number in numbers):
        raise RefusedError("is not Protobuf in Confluent's framing: its message indexes are wrong")
    return tuple(number // 2 for number in numbers[1:]) or (0,), at


def _message_name(file: FileDescriptorProto, indexes: tuple[int, ...]) -> str:
    names = [file.package] if file.package else []
    choices: list[DescriptorProto] = list(file.message_type)
    for index in indexes:
        if index < len(choices) and choices[index].options.map_entry:
            # No record is a map's entry, so this producer counts only what the text declares.
            choices = [choice for choice in choices if not choice.options.map_entry]
        if index >= len(choices):
            raise RefusedError(f"its schema has no message at the indexes {list(indexes)}")
        names.append(choices[index].name)
        choices = list(choices[index].nested_type)
    return ".".join(names)


def _plans(kinds: list[Any]) -> dict[Any, _Plan]:
    """One for each of these types, and for all that they declare or hold."""
    plans: dict[Any, _Plan] = {}
    for kind in kinds:
        if kind not in plans:
            plans[kind] = _Plan(kind.full_name in _BARE)
            kinds += kind.nested_types
            kinds += (each.message_type for each in kind.fields if each.message_type)
    for kind, plan in plans.items():
        for each in kind.fields:
            entry, item = _ProtoField(each.name, None), each
            # The attribute that says so differs between releases of the library.
            if each.is_repeated if hasattr(each, "is_repeated") else each.label == 3:
                entry.container = list
                if each.message_type and each.message_type.GetOptions().map_entry:
                    entry.container, item = dict, each.message_type.fields_by_number[2]
                plan.containers.append((each.name, entry.container))
            if item.enum_type:
                entry.convert = _enum(item.enum_type)
            elif item.message_type:
                entry.convert = _SCALARS.get(item.message_type.full_name)
                entry.inner = None if entry.convert else plans[item.message_type]
            default = None if entry.container or each.has_presence else each.default_value
            if default is not None and entry.convert:
                default = entry.convert(default)
            elif default is not None and each.cpp_type in _REAL:
                default = float(default)
            plan.defaults[each.name] = default
            if entry.container or entry.convert or entry.inner or plan.bare:
                plan.others[each] = entry
            else:
                plan.plain[each] = each.name
    return plans


_REAL = (FieldDescriptor.CPPTYPE_DOUBLE, FieldDescriptor.CPPTYPE_FLOAT)


def _enum(kind: Any) -> Callable[[int], str | None]:
    if kind.full_name == "google.protobuf.NullValue":
        return lambda _: None
    names = {value.number: value.name for value in reversed(kind.values)}
    return lambda number: names.get(number) or str(number)


def _document(root: Any, root_plan: Any, left: int) -> object:
    """A loop, not a recursion, so that the caller's stack has no say in the result."""
    top: list[object] = [None]
    work: list[tuple[Any, Any, Any, _Plan, int]] = [(top, 0, root, root_plan, 0)]
    while work:
        parent, place, message, plan, depth = work.pop()
        left -= 1 + len(plan.defaults)
        if plan.bare:
            parent[place] = plan.containers[0][1]() if plan.containers else None
        else:
            depth += 1
            document = parent[place] = plan.defaults.copy()
            for name, container in plan.containers:
                document[name] = container()
        if depth + bool(plan.containers) > MAX_DEPTH:
            raise too_deep()
        # Through the class, since a field may have the method's name.
        for descriptor, value in type(message).ListFields(message):
            if name := plan.plain.get(descriptor, ""):
                document[name] = value
                continue
            entry = plan.others[descriptor]
            into, name = (parent, place) if plan.bare else (document, entry.name)
            convert, inner = entry.convert, entry.inner
            if entry.container is None:
                if inner:
                    work.append((into, name, value, inner, depth))
                else:
                    into[name] = convert(value) if convert else value
                continue
            if (left := left - len(value)) < 0:
                raise too_many()
            places: Any = range(len(value))
            if entry.container is dict:
                # The library's order differs from one process to the next.
                keys = sorted(value)
                places, value = list(map(_key, keys)), [value[key] for key in keys]
            items = list(map(convert, value) if convert else value)
            made = dict(zip(places, items, strict=True)) if entry.container is dict else items
            into[name] = made
            if inner:
                work += [
                    (made, *pair, inner, depth + 1) for pair in zip(places, items, strict=True)
                ]
        if left < 0:
            raise too_many()
    return top[0]


def _key(key: object) -> str:
    return str(key).lower() if isinstance(key, bool) else str(key)


def _measure(data: bytes, kind: Any) -> None:
    """Refuse a payload with too many values or levels. Other faults are left to the parser."""
    left, at = allowance(len(data)), 0
    # Each open message's type and end. A group has no length, and so the end of its parent.
    opened = [(kind, len(data))]
    try:
        while at < len(data):
            while at >= opened[-1][1]:
                opened.pop()
            kind, end = opened[-1]
            tag, at = _varint(data, at)
            wire = tag & 7
            if wire == 0:
                at = _varint(data, at)[1]
            elif wire in (1, 5):
                at += 8 if wire == 1 else 4
            elif wire == 4:
                opened.pop()
            elif wire in (2, 3):
                known = kind and tag < 1 << 32 and kind.fields_by_number.get(tag >> 3)
                inner = known.message_type if known else None
                if wire == 2:
                    size, at = _varint(data, at)
                    end = at + size
                if wire == 2 and not inner:
                    at = end
                    continue
                opened.append((inner, end))
                # A Struct takes three messages for each level, so the parser's limit is used.
                if len(opened) > 100:
                    raise too_deep()
                if inner and (left := left - len(inner.fields)) < 0:
                    raise too_many()
            else:
                return
    except IndexError:
        return
