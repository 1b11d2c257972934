"""Confluent's framing: byte 0, a schema id in four bytes, and Avro, Protobuf or JSON."""

import re
from typing import NamedTuple

from streamreg_connectors.feeds.documents import HEADER_BYTES
from streamreg_connectors.feeds.points import RefusedError
from streamreg_connectors.feeds.registry import Reader, RegisteredSchema, RegistryClient

_JSON_OBJECT = re.compile(rb'\s*+\{\s*+["}]')


class JsonPayload(NamedTuple):
    """JSON that has not been parsed."""

    data: bytes


def unframe(data: bytes, registry: RegistryClient | None) -> object:
    """The plain document in a record's value or key, or a `JsonPayload`.

    It raises `RefusedError` for a bad record or schema, `NotYetError` while the registry is away,
    and `SetupError` for a refused login, an untrusted certificate or a missing extra.
    """
    if len(data) < HEADER_BYTES or data[0]:
        raise RefusedError(
            "does not begin with byte 0 and a schema id of four bytes;"
            " an id in the record's headers is not read"
        )
    schema_id = int.from_bytes(data[1:HEADER_BYTES])
    if registry is not None:
        return registry.reader(schema_id, _build)(data)
    if _JSON_OBJECT.match(data, HEADER_BYTES) and data.rstrip().endswith(b"}"):
        return _json(data)
    raise RefusedError(f"is in Confluent's framing, with schema {schema_id}: set registry.url")


def _json(data: bytes) -> JsonPayload:
    return JsonPayload(data[HEADER_BYTES:])


def _build(schema: RegisteredSchema) -> Reader:
    # A worker loads only the libraries that its topics need.
    if schema.kind == "AVRO":
        from streamreg_connectors.feeds import avro

        return avro.reader(schema.text, schema.references)
    if schema.kind == "PROTOBUF":
        from streamreg_connectors.feeds import protobuf

        return protobuf.reader(schema.text, schema.references)
    if schema.kind == "JSON":
        return _json
    raise RefusedError(f"its type is {schema.kind!r}, and not AVRO, PROTOBUF or JSON")
