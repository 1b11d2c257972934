import json
import os
import random
import tracemalloc
from math import inf, nan

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from opentelemetry.proto.logs.v1.logs_pb2 import LogsData
from opentelemetry.proto.trace.v1.trace_pb2 import TracesData

from streamreg.live.labels import split_labels
from streamreg_connectors.feeds import otlp
from streamreg_connectors.feeds.otlp import read_json, read_protobuf
from streamreg_connectors.feeds.points import MAX_POINTS, MetricKind, Point, RefusedError
from tests.connectors.feeds.otlp_messages import (
    CUMULATIVE,
    DELTA,
    TIME,
    UNSPECIFIED,
    any_value,
    as_json,
    as_protobuf,
    attributes,
    batch,
    fleet,
    gauge,
    histogram,
    point,
    request,
    summary,
    total,
)

EFFORT = int(os.environ.get("FUZZ_EFFORT", "1"))
NOW, START = float(TIME), TIME - 10.0
ENCODINGS = pytest.mark.parametrize(
    ("encode", "decode"), [(as_protobuf, read_protobuf), (as_json, read_json)]
)


def same(points, expected):
    """As text, since NaN equals nothing."""
    assert list(map(repr, points)) == list(map(repr, expected))


def read(message):
    """The points, which every way to write the message must agree on."""
    points = read_protobuf(as_protobuf(message))
    for options in (
        {},
        {"preserving_proto_field_name": True, "use_integers_for_enums": False},
        {"always_print_fields_with_no_presence": True},
    ):
        same(read_json(as_json(message, **options)), points)
    return points


def key(labels=None, **origin):
    return read(request(gauge("m", point(1, labels)), **origin))[0].key


def in_json(*metrics):
    return json.dumps({"resourceMetrics": [{"scopeMetrics": [{"metrics": metrics}]}]}).encode()


def test_a_gauge_is_named_as_in_prometheus():
    metric = gauge("system.cpu.utilization", point(0.25, {"state": "user"}, TIME + 0.5, START))
    metric.unit = "1"
    name = 'system_cpu_utilization{host_name="h1",state="user"}'
    same(read(request(metric, resource={"host.name": "h1"})), [Point(name, NOW + 0.5, 0.25)])


@pytest.mark.parametrize(
    ("temporality", "monotonic", "kind", "start"),
    [
        (CUMULATIVE, True, MetricKind.COUNTER, START),
        (CUMULATIVE, False, MetricKind.GAUGE, nan),
        (DELTA, True, MetricKind.DELTA, START),
        (DELTA, False, MetricKind.DELTA, START),
        (UNSPECIFIED, True, MetricKind.COUNTER, START),
        (UNSPECIFIED, False, MetricKind.GAUGE, nan),
    ],
)
def test_sums(temporality, monotonic, kind, start):
    metric = total("m", point(7, start=START), temporality=temporality, monotonic=monotonic)
    same(read(request(metric)), [Point("m", NOW, 7.0, kind, start)])


@pytest.mark.parametrize("exponential", [False, True])
def test_histograms(exponential):
    def points(temporality, **fields):
        reading = point(start=START, **fields)
        metric = histogram("h", reading, temporality=temporality, exponential=exponential)
        return read(request(metric))

    def count(value, kind):
        return Point("h_count", NOW, value, kind, START)

    for temporality in CUMULATIVE, UNSPECIFIED:
        mean = Point("h_mean", NOW, 10.0, MetricKind.MEAN, START, 4.0)
        same(points(temporality, count=4, sum=10), [count(4.0, MetricKind.COUNTER), mean])
    same(points(CUMULATIVE, count=4), [count(4.0, MetricKind.COUNTER)])
    mean = Point("h_mean", NOW, nan, MetricKind.MEAN, START, nan)
    same(points(CUMULATIVE, count=4, sum=10, flags=1), [count(nan, MetricKind.COUNTER), mean])
    for number, amount, mean in (4, 10, 2.5), (4, 0, 0.0), (0, 0, nan):
        expected = [count(float(number), MetricKind.DELTA), Point("h_mean", NOW, mean)]
        same(points(DELTA, count=number, sum=amount), expected)


@pytest.mark.parametrize("amount", [0.0, 3.0])
def test_a_summary_is_cumulative_and_always_has_a_sum(amount):
    reading = point(start=START, count=2, sum=amount, quantile_values=[{"value": 9}])
    count = Point("s_count", NOW, 2.0, MetricKind.COUNTER, START)
    mean = Point("s_mean", NOW, amount, MetricKind.MEAN, START, 2.0)
    same(read(request(summary("s", reading))), [count, mean])


def test_missing_and_extreme_values_and_times():
    values = [0, 0.0, -(2**63), 2**63 - 1, 5e-324, inf, -inf, nan]
    readings = [*map(point, values), point(), point(5, flags=1), point(5, flags=2)]
    points = read(request(gauge("m", *readings)))
    same([each.value for each in points], [*map(float, values), nan, nan, 5.0])
    same(read(request(total("m", point(1, time=0)))), [Point("m", nan, 1.0, MetricKind.COUNTER)])


@pytest.mark.parametrize(
    ("value", "text"),
    [
        ('a "b"\n\\ é😀', 'a "b"\n\\ é😀'),
        ('{"as_int": 1}', '{"as_int": 1}'),
        ("as_int", "as_int"),
        (False, "false"),
        (0, "0"),
        (2**63 - 1, "9223372036854775807"),
        (0.1, "0.1"),
        (2.0, "2"),
        (1e300, "1e+300"),
        (nan, "NaN"),
        (-inf, "-Infinity"),
        (b"\xfb\xff", "+/8="),
        ([], "[]"),
        (["é", 1, None, [True]], '["é",1,null,[true]]'),
        ({"b": {"c": ""}, "a": 1.5}, '{"a":1.5,"b":{"c":""}}'),
        ("", None),
        (None, None),
    ],
)
def test_every_type_of_attribute_is_text(value, text):
    assert split_labels(key({"a": value})) == ("m", {"a": text} if text else {})


def test_an_index_into_a_profiles_strings_is_no_value():
    labels = [{"key": "a", "value": {"string_value_strindex": 3}}]
    assert read(request(gauge("m", {"attributes": labels})))[0].key == "m"


def test_keys_keep_what_identifies_and_drop_what_describes():
    described = {
        "telemetry.sdk.version": "1",
        "os.description": "Linux",
        "process.command_args": ["--password", "x"],
        "process.runtime.name": "cpython",
        "host.ip": ["10.0.0.1"],
    }
    resource = {"service.name": "s", "process.pid": 7, "host.id": "i", "oslo": "y", **described}
    assert key(resource=resource) == 'm{host_id="i",oslo="y",process_pid="7",service_name="s"}'
    assert key({"os.type": "linux"}) == 'm{os_type="linux"}'


def test_the_points_label_wins_and_the_resources_still_tells_series_apart():
    assert key({"host": "p"}, resource={"host": "r"}) == 'm{host="p",resource_host="r"}'
    assert key({"host": "r"}, resource={"host": "r"}) == 'm{host="r"}'
    assert key({"host": ""}, resource={"host": "r"}) == 'm{host="r"}'
    assert key({"b": "1", "a": "2"}) == key({"a": "2", "b": "1"})


def test_scopes():
    assert key(scope={"name": "a/http", "version": "1"}) == 'm{otel_scope_name="a/http"}'
    scope = {"name": "db", "attributes": attributes({"pool": 2})}
    assert key(scope=scope) == 'm{otel_scope_name="db",otel_scope_pool="2"}'
    path = "github.com/open-telemetry/opentelemetry-collector-contrib/receiver/redisreceiver"
    assert key(scope={"name": path}) == 'm{otel_scope_name="redisreceiver"}'


def test_keys_do_not_depend_on_what_else_was_read():
    parts = [
        request(gauge("m", point(1, {"a": label})), resource={"r": host}, scope={"name": scope})
        for host in "xy"
        for scope in "xy"
        for label in "xy"
    ]
    keys = [each.key for each in read(batch(*parts))]
    assert len(set(keys)) == 8
    assert keys == [read(part)[0].key for part in parts]
    assert len({each.key for each in read(fleet(3))}) == 3 * 48


def test_json_that_protobufs_own_writer_does_not_write():
    exemplar = {"traceId": "5B8EFFF798038103D269B633813FC60C", "spanId": "eee19b7ec3c1b174"}
    labels = [{"key": "a", "value": {"intValue": 3}}, {"key": "b", "value": {"bytesValue": "-_8"}}]
    readings = [
        {"timeUnixNano": TIME * 10**9, "asInt": 3, "exemplars": [exemplar], "new": {"x": [1]}},
        {"time_unix_nano": 1.798e18, "asDouble": "2.5", "attributes": labels, "flags": "0"},
        {"timeUnixNano": None, "asDouble": None, "attributes": None, "flags": None},
    ]
    metric = {"name": "m", "gauge": None, "sum": {"data_points": readings}}
    expected = [Point("m", NOW, 3.0), Point('m{a="3",b="+/8="}', NOW, 2.5), Point("m", nan, nan)]
    same(read_json(in_json(metric)), expected)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"[]", "Expected `object`"),
        (b'{"value": 1}', "no resourceMetrics"),
        (b'{"resourceMetrics": [', "truncated"),
        (b'{"resourceMetrics": [{"instrumentationLibraryMetrics": []}]}', "before OTLP 1.0"),
        (b'{"x":' + b"[" * 100_000, "recursion"),
        (in_json({"gauge": {}}), "no name"),
        (in_json({"name": "\ud800 and more"}), "surrogate"),
        (in_json({"name": "m", "gauge": {}, "sum": {}}), "exclude each other"),
        (in_json({"name": "m", "gauge": {"dataPoints": [{"asInt": "x"}]}}), "asInt"),
        (in_json({"name": "m", "sum": {"dataPoints": [{"timeUnixNano": -1}]}}), "timeUnixNano"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_json_is_refused_with_its_cause(data, cause):
    with pytest.raises(RefusedError, match=cause):
        read_json(data)


def test_a_request_without_points_is_empty():
    for message in batch(), request(resource={"a": "b"}), request(gauge("m"), {"name": "n"}):
        assert read(message) == []


def test_protobuf_fields_of_a_later_version_are_ignored():
    assert len(read_protobuf(as_protobuf(fleet(1)) + b"\xf8\x01\x01")) == 48


@ENCODINGS
@pytest.mark.parametrize("trace", [b"\xff" * 16, b"0123456789abcdef"])
@pytest.mark.parametrize("text", ["", "GET /", "hi"])
def test_traces_and_logs_are_named(encode, decode, trace, text):
    """With an id that is text, and an attribute `hi`, a span parses as a histogram."""
    shared = {"trace_id": trace, "span_id": b"01234567", "attributes": attributes({text: None})}
    span = {"name": text, "start_time_unix_nano": 1, "end_time_unix_nano": 2, **shared}
    with pytest.raises(RefusedError, match="OTLP traces, not metrics"):
        decode(encode(TracesData(resource_spans=[{"scope_spans": [{"spans": [span]}]}])))
    log = {"observed_time_unix_nano": 1, "body": any_value(text), **shared}
    with pytest.raises(RefusedError, match="OTLP logs, not metrics"):
        decode(encode(LogsData(resource_logs=[{"scope_logs": [{"log_records": [log]}]}])))


def test_other_bytes_are_not_an_empty_request():
    rng = random.Random(0)
    noise = [rng.randbytes(rng.randrange(3, 30)) for _ in range(3000)]
    for data in b"hi", b"\n\x02hi", b"cpu value=1", b"{}", as_protobuf(fleet(1))[:-1], *noise:
        with pytest.raises(RefusedError, match="not OTLP metrics"):
            read_protobuf(data)


@ENCODINGS
@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: request(gauge("m" * 100_000, *[{}] * 5000)), "characters"),
        (lambda: request(summary("m", *[{}] * 5000), resource={"a": "x" * 100_000}), "characters"),
        (
            lambda: request(gauge("m", *[{}] * 2001), resource={str(n): n for n in range(1000)}),
            "labels",
        ),
    ],
)
def test_a_small_record_cannot_fill_the_memory(encode, decode, make, cause):
    data = encode(make())
    tracemalloc.start()
    try:
        with pytest.raises(RefusedError, match=cause) as caught:
            decode(data)
        assert tracemalloc.get_traced_memory()[1] < 40 << 20
    finally:
        tracemalloc.stop()
    assert caught.value.refusal.reason == "too_large"


def test_the_most_points():
    full = as_protobuf(request(gauge("m", *[{}] * 1000))) * (MAX_POINTS // 1000)
    assert len(read_protobuf(full)) == MAX_POINTS
    with pytest.raises(RefusedError, match="200,000 points"):
        read_protobuf(full + as_protobuf(request(gauge("m", {}))))


def test_what_is_remembered_is_bounded(monkeypatch):
    monkeypatch.setattr(otlp, "CACHE_BYTES", 100_000)
    records = [as_protobuf(request(gauge("m", point(1, {"a": "x" * n})))) for n in range(2000)]
    tracemalloc.start()
    try:
        for record in records:
            read_protobuf(record)
        assert tracemalloc.get_traced_memory()[0] < 200_000
    finally:
        tracemalloc.stop()


def points_or_refusal(decode, data):
    try:
        points = decode(data)
    except RefusedError as error:
        error.refusal.detail.encode()
        return False
    for each in points:
        assert each.key.encode()
        assert {type(number) for number in (each.time, each.value, *each[4:])} == {float}
    return True


@ENCODINGS
def test_damaged_records_give_points_or_a_refusal(encode, decode):
    labels = {"s": "é", "i": 1, "d": 0.5, "b": b"ab", "l": [True, {"k": None}]}
    message = request(
        total("t", point(1, labels, start=START)),
        histogram("h", point(count=2, sum=1), temporality=DELTA),
        summary("s", point(count=2, sum=1)),
        resource={"host": "h"},
        scope={"name": "n"},
    )
    whole, rng, outcomes = encode(message), random.Random(1), set()
    pieces = [b"null", b"1e999", b"-", b'"NaN"', b"\\ud800", b"{}", b"[]", b"9" * 400, b"\xff", b""]
    for _ in range(4000 * EFFORT):
        data = bytearray(whole)
        for _ in range(rng.randint(1, 3)):
            at, source = rng.randrange(len(data)), rng.randrange(len(data))
            if rng.random() < 0.6:
                data[at] = rng.choice([rng.randrange(256), data[source]])
            else:
                piece = rng.choice([*pieces, data[source : source + 20]])
                data[at : at + rng.randrange(8)] = piece
        outcomes.add(points_or_refusal(decode, bytes(data)))
    assert outcomes == {True, False}


def test_json_with_any_value_in_any_place():
    labels = {"s": "x", "i": 1, "d": 0.5, "b": b"ab", "l": [True, {"k": 1}]}
    metrics = total("t", point(1, labels, start=START)), histogram("h", point(count=2, sum=1))
    tree = json.loads(as_json(request(*metrics, resource={"a": "b"}, scope={"name": "n"})))
    odd = [None, True, -1, 0.5, 10**400, "", "NaN", "é", "9" * 5000, [], [None], {}, [{}]]

    def vary(node):
        for place in list(node) if isinstance(node, dict) else range(len(node)):
            held = node[place]
            for node[place] in odd:
                yield points_or_refusal(read_json, json.dumps(tree).encode())
            node[place] = held
            if isinstance(held, dict | list):
                yield from vary(held)

    assert set(vary(tree)) == {True, False}


TEXT = st.text(max_size=5)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats() | TEXT | st.binary(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(TEXT, inner, max_size=2),
    max_leaves=3,
)
LABELS = st.dictionaries(TEXT, VALUES, max_size=2)
UNSIGNED = st.integers(0, 2**64 - 1)


@settings(max_examples=40 * EFFORT, derandomize=True, deadline=None, database=None)
@given(LABELS, LABELS, TEXT, st.floats(), UNSIGNED, UNSIGNED, st.integers(0, 3), st.binary())
def test_both_encodings_agree(labels, resource, name, value, count, time, temporality, noise):
    reading = point(None, labels, count=count, sum=value) | {"time_unix_nano": time}
    message = request(
        total("t" + name, point(value, labels), temporality=temporality),
        histogram("h", reading, temporality=temporality),
        resource=resource,
        scope={"name": name},
    )
    assert len(read(message)) == 3
    points_or_refusal(read_protobuf, noise)
    points_or_refusal(read_json, noise)
