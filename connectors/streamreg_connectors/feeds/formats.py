"""Tell a record's format from its bytes, and hand it to that decoder."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import msgspec

from streamreg_connectors.feeds import debezium, influx, prometheus, telegraf
from streamreg_connectors.feeds.documents import HEADER_BYTES
from streamreg_connectors.feeds.fields import Fields
from streamreg_connectors.feeds.json_text import check_depth, opens_as_json, parse
from streamreg_connectors.feeds.points import Decoder, Point, RefusedError, SkippedError
from streamreg_connectors.feeds.schema import key_text
from streamreg_connectors.feeds.settings import Format, MessageSettings, split_path
from streamreg_connectors.processing.records import DEFAULT_KEY

if TYPE_CHECKING:
    from streamreg_connectors.feeds.registry import Registry

METRIC_FEEDS = ("influx", "telegraf", "otlp", "prometheus")
"""The formats that name their own streams."""
_ANY_JSON = msgspec.json.Decoder()
_DECIMAL = debezium.DECIMAL.encode()


class Formats:
    """Reads one record at a time. What it makes of one depends on no other."""

    def __init__(self, settings: MessageSettings, registry: "Registry | None") -> None:
        self._named, self._registry = settings.format, registry
        self._fields = Fields(settings)
        self._decoders: dict[str, Decoder] = {
            "influx": partial(influx.read, unit=settings.time_unit),
            "telegraf": partial(telegraf.read, unit=settings.time_unit),
            "prometheus": partial(prometheus.read, unit=settings.time_unit),
            "otlp": _read_otlp,
        }
        self._own_values = settings.value_fields != ("value",)
        self._own_fields = self._own_values or settings.names_key_fields
        tops = {split_path(field)[0] for field in settings.value_fields}
        self._into_payload = "payload" in tops
        # Such paths also work as plain JSON, where a record's key is taken as it is.
        self._keeps_key = self._named != "debezium" and bool(tops & {"payload", "before", "after"})
        self.latest: Format = "json"
        """The format of the record last read."""

    def misread_as_plain(self, values: list[bytes | None], keys: list[bytes | None]) -> list[int]:
        """The records that `Schema` might take, and would get wrong."""
        is_printed = keys[0] == DEFAULT_KEY
        if not (self._into_payload or is_printed or keys[0] is None or None in keys):
            return []
        whole, found = b"".join(filter(None, values)), set()
        rows = partial(_rows_where, values, keys)
        if self._into_payload and _DECIMAL in whole:  # Its base64 can be all digits.
            found |= rows(lambda data, _: _DECIMAL in data)
        if self._own_values and is_printed and b"null" in whole:  # A tombstone, as tools print it.
            found |= rows(lambda data, _: data.strip() == b"null")
        if b'"__name__"' in whole:
            found |= rows(self._is_sample)
        return sorted(found)

    def _is_sample(self, data: bytes, key: bytes | None) -> bool:
        """One of prometheus-kafka-adapter's, unless it has a key to go by as plain JSON."""
        return (
            b'"__name__"' in data
            and self._named == "auto"
            and key in (None, DEFAULT_KEY)
            and not self._own_fields
            and opens_as_json(data)
            and _fits(_SAMPLE, data)
        )

    def read(self, data: bytes | None, key: bytes | None) -> list[Point]:
        """Raises `RefusedError` or `SkippedError`, or `NotYetError` while the registry is away."""
        if data is None:
            raise SkippedError("tombstone")
        name = self._named
        if name == "auto" and not opens_as_json(data):
            name = _by_first_bytes(data)
        elif data[:1] == b"\n" and name in ("auto", "otlp") and _is_protobuf(data):
            name = "otlp"
        elif name not in ("influx", "confluent"):
            check_depth(data)
            name = self._by_shape(data, key) if name == "auto" else name
        self.latest = name
        if name in self._decoders:
            return self._decoders[name](data)
        document = self._unframe(data) if name == "confluent" else parse(_ANY_JSON, data)
        return self._fields.read(document, partial(self._record_key, key, name))

    def _by_shape(self, data: bytes, key: bytes | None) -> Format:
        if b'"resource' in data and _fits(_OTLP, data):
            return "otlp"
        if self._is_sample(data, key):
            return "prometheus"
        if b'"fields"' in data and not self._own_values and _is_telegraf(data):
            return "telegraf"
        return "json"

    def _unframe(self, data: bytes) -> Any:
        from streamreg_connectors.feeds import confluent

        document = confluent.unframe(data, self._registry)
        if isinstance(document, confluent.JsonPayload):
            check_depth(document.data)
            return parse(_ANY_JSON, document.data)
        return document

    def _record_key(self, key: bytes | None, name: Format, is_enveloped: bool) -> str | None:
        """As text. A key that is a row's primary key is its columns, joined by `/`."""
        try:
            if key and name == "confluent" and _is_framed(key):
                return _columns(self._unframe(key))
            is_row = name == "debezium" or (is_enveloped and not self._keeps_key)
            if key and is_row and opens_as_json(key):
                check_depth(key)
                return _columns(parse(_ANY_JSON, key))
        except RefusedError as error:
            raise RefusedError(f"the record's key cannot be read: {error}", "no_key") from None
        return key_text(key)


def _rows_where(
    values: list[bytes | None], keys: list[bytes | None], test: Callable[[bytes, Any], bool]
) -> set[int]:
    pairs = enumerate(zip(values, keys, strict=True))
    return {row for row, (data, key) in pairs if data and test(data, key)}


def _columns(key: Any) -> str | None:
    if isinstance(key, dict) and key.keys() == {"schema", "payload"}:
        key = debezium.with_schema(key["payload"], key["schema"])
    parts = key.values() if isinstance(key, dict) else [key]
    return None if key is None else "/".join(map(str, parts))


def _is_framed(data: bytes) -> bool:
    return len(data) >= HEADER_BYTES and data[0] == 0


def _by_first_bytes(data: bytes) -> Format:
    if _is_framed(data):
        return "confluent"
    if data[:1] == b"\n" and _is_protobuf(data):
        return "otlp"
    return "influx" if b"=" in data or data[:1] == b"#" else "json"


def _is_protobuf(data: bytes) -> bool:
    """OTLP's first byte is a newline too. Text has none of the tags and lengths that follow it."""
    return len(data.translate(None, _CONTROL_BYTES)) < len(data)


_CONTROL_BYTES = bytes(byte for byte in range(32) if byte not in b"\t\n\r")


def _read_otlp(data: bytes) -> list[Point]:
    from streamreg_connectors.feeds import otlp

    is_json = opens_as_json(data) and not (data[:1] == b"\n" and _is_protobuf(data))
    return otlp.read_json(data) if is_json else otlp.read_protobuf(data)


class _Labels(msgspec.Struct):
    name: str = msgspec.field(name="__name__")


class _Sample(msgspec.Struct):
    labels: _Labels
    value: msgspec.Raw
    key: None = None


class _Request(msgspec.Struct):
    camel: msgspec.Raw = msgspec.field(name="resourceMetrics", default=msgspec.Raw())
    snake: msgspec.Raw = msgspec.field(name="resource_metrics", default=msgspec.Raw())

    def __bool__(self) -> bool:
        return len(self.camel) + len(self.snake) > 0


class _Metric(msgspec.Struct):
    name: msgspec.Raw = msgspec.Raw()
    fields: msgspec.Raw = msgspec.Raw()
    metrics: list["_Metric"] = []


_SAMPLE = msgspec.json.Decoder(_Sample)
_OTLP = msgspec.json.Decoder(_Request)
_TELEGRAF = msgspec.json.Decoder(_Metric | list[_Metric])


def _fits(decoder: msgspec.json.Decoder[Any], data: bytes) -> Any:
    try:
        return parse(decoder, data)
    except RefusedError:
        return None


def _is_telegraf(data: bytes) -> bool:
    found = _fits(_TELEGRAF, data) or []
    metrics = found if isinstance(found, list) else found.metrics or [found]
    return any(len(metric.name) and len(metric.fields) for metric in metrics)
