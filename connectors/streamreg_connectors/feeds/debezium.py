"""Kafka Connect's envelope of `schema` and `payload`, and Debezium's of `before` and `after`."""

import binascii
from base64 import b64decode
from typing import Any

from streamreg_connectors.feeds.documents import decimal
from streamreg_connectors.feeds.points import SkippedError

DECIMAL = "org.apache.kafka.connect.data.Decimal"
_DATES = ("io.debezium.time.Date", "org.apache.kafka.connect.data.Date")
_MAX_DECIMAL_BYTES = 120
_MAX_SCALE = 1000


def layers(document: dict[str, Any]) -> list[dict[str, Any]]:
    """The row, and then the envelopes around it. A plain message is its own only layer."""
    found = [document]
    if document.keys() == {"schema", "payload"}:
        payload = document["payload"] = with_schema(document["payload"], document["schema"])
        if payload is None:
            raise SkippedError("tombstone")
        if isinstance(payload, dict):
            found.insert(0, payload)
    elif isinstance(payload := document.get("payload"), dict) and _is_change(payload):
        found.insert(0, payload)
    if _is_change(change := found[0]):
        if not isinstance(change.get("after"), dict):
            raise SkippedError("delete" if change["op"] in ("d", "t") else "no_values")
        found.insert(0, change["after"])
    elif change.get("__deleted") in ("true", True):
        raise SkippedError("delete")
    return found


def _is_change(message: dict[str, Any]) -> bool:
    return isinstance(message.get("op"), str) and not message.keys().isdisjoint(
        ("before", "after", "source")
    )


def with_schema(value: Any, schema: Any) -> Any:
    """`value` with its decimals as numbers, and its dates as seconds. Structs change in place."""
    if not isinstance(schema, dict) or value is None:
        return value
    if schema.get("name") == DECIMAL and isinstance(value, str):
        parameters = schema.get("parameters")
        scale = parameters.get("scale") if isinstance(parameters, dict) else None
        number = _decimal(value, scale)
        return value.encode() if number is None else number  # As text it might pass for a number.
    if schema.get("name") in _DATES and isinstance(value, int):
        return value * 86_400
    if isinstance(value, dict) and isinstance(fields := schema.get("fields"), list):
        for field in fields:
            name = field.get("field") if isinstance(field, dict) else None
            if isinstance(name, str) and name in value:
                value[name] = with_schema(value[name], field)
    return value


def variable_decimal(value: dict[str, Any]) -> float | None:
    """The number in a struct of `scale` and `value`, which is how a plain NUMERIC is sent."""
    if value.keys() != {"scale", "value"} or not isinstance(value["value"], str | bytes):
        return None
    return _decimal(value["value"], value["scale"])


def _decimal(digits: str | bytes, scale: Any) -> float | None:
    """`digits` is a big-endian integer in two's complement; in JSON, as base64."""
    try:
        data = b64decode(digits, validate=True) if isinstance(digits, str) else digits
        if not 0 < len(data) <= _MAX_DECIMAL_BYTES or abs(int(scale)) > _MAX_SCALE:
            return None
        return decimal(data, int(scale))
    except (binascii.Error, ValueError, TypeError, OverflowError):
        return None
