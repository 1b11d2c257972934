"""Avro payloads as plain documents.

fastavro has no limits of its own: it recurses in C, and would build an array of 2^60 nulls. So it
is given another schema for the same bytes. That one has no recursion, and its logical types are
ours: they count values, refuse depth, and make plain numbers and times.
"""

import json
import threading
from collections.abc import Callable
from io import BytesIO
from typing import Any
from uuid import UUID

from fastavro import parse_schema, schemaless_reader
from fastavro.read import LOGICAL_READERS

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

MAX_TYPES = 100_000
"""The most in a schema, with each named type counted once for each depth that it occurs at."""

_PRIMITIVES = {"null", "boolean", "int", "long", "float", "double", "bytes", "string"}
_CONNECT = "org.apache.kafka.connect.data"
_DAY = 86_400 * 10**9
_NANOSECONDS = {
    "date": _DAY,
    "timestamp-millis": 10**6,
    "timestamp-micros": 10**3,
    "timestamp-nanos": 1,
    "local-timestamp-millis": 10**6,
    "local-timestamp-micros": 10**3,
    "local-timestamp-nanos": 1,
    f"{_CONNECT}.Date": _DAY,
    f"{_CONNECT}.Timestamp": 10**6,
    "io.debezium.time.Date": _DAY,
    "io.debezium.time.Timestamp": 10**6,
    "io.debezium.time.MicroTimestamp": 10**3,
    "io.debezium.time.NanoTimestamp": 1,
}
_VARIABLE_DECIMAL = "io.debezium.data.VariableScaleDecimal"
_record = threading.local()
"""`left` is how many more values this thread's record may make."""


def reader(text: str, references: dict[str, str]) -> Callable[[bytes], object]:
    unrolled = _Unrolled()
    for reference in references.values():
        unrolled.define(_load(reference), "")
    root = _load(text)
    unrolled.define(root, "")
    # Only a record is marked as parsed. Any other type would be parsed again for each payload.
    fields = [{"name": "root", "type": unrolled.convert(root, "", 1)}]
    schema = parse_schema({"type": "record", "name": "Payload", "fields": fields})

    def read(data: bytes) -> object:
        _record.left = allowance(len(data))
        stream = BytesIO(data)
        stream.seek(HEADER_BYTES)
        try:
            payload: Any = schemaless_reader(stream, schema)
        except RefusedError:
            raise
        except Exception as error:
            cause = "it ends too soon" if isinstance(error, EOFError) else repr(error)[:100]
            raise RefusedError(f"is not Avro of the schema that it names: {cause}") from None
        if left := len(data) - stream.tell():
            raise RefusedError(f"is not Avro of the schema that it names: {left} bytes are left")
        return payload["root"]

    return read


def _load(text: str) -> Any:
    return text if text in _PRIMITIVES else json.loads(text)


def _full_name(name: str, namespace: str | None) -> str:
    return name.removeprefix(".") if "." in name or not namespace else f"{namespace}.{name}"


class _Unrolled:
    """Defaults are dropped. A reader needs none, and registries hold many that are invalid."""

    def __init__(self) -> None:
        self._definitions: dict[str, dict[str, Any]] = {}
        self._names: dict[tuple[str, int], str] = {}
        self._count = 0

    def define(self, node: Any, namespace: str) -> None:
        """Note each named type in `node`."""
        if isinstance(node, list):
            for branch in node:
                self.define(branch, namespace)
        elif isinstance(node, dict):
            kind = node["type"]
            if kind in ("record", "error", "enum", "fixed"):
                name = _full_name(node["name"], node.get("namespace", namespace))
                self._definitions[name] = node
                for field in node["fields"] if kind in ("record", "error") else ():
                    self.define(field["type"], name.rpartition(".")[0])
            elif kind in ("array", "map"):
                self.define(node["items" if kind == "array" else "values"], namespace)
            else:
                self.define(kind, namespace)

    def convert(self, node: Any, namespace: str, depth: int, repeated: bool = False) -> Any:
        """`depth` is the one that a container would have here."""
        self._count += 1
        if self._count > MAX_TYPES:
            raise RefusedError(f"it has over {MAX_TYPES:,} types")
        if isinstance(node, list):
            if any(isinstance(branch, list) for branch in node):
                raise RefusedError("it has a union directly in a union")
            return [self.convert(branch, namespace, depth) for branch in node]
        node = node if isinstance(node, dict) else {"type": node}
        kind = node["type"]
        if not isinstance(kind, str):
            return self.convert(kind, namespace, depth, repeated)
        if kind == "null" and repeated:
            return _with("counted", type=kind)
        if kind in _PRIMITIVES:
            return _scalar(node, type=kind)
        if kind in ("array", "map"):
            if depth > MAX_DEPTH:
                return _with("too-deep", type="null")
            part = "items" if kind == "array" else "values"
            inner = self.convert(node[part], namespace, depth + 1, repeated=True)
            return _with("counted", type=kind, **{part: inner})
        if kind in ("record", "error", "enum", "fixed"):
            return self._named(_full_name(node["name"], node.get("namespace", namespace)), depth)
        for name in (_full_name(kind, namespace), kind):
            if name in self._definitions:
                return self._named(name, depth)
        raise RefusedError(f"neither it nor its references define the type {kind!r}")

    def _named(self, name: str, depth: int) -> Any:
        node = self._definitions[name]
        kind = node["type"]
        place = name, 0 if kind in ("enum", "fixed") else depth
        if place in self._names:
            return self._names[place]
        if place[1] > MAX_DEPTH:
            return _with("too-deep", type="null")
        alias = self._names[place] = f"Type{len(self._names)}"
        if kind == "enum":
            return {"type": kind, "name": alias, "symbols": node["symbols"]}
        if kind == "fixed":
            if type(size := node["size"]) is not int or size < 0:
                raise RefusedError(f"the size of {name!r} is not a count of bytes")
            if not size:
                return _with("counted", type=kind, name=alias, size=0)
            return _scalar(node, type=kind, name=alias, size=size)
        namespace = name.rpartition(".")[0]
        fields = [
            {"name": str(field["name"]), "type": self.convert(field["type"], namespace, depth + 1)}
            for field in node["fields"]
        ]
        if len({field["name"] for field in fields}) < len(fields):
            raise RefusedError(f"{name!r} has two fields of one name")
        record = {"type": "record", "name": alias, "fields": fields}
        if _VARIABLE_DECIMAL in (name, node.get("connect.name")):
            shape = {field["name"]: field["type"] for field in fields}
            if shape == {"scale": "int", "value": "bytes"}:
                return _with("variable-decimal", **record)
        return _with("counted", **record) if depth > 1 else record


def _scalar(node: dict[str, Any], /, **plain: Any) -> Any:
    """As the specification says, a logical type that is unknown or wrong is ignored."""
    kind = plain["type"]
    for meaning in map(str, (node.get("logicalType"), node.get("connect.name"))):
        if kind in ("int", "long") and meaning in _NANOSECONDS:
            return _with("time", **plain, unit=_NANOSECONDS[meaning])
        if kind in ("bytes", "fixed") and meaning in ("decimal", f"{_CONNECT}.Decimal"):
            scale = node.get("scale", node.get("connect.parameters", {}).get("scale", 0))
            if str(scale).removeprefix("-").isdecimal():
                return _with("decimal", **plain, places=int(scale))
        if (kind, meaning) == ("bytes", "big-decimal"):
            return _with("big-decimal", **plain)
        if meaning == "uuid" and plain.get("size") == 16:
            return _with("uuid", **plain)
    return plain if kind == "fixed" else kind


def _with(logical_type: str, /, **schema: Any) -> dict[str, Any]:
    return {**schema, "logicalType": f"streamreg-{logical_type}"}


def _counted(value: Any, schema: Any, _: Any) -> Any:
    _record.left -= 1 + len(value or ())
    if _record.left < 0:
        raise too_many()
    return value


def _too_deep(*_: Any) -> None:
    raise too_deep()


def _big_decimal(value: bytes, *_: Any) -> float:
    stream = BytesIO(value)
    parts: list[Any] = [schemaless_reader(stream, kind) for kind in ("bytes", "int")]
    return decimal(*parts)


_READERS: dict[str, tuple[str, Callable[[Any, Any, Any], object]]] = {
    "counted": ("record array map null fixed", _counted),
    "too-deep": ("null", _too_deep),
    "time": ("int long", lambda value, schema, _: moment(value * schema["unit"] // 1000)),
    "decimal": ("bytes fixed", lambda value, schema, _: decimal(value, schema["places"])),
    "variable-decimal": ("record", lambda value, *_: decimal(value["value"], value["scale"])),
    "big-decimal": ("bytes", _big_decimal),
    "uuid": ("fixed", lambda value, *_: str(UUID(bytes=value))),
}
LOGICAL_READERS.update(
    (f"{kind}-streamreg-{name}", function)
    for name, (kinds, function) in _READERS.items()
    for kind in kinds.split()
)
