"""Tell a record's format from its bytes, and hand it to that decoder."""

from collections.abc import Callable
from functools import partial
from typing import Any

import msgspec
from msgspec import Raw

from streamreg_connectors.feeds import confluent, debezium, influx, prometheus, telegraf
from streamreg_connectors.feeds.documents import HEADER_BYTES
from streamreg_connectors.feeds.fields import Fields
from streamreg_connectors.feeds.json_text import check_depth, opens_as_json, parse
from streamreg_connectors.feeds.points import Decoder, Point, RefusedError, SkippedError
from streamreg_connectors.feeds.registry import RegistryClient
from streamreg_connectors.feeds.schema import key_text
from streamreg_connectors.feeds.settings import Format, MessageSettings, split_path
from streamreg_connectors.processing.records import DEFAULT_KEY

METRIC_FEEDS = ("influx", "telegraf", "otlp", "prometheus")
"""The formats that name their own streams."""
_ANY_JSON = msgspec.json.Decoder()
_DECIMAL = debezium.DECIMAL.encode()


class Formats:
    """Reads one record at a time. What it makes of one depends on no other."""

    def __init__(self, settings: MessageSettings, registry: RegistryClient | None) -> None:
        self._named, self._registry = settings.format, registry
        self._fields = Fields(settings)
        self._decoders: dict[str, Decoder] = {
            "influx": partial(influx.read, unit=settings.time_unit),
            "telegraf": partial(telegraf.read, unit=settings.time_unit),
            "prometheus": partial(prometheus.read, unit=settings.time_unit),
            "otlp": _read_otlp,
        }
        self._own_values = settings.value_fields != ("value",)
        own_fields = self._own_values or settings.names_key_fields
        self._takes_samples = self._named == "auto" and not own_fields
        tops = {split_path(field)[0] for field in settings.value_fields}
        self._into_payload = "payload" in tops
        # Such paths also work as plain JSON, where a record's key is taken as it is.
        self._keeps_key = self._named != "debezium" and bool(tops & {"payload", "before", "after"})
        self.latest: Format = "json"
        """The format of the record last read."""

    def misread_as_plain(self, values: list[bytes | None], keys: list[bytes | None]) -> list[int]:
        """Which of the records that `Schema` has taken it gets wrong."""
        if not (self._into_payload or DEFAULT_KEY in keys or not all(keys)):
            return []
        whole, found = b"".join(filter(None, values)), set()
        rows = partial(_rows_where, values, keys)
        if self._into_payload and _DECIMAL in whole:  # Its base64 can be all digits.
            found |= rows(lambda data, _: _DECIMAL in data)
        if self._own_values and DEFAULT_KEY in keys and b"null" in whole:
            # A tombstone, as tools print it.
            found |= rows(lambda data, key: key == DEFAULT_KEY and data.strip() == b"null")
        if self._takes_samples and b'"__name__"' in whole:
            found |= rows(self._is_sample)
        return sorted(found)

    def _is_sample(self, data: bytes, key: bytes | None) -> bool:
        return key in (None, DEFAULT_KEY) and self._shape(data, key) == "prometheus"

    def read(self, data: bytes | None, key: bytes | None) -> list[Point]:
        """Raises `RefusedError` or `SkippedError`, or `NotYetError` while the registry is away."""
        if data is None:
            raise SkippedError("tombstone")
        name = self._named
        if name == "auto" and not opens_as_json(data):
            name = _by_first_bytes(data)
        elif name in ("auto", "otlp") and _is_protobuf(data):
            name = "otlp"
        elif name not in ("influx", "confluent"):
            check_depth(data)
            name = self._shape(data, key) if name == "auto" else name
        self.latest = name
        if name in self._decoders:
            return self._decoders[name](data)
        document = self._unframe(data) if name == "confluent" else parse(_ANY_JSON, data)
        return self._fields.read(document, partial(self._record_key, key, name))

    def _shape(self, data: bytes, key: bytes | None) -> Format:
        """Of JSON. A Prometheus sample that has a key to go by is plain."""
        try:
            found = parse(_SHAPES, data)
        except RefusedError:
            return "json"
        if isinstance(found, _Shape):
            if len(found.request) or len(found.request_too):
                return "otlp"
            is_unnamed = key in (None, DEFAULT_KEY) and not len(found.key)
            if is_unnamed and self._takes_samples and len(found.value) and found.has_name_label():
                return "prometheus"
            found = found.metrics or [found]
        is_telegraf = any(len(each.name) and len(each.fields) for each in found)
        return "telegraf" if is_telegraf and not self._own_values else "json"

    def _unframe(self, data: bytes) -> Any:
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
    if _is_protobuf(data):
        return "otlp"
    return "influx" if b"=" in data or data[:1] == b"#" else "json"


def _is_protobuf(data: bytes) -> bool:
    """OTLP's first byte is a newline too. Text has none of the tags and lengths that follow it."""
    return data[:1] == b"\n" and len(data.translate(None, _CONTROL_BYTES)) < len(data)


_CONTROL_BYTES = bytes(byte for byte in range(32) if byte not in b"\t\n\r")


def _read_otlp(data: bytes) -> list[Point]:
    from streamreg_connectors.feeds import otlp

    is_json = opens_as_json(data) and not _is_protobuf(data)
    return otlp.read_json(data) if is_json else otlp.read_protobuf(data)


class _Shape(msgspec.Struct, gc=False):
    """The members by which formats of JSON are told apart. Those that are absent have no length."""

    request: Raw = msgspec.field(name="resourceMetrics", default=Raw())
    request_too: Raw = msgspec.field(name="resource_metrics", default=Raw())
    key: Raw = Raw()
    value: Raw = Raw()
    labels: dict[str, Raw] | list[Raw] | str | None = None
    name: Raw = Raw()
    fields: Raw = Raw()
    metrics: list["_Shape"] | None = None

    def has_name_label(self) -> bool:
        return isinstance(self.labels, dict) and "__name__" in self.labels


_SHAPES = msgspec.json.Decoder(_Shape | list[_Shape])
