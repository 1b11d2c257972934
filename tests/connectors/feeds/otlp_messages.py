"""OTLP messages, built with the makers' classes. Times are in seconds."""

import base64
import json

from google.protobuf.json_format import MessageToDict
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest
from opentelemetry.proto.common.v1.common_pb2 import AnyValue, KeyValue
from opentelemetry.proto.metrics.v1.metrics_pb2 import Metric, ResourceMetrics, ScopeMetrics

TIME = 1_798_000_000
UNSPECIFIED, DELTA, CUMULATIVE = range(3)


def any_value(value):
    if value is None:
        return AnyValue()
    if isinstance(value, list):
        return AnyValue(array_value={"values": [any_value(item) for item in value]})
    if isinstance(value, dict):
        return AnyValue(kvlist_value={"values": attributes(value)})
    names = {str: "string", bool: "bool", int: "int", float: "double", bytes: "bytes"}
    return AnyValue(**{f"{names[type(value)]}_value": value})


def attributes(labels):
    return [KeyValue(key=key, value=any_value(value)) for key, value in (labels or {}).items()]


def point(value=None, labels=None, time=TIME, start=0, **fields):
    """A point of any metric. Those of histograms and summaries take `count` and `sum`."""
    if value is not None:
        fields["as_int" if isinstance(value, int) else "as_double"] = value
    times = {"time_unix_nano": round(time * 10**9), "start_time_unix_nano": round(start * 10**9)}
    return {"attributes": attributes(labels), **times, **fields}


def gauge(name, *points):
    return Metric(name=name, gauge={"data_points": points})


def total(name, *points, temporality=CUMULATIVE, monotonic=True):
    data = {"data_points": points, "aggregation_temporality": temporality}
    return Metric(name=name, sum={**data, "is_monotonic": monotonic})


def histogram(name, *points, temporality=CUMULATIVE, exponential=False):
    data = {"data_points": points, "aggregation_temporality": temporality}
    return Metric(name=name, **{"exponential_histogram" if exponential else "histogram": data})


def summary(name, *points):
    return Metric(name=name, summary={"data_points": points})


def request(*metrics, resource=None, scope=None):
    """One resource with one scope: `scope` has the fields of an `InstrumentationScope`."""
    group = ScopeMetrics(scope=scope, metrics=metrics)
    origin = resource and {"attributes": attributes(resource)}
    return ExportMetricsServiceRequest(
        resource_metrics=[ResourceMetrics(resource=origin, scope_metrics=[group])]
    )


def batch(*requests):
    resources = [resource for each in requests for resource in each.resource_metrics]
    return ExportMetricsServiceRequest(resource_metrics=resources)


def as_protobuf(message):
    return message.SerializeToString()


def as_json(message, **options):
    """OTLP/JSON: protobuf's JSON, with enums as numbers and ids in hexadecimal."""
    tree = MessageToDict(message, **{"use_integers_for_enums": True, **options})
    return json.dumps(_hex_ids(tree), separators=(",", ":")).encode()


def _hex_ids(tree, name=""):
    if isinstance(tree, dict):
        return {key: _hex_ids(value, key) for key, value in tree.items()}
    if isinstance(tree, list):
        return [_hex_ids(item) for item in tree]
    return base64.b64decode(tree).hex() if name in ("traceId", "spanId") else tree


def fleet(hosts, time=TIME, value=lambda: 0.5):
    """A collector's batch, with 48 points a host: 16 gauges, 16 counters and 8 histograms."""
    scope = {"name": "hostmetrics", "version": "1.0"}
    cpus = [{"cpu": f"cpu{cpu}", "state": s} for cpu in range(8) for s in ("user", "system")]
    routes = [{"http.route": f"/api/{route}", "status": 200} for route in range(8)]
    start = TIME - 60
    age = round(time - start)

    def host(number):
        latencies = [point(None, r, time, start, count=age, sum=age * 0.25) for r in routes]
        return request(
            gauge("system.cpu.utilization", *(point(value(), cpu, time) for cpu in cpus)),
            total("system.cpu.time", *(point(age * 0.5, cpu, time, start) for cpu in cpus)),
            histogram("http.server.request.duration", *latencies),
            resource={"host.name": f"h{number}", "service.name": "shop", "os.type": "linux"},
            scope=scope,
        )

    return batch(*map(host, range(hosts)))
