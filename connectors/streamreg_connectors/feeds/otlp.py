"""OpenTelemetry's metrics (OTLP), as protobuf or as JSON.

One walk reads both. Attributes stay as bytes, under which their labels are remembered: the same
series come in record after record, and to name them is most of the work.
"""

import base64
import contextlib
import json
import re
import sys
from collections.abc import Callable, Iterable
from math import nan
from typing import Annotated, Any, ClassVar, Generic, TypeVar

import msgspec
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError, Message
from msgspec import Meta, Raw
from opentelemetry.proto.common.v1 import common_pb2
from opentelemetry.proto.logs.v1.logs_pb2 import LogsData
from opentelemetry.proto.metrics.v1 import metrics_pb2
from opentelemetry.proto.resource.v1 import resource_pb2
from opentelemetry.proto.trace.v1.trace_pb2 import TracesData

from streamreg_connectors.feeds.names import label_text, metric_name
from streamreg_connectors.feeds.points import (
    MAX_KEY_CHARACTERS,
    MAX_POINTS,
    MetricKind,
    Point,
    RefusedError,
)

MAX_SHARED_LABELS = 2_000_000
"""The most that the points and scopes of one record inherit. It bounds the time to name them."""
CACHE_BYTES = 32 << 20

# What runs a host, container or process that other attributes name. Command lines hold secrets.
_DESCRIPTIVE = re.compile(
    r"(telemetry|os|process\.runtime|host\.cpu|host\.image)\..*|host\.(arch|type|ip|mac)"
    r"|(process|container)\.command(_line|_args)?|process\.executable\.path"
    r"|container\.image\.(id|repo_digests)|k8s\.pod\.start_time"
).fullmatch
_COLLECTOR = "github.com/open-telemetry/opentelemetry-collector-contrib/"
_DELTA = (metrics_pb2.AGGREGATION_TEMPORALITY_DELTA, "1", "AGGREGATION_TEMPORALITY_DELTA")
_NO_VALUE = metrics_pb2.DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK
_OTHER_SIGNAL = "these are OTLP {}, not metrics: give each signal a topic of its own"
_T = TypeVar("_T")


def read_protobuf(data: bytes) -> list[Point]:
    """The points of an `ExportMetricsServiceRequest`."""
    try:
        request = _Request.FromString(data)
        points = _Walk(tuple).read(request)
    except (DecodeError, UnicodeDecodeError) as error:
        raise _other_signal(data) or RefusedError(
            "not OTLP metrics as protobuf: another format, cut short, or text that is not UTF-8"
        ) from error
    except RefusedError as error:
        raise _other_signal(data) or error from None
    # Protobuf takes fields that it does not know in silence, so much else parses as metrics.
    if _has_unknown_fields(request):
        if refusal := _other_signal(data):
            raise refusal
        if not points:
            raise RefusedError("not OTLP metrics: no points, and the fields of some other message")
    return points


def read_json(data: bytes) -> list[Point]:
    """The same, from OTLP/JSON."""
    data = _SNAKE_CASE.sub(lambda match: match[0].title().replace(b"_", b""), data)
    try:
        request = _decode_request(data)
        if request.resource_metrics is None and (fields := _decode_fields(data)):
            for field, signal in ("resourceSpans", "traces"), ("resourceLogs", "logs"):
                if field in fields:
                    raise RefusedError(_OTHER_SIGNAL.format(signal))
            if "resourceMetrics" not in fields:
                raise RefusedError("not OTLP metrics: there is no resourceMetrics")
        points = _Walk(bytes).read(request)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise RefusedError(f"not OTLP metrics as JSON: {error}") from error
    if not points and b'"instrumentationLibraryMetrics"' in data:
        raise RefusedError("instrumentationLibraryMetrics is from before OTLP 1.0, and is not read")
    return points


def _request_type() -> Any:
    """The makers' message, but for its attributes, which are left as bytes."""
    pool = descriptor_pool.DescriptorPool()
    for module in common_pb2, resource_pb2, metrics_pb2:
        file = descriptor_pb2.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
        for field in (field for message in file.message_type for field in message.field):
            if field.name == "attributes":
                field.type = field.TYPE_BYTES
                field.ClearField("type_name")
        pool.Add(file)
    name = metrics_pb2.MetricsData.DESCRIPTOR.full_name
    return message_factory.GetMessageClass(pool.FindMessageTypeByName(name))


def _has_unknown_fields(message: Message) -> bool:
    size = message.ByteSize()
    message.DiscardUnknownFields()
    return message.ByteSize() < size


def _other_signal(data: bytes) -> RefusedError | None:
    """Traces and logs have the same outer fields as metrics."""
    with contextlib.suppress(DecodeError):
        resources = TracesData.FromString(data).resource_spans
        spans = (span for each in resources for scope in each.scope_spans for span in scope.spans)
        span = next(spans, None)
        if span and len(span.trace_id) == 16 and len(span.span_id) == 8 and span.end_time_unix_nano:
            return RefusedError(_OTHER_SIGNAL.format("traces"))
    with contextlib.suppress(DecodeError):
        sources = LogsData.FromString(data).resource_logs
        logs = (log for each in sources for scope in each.scope_logs for log in scope.log_records)
        log = next(logs, None)
        if log and (log.time_unix_nano or log.observed_time_unix_nano):
            return RefusedError(_OTHER_SIGNAL.format("logs"))
    return None


class _Json(msgspec.Struct, rename="camel", gc=False):
    """Has the fields and methods of protobuf's message that the walk uses. Null is absent."""

    alternatives: ClassVar[tuple[str, ...]] = ()

    def HasField(self, field: str) -> bool:
        return getattr(self, field) is not None

    def WhichOneof(self, group: str) -> str | None:
        fields = [field for field in self.alternatives if getattr(self, field) is not None]
        if len(fields) > 1:
            raise ValueError(f"{' and '.join(fields)} exclude each other")
        return fields[0] if fields else None


_Unsigned = Annotated[float, Meta(ge=0, le=2.0**64)]


class _Value(_Json):
    string_value: str | None = None
    bool_value: bool | None = None
    int_value: int | None = None
    double_value: float | None = None
    bytes_value: str | None = None
    array_value: "_Values[_Value] | None" = None
    kvlist_value: "_Values[_Attribute] | None" = None


_Value.alternatives = _Value.__struct_fields__


class _Values(_Json, Generic[_T]):
    values: list[_T] | None = None


class _Attribute(_Json):
    key: str | None = None
    value: _Value | None = None


class _Origin(_Json):
    """A resource or a scope."""

    name: str | None = None
    attributes: Raw = Raw(b"null")


class _DataPoint(_Json):
    alternatives = ("as_double", "as_int")
    attributes: Raw = Raw(b"null")
    start_time_unix_nano: _Unsigned | None = None
    time_unix_nano: _Unsigned | None = None
    as_double: float | None = None
    as_int: float | None = None
    count: _Unsigned | None = None
    sum: float | None = None
    flags: int | None = None


class _Data(_Json):
    data_points: list[_DataPoint] | None = None
    aggregation_temporality: int | str | None = None
    is_monotonic: bool | None = None


class _Metric(_Json):
    alternatives = ("gauge", "sum", "histogram", "exponential_histogram", "summary")
    name: str | None = None
    gauge: _Data | None = None
    sum: _Data | None = None
    histogram: _Data | None = None
    exponential_histogram: _Data | None = None
    summary: _Data | None = None


class _ScopeMetrics(_Json):
    scope: _Origin | None = None
    metrics: list[_Metric] | None = None


class _ResourceMetrics(_Json):
    resource: _Origin | None = None
    scope_metrics: list[_ScopeMetrics] | None = None


class _JsonRequest(_Json):
    resource_metrics: list[_ResourceMetrics] | None = None


_Request = _request_type()
# Not strict, since numbers may be text: "12", "NaN".
_decode_request = msgspec.json.Decoder(_JsonRequest, strict=False).decode
_decode_attributes = msgspec.json.Decoder(list[_Attribute] | None, strict=False).decode
_decode_fields = msgspec.json.Decoder(dict[str, Raw]).decode
# Only a field's name ends in a bare quote and a colon.
_SNAKE_CASE = re.compile(rb'_[a-z]{1,20}+(?:_[a-z]{1,20}+){0,2}+(?="\s*+:)')


def _plain(value: Any) -> Any:
    """An `AnyValue` as Python's JSON would hold it."""
    field = value and value.WhichOneof("value")
    if field in (None, "string_value_strindex"):  # Only profiles have a table of strings.
        return None
    held = getattr(value, field)
    if field == "array_value":
        return [_plain(item) for item in held.values or ()]
    if field == "kvlist_value":
        return {pair.key or "": _plain(pair.value) for pair in held.values or ()}
    if field == "bytes_value":
        held = base64.urlsafe_b64decode(held + "==") if isinstance(held, str) else held
        return base64.b64encode(held).decode()
    # JavaScript cannot tell 1.0 from 1, so a label must not.
    return int(held) if field == "double_value" and held.is_integer() and abs(held) < 1e16 else held


_as_text = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), sort_keys=True).encode


def _labels(raw: bytes | tuple[bytes, ...]) -> dict[str, str]:
    if isinstance(raw, bytes):
        attributes: Iterable[Any] = _decode_attributes(raw) or ()
    else:
        attributes = map(common_pb2.KeyValue.FromString, raw)
    labels = {}
    for attribute in attributes:
        value = attribute.value
        if not (text := value and value.string_value) and (plain := _plain(value)) is not None:
            text = plain if isinstance(plain, str) else _as_text(plain)
        if text and attribute.key:
            labels[attribute.key] = text
    return labels


class _Known:
    """The labels of a resource or a scope, and what was worked out for the things within it."""

    size = 0
    """About how many bytes all of them hold."""

    def __init__(self, labels: dict[str, str]) -> None:
        self.labels = labels
        self.within: dict[Any, Any] = {}

    def resource(self, raw: Any) -> "_Known":
        labels = {name: text for name, text in _labels(raw).items() if not _DESCRIPTIVE(name)}
        return self._keep(raw, raw, _Known(labels), _size(*labels, *labels.values()))

    def scope(self, name: str, raw: Any) -> "_Known":
        # The collector's own scopes have paths of over 100 characters, with distinct ends.
        short = name.rpartition("/")[2] if name.startswith(_COLLECTOR) else name
        own = {f"otel.scope.{label}": text for label, text in _labels(raw).items()}
        labels = self._with(own | {"otel_scope_name": short} if short else own)
        size = _size(name, labels, *own, *own.values())
        return self._keep((name, raw), raw, _Known(labels), size)

    def point(self, raw: Any) -> str:
        text = label_text(self._with(_labels(raw)).items())
        return self._keep(raw, raw, text, _size(text))

    def _with(self, own: dict[str, str]) -> dict[str, str]:
        """A label that loses its name stays under another, as it may tell two series apart."""
        lost = (name for name, text in own.items() if self.labels.get(name, text) != text)
        return self.labels | {f"resource.{name}": self.labels[name] for name in lost} | own

    def _keep(self, key: Any, raw: Any, value: _T, size: int) -> _T:
        _Known.size += size + _size(raw, *(raw if isinstance(raw, tuple) else ())) + 100
        self.within[key] = value
        return value


def _size(*things: object) -> int:
    return sum(map(sys.getsizeof, things))


_KNOWN = _Known({})


class _Walk:
    """Turns one request into points. `freeze` makes its attributes the key of a dictionary."""

    def __init__(self, freeze: Callable[[Any], Any]) -> None:
        self._freeze = freeze
        self._points: list[Point] = []
        self._characters = self._shared = 0

    def read(self, request: Any) -> list[Point]:
        try:
            for each in request.resource_metrics or ():
                raw = self._freeze(each.resource.attributes) if each.resource else ()
                resource = _KNOWN.within.get(raw) or _KNOWN.resource(raw)
                for group in each.scope_metrics or ():
                    self._inherit(resource, 1)
                    origin = group.scope
                    key = (
                        (origin.name or "", self._freeze(origin.attributes)) if origin else ("", ())
                    )
                    scope = resource.within.get(key) or resource.scope(*key)
                    for metric in group.metrics or ():
                        self._metric(metric, scope)
        finally:
            if _Known.size > CACHE_BYTES:
                _KNOWN.within, _Known.size = {}, 0
        return self._points

    def _inherit(self, known: _Known, heirs: int) -> None:
        self._shared += len(known.labels) * heirs
        if self._shared > MAX_SHARED_LABELS:
            raise RefusedError(f"over {MAX_SHARED_LABELS:,} labels in one record", "too_large")

    def _metric(self, metric: Any, scope: _Known) -> None:
        if not metric.name:
            raise RefusedError("a metric has no name: these may be OTLP logs, or another message")
        if (shape := metric.WhichOneof("data")) is None:
            return
        name, data = metric_name(metric.name), getattr(metric, shape)
        readings = data.data_points or ()
        is_number = shape in ("gauge", "sum")
        most = len(readings) if is_number else 2 * len(readings)
        if len(self._points) + most > MAX_POINTS:
            raise RefusedError(f"over {MAX_POINTS:,} points in one record", "too_large")
        self._inherit(scope, len(readings))
        # A temporality that is not given is cumulative, the default of OTLP's exporters.
        if shape not in ("gauge", "summary") and data.aggregation_temporality in _DELTA:
            kind = MetricKind.DELTA
        elif shape == "gauge" or (shape == "sum" and not data.is_monotonic):
            kind = MetricKind.GAUGE
        else:
            kind = MetricKind.COUNTER
        has_start = kind is not MetricKind.GAUGE
        add, freeze, known = self._points.append, self._freeze, scope.within.get
        for reading in readings:
            if (labels := known(raw := freeze(reading.attributes))) is None:
                labels = scope.point(raw)
            length = len(name) + len(labels)
            self._characters += length if is_number else 2 * length + len("_count_mean")
            if self._characters > MAX_KEY_CHARACTERS:
                detail = f"over {MAX_KEY_CHARACTERS:,} characters in the keys of one record"
                raise RefusedError(detail, "too_large")
            time = (reading.time_unix_nano or nan) / 1e9
            start = (reading.start_time_unix_nano or nan) / 1e9 if has_start else nan
            missing = (reading.flags or 0) & _NO_VALUE
            if is_number:
                value = reading.as_double or reading.as_int
                if missing or not value:
                    value = nan if missing or reading.WhichOneof("value") is None else 0.0
                add(Point(name + labels, time, float(value), kind, start))
                continue
            count = nan if missing else float(reading.count or 0)
            add(Point(f"{name}_count{labels}", time, count, kind, start))
            if shape == "summary" or reading.HasField("sum"):
                key, total = f"{name}_mean{labels}", nan if missing else reading.sum or 0.0
                if kind is MetricKind.DELTA:
                    add(Point(key, time, total / count if count else nan))
                else:
                    add(Point(key, time, total, MetricKind.MEAN, start, count))
