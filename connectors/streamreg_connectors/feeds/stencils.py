"""Make a stencil of a record: the bytes that its kind have in common, and the holes between them.

Two records that fit one stencil, with the same bytes in its `NAME` holes, must be of the same
streams, and differ only in their times and values. Where that is in doubt, none is made.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import msgspec

from streamreg_connectors.feeds.json_text import FAULTS
from streamreg_connectors.feeds.settings import Format, MessageSettings, split_path

END, QUOTED, WORD, DECIMAL, DIGITS = range(5)
"""What a hole takes: nothing, after the last literal; text up to a quote, or up to a space, with no
escape or control character; a number as JSON writes it; one with neither sign nor fraction."""
UNUSED, NAME, DATE = -3, -2, -1
"""What a hole is for. The other roles are places among a record's numbers: `TIME`, then values."""
TIME = 0

_LONGEST = 1 << 14
_NUMBER = rb"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rb'"([^"]*)"(\s*:)?|(%s)|true|false|null|[\[\]{}]' % _NUMBER)
_HEAD = re.compile(rb"[^ \n]+")
_FIELD = re.compile(rb'[ ,][^ ,="\n]+=(?:([0-9]+)[iu]|(%s)|"([^"]*)")' % _NUMBER)
_TAIL = re.compile(rb"(?: ([0-9]+))?\r?\n?")

_Path = tuple[str | None, ...]
"""None is a step into an array."""


class Hole(NamedTuple):
    before: bytes
    takes: int
    role: int


class Stencil(NamedTuple):
    format: Format | None
    """None for plain JSON."""
    holes: tuple[Hole, ...]
    values: int
    is_keyed: bool
    """Whether the record's key has a say in its streams."""


class _Leaf(NamedTuple):
    span: tuple[int, int]
    takes: int
    role: int


def stencil_of(
    data: bytes, format: Format | None, values: int, settings: MessageSettings
) -> Stencil | None:
    """`data` has been read in `format` without a fault, and has given so many `values`."""
    if len(data) > _LONGEST or b"\\" in data:
        return None
    is_keyed = format != "influx" and b"__name__" in data
    if format == "influx":
        leaves = _line(data)
    elif format is None:
        leaves = _plain(data, settings)
        names = sum(leaf.role == NAME for leaf in leaves)
        is_keyed |= not 0 < names == len(settings.key_fields)
    else:
        leaves = _METRICS[format](data) if format in _METRICS else []
    holes, at = [], 0
    for (start, stop), takes, role in leaves:
        holes.append(Hole(data[at:start], takes, role))
        at = stop
    if sorted(hole.role for hole in holes if hole.role > TIME) != [*range(1, values + 1)]:
        return None
    return Stencil(format, (*holes, Hole(data[at:], END, UNUSED)), values, is_keyed)


def _line(data: bytes) -> list[_Leaf]:
    if (head := _HEAD.match(data)) is None:
        return []
    leaves, at, values = [_Leaf(head.span(), WORD, NAME)], head.end(), 0
    while (field := _FIELD.match(data, at)) and field.lastindex:
        takes = (DIGITS, DECIMAL, QUOTED)[field.lastindex - 1]
        values += takes != QUOTED
        role = UNUSED if takes == QUOTED else values
        leaves.append(_Leaf(field.span(field.lastindex), takes, role))
        at = field.end()
    if (tail := _TAIL.fullmatch(data, at)) is None:
        return []
    return [*leaves, _Leaf(tail.span(1), DIGITS, TIME)] if tail[1] else leaves


def _plain(data: bytes, settings: MessageSettings) -> list[_Leaf]:
    values = [split_path(field) for field in settings.value_fields]
    # In a `payload`, any text may say that the value is a DECIMAL.
    if (settings.joint and len(values) > 1) or any(path[0] == "payload" for path in values):
        return []
    roles: dict[_Path, int] = {path: place for place, path in enumerate(values, TIME + 1)}
    roles |= {split_path(field): NAME for field in settings.key_fields}
    roles |= {split_path(settings.time_field): TIME} if settings.time_field else {}
    roles[()] = TIME + 1  # A bare value.
    return _json(data, lambda path, _: roles.get(path, UNUSED))


def _telegraf(data: bytes) -> list[_Leaf]:
    members = _members(data)
    if "fields" not in members or members.keys() & {"metrics", "value"}:
        return []  # A batch; or it might be plain JSON, given other numbers.
    values = iter(range(TIME + 1, len(data)))

    def role(path: _Path, is_text: bool) -> int:
        if len(path) == 2 and path[0] == "fields":
            return UNUSED if is_text else next(values)
        return TIME if path == ("timestamp",) else NAME

    return _json(data, role)


def _prometheus(data: bytes) -> list[_Leaf]:
    roles: dict[_Path, int] = {("timestamp",): TIME, ("value",): TIME + 1}
    return _json(data, lambda path, _: roles.get(path, NAME))


_METRICS = {"telegraf": _telegraf, "prometheus": _prometheus}


def _members(data: bytes) -> dict[str, msgspec.Raw]:
    try:
        return msgspec.json.decode(data, type=dict[str, msgspec.Raw])
    except FAULTS:
        return {}


def _json(data: bytes, role_of: Callable[[_Path, bool], int]) -> list[_Leaf]:
    """`role_of` is given each text's and number's path in turn, and whether it is text."""
    leaves = []
    try:
        msgspec.json.decode(data)
        for path, span, is_text in _scalars(data):
            role = role_of(path, is_text)
            role = DATE if is_text and role == TIME else role
            leaves.append(_Leaf(span, QUOTED if is_text and role < TIME else DECIMAL, role))
    except FAULTS:
        return []
    return leaves


def _scalars(data: bytes) -> Iterator[tuple[_Path, tuple[int, int], bool]]:
    """Of sound JSON with no escapes. Raises `ValueError` if an object has a name twice."""
    path: list[str | None] = []
    names: list[set[bytes]] = []
    for token in _TOKEN.finditer(data):
        if token[2]:
            if token[1] in names[-1]:
                raise ValueError(token[1])
            names[-1].add(token[1])
            path[-1] = token[1].decode()
        elif token.lastindex:
            yield tuple(path), token.span(token.lastindex), token.lastindex == 1
        elif token[0] in b"[{":
            path.append(None)
            names.append(set())
        elif token[0] in b"]}":
            del path[-1], names[-1]
