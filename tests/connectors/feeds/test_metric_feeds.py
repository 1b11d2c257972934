"""The feeds that name their own streams, with no settings."""

import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamreg.live.labels import split_labels
from streamreg_connectors.feeds import influx, prometheus
from streamreg_connectors.feeds.points import MetricKind
from streamreg_connectors.processing.records import DEFAULT_KEY
from tests.connectors.feeds import otlp_messages as otlp
from tests.connectors.feeds.helpers import read

T = 1_798_000_000
NS = b" 1798000000000000000"


@pytest.mark.parametrize(
    ("line", "values"),
    [
        (b"cpu,host=b,cpu=cpu0 usage_idle=82.5", {'cpu_usage_idle{cpu="cpu0",host="b"}': 82.5}),
        (b"m a=-12i,b=18446744073709551615u", {"m_a": -12, "m_b": 2.0**64}),
        (b"m a=1,b=-1.e+3,c=.5,d=2E-2", {"m_a": 1, "m_b": -1000, "m_c": 0.5, "m_d": 0.02}),
        (b"m a=t,b=TRUE,c=False,d=f", {"m_a": 1, "m_b": 1, "m_c": 0, "m_d": 0}),
        (b'm say="a \\"b\\",c=3 \\\\",x=2', {"m_x": 2}),
        (b'm say="two\nlines y=1",x=2', {"m_x": 2}),
        (rb"my\ disk\,1,a\ b\=c=d\,e\ f\=g used\ \%=1", {'my_disk_1_used___{a_b_c="d,e f=g"}': 1}),
        (rb"disk,path=C:\temp\new x=1", {r'disk_x{path="C:\\temp\\new"}': 1}),
        (b'"m",\'t\'="v" "f"=1', {r'_m___f_{_t_="\"v\""}': 1}),
        ("温度,部屋=居間 値=1".encode(), {'温度_値{部屋="居間"}': 1}),
        (b"# a comment\r\n\r\n  m x=1", {"m_x": 1}),
        (b"\xef\xbb\xbfm x=1", {"m_x": 1}),
        (b"\nm x=1", {"m_x": 1}),
        (b"9m x=1", {"9m_x": 1}),
    ],
)
@pytest.mark.parametrize("end", [b"", b"\n", b"\r\n"])
def test_line_protocol(line, values, end):
    assert read(line + NS + end) == ([(key, value, T) for key, value in values.items()], {}, {})


def test_a_lines_time_may_be_absent_or_in_another_precision():
    lines = b"m x=1\nm x=2 1798000000\nm x=3 1798000000000\nm x=4 -5"
    assert [time for *_, time in read(lines).rows] == [None, T, T, -5]
    assert read(b"m x=1 5000000000", time_unit="ns").rows == [("m_x", 1, 5)]


@pytest.mark.parametrize(
    "line",
    [
        b"m x=",
        b"m x=1,",
        b"m,t x=1",
        b"m,t= x=1",
        b"m,t=v",
        b"m x=1.5i",
        b"m x=-1u",
        b"m x=1_0",
        b"m x=nan",
        b"m x=yes",
        b'm x="open',
        b"m x=1 noon",
        b"m x=1 1 2",
        "m x=\N{ARABIC-INDIC DIGIT ONE}".encode(),
    ],
)
def test_a_bad_line_is_named_and_costs_only_itself(line):
    result = read(b"a x=1\n" + line + b"\nb x=2")
    assert result.values == {"a_x": 1, "b_x": 2}
    assert result.refusals[0].detail.startswith("line 2 is not line protocol")


def test_a_record_with_only_text_is_skipped():
    assert read(b'log message="up"', b"# nothing") == ([], {}, {"no_values": 2})


_text = st.text("ab ,=\\\"'#{}é", min_size=1, max_size=6).filter(lambda x: x[-1] != "\\")


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.dictionaries(st.sampled_from("xyz"), _text), _text, st.floats(-1e300, 1e300))
def test_a_metric_is_the_same_in_telegrafs_two_formats(tags, text, value):
    def escaped(name):
        return name.replace(",", r"\,").replace(" ", r"\ ").replace("=", r"\=")

    head = "".join(f",{name}={escaped(each)}" for name, each in tags.items())
    line = f"m{head} s={json.dumps(text)},{escaped(text)}_={value!r} {T}".encode()
    metric = {"name": "m", "tags": tags, "fields": {"s": text, f"{text}_": value}, "timestamp": T}
    result = read(line)
    assert result == read(metric)
    ((key, number, _),) = result.rows
    assert (split_labels(key)[1], number) == (tags, value)


def test_telegrafs_json_single_and_batched():
    cpu = {"name": "cpu", "tags": {"host": "h"}, "fields": {"idle": 80, "up": True}, "timestamp": T}
    mem = {"name": "mem", "fields": {"used": 0.5, "state": "ok"}, "timestamp": T * 1000}
    rows = [('cpu_idle{host="h"}', 80, T), ('cpu_up{host="h"}', 1, T), ("mem_used", 0.5, T)]
    for messages in ([cpu, mem], [{"metrics": [cpu, mem]}], [[cpu, mem]]):
        assert read(*messages) == (rows, {}, {})
    broken = read({"metrics": [cpu, mem | {"timestamp": "noon"}]})
    assert (broken.rows, broken.reasons) == (rows[:2], {0: "bad_time"})


def test_only_what_telegraf_scraped_is_marked_as_a_counter():
    lines = b"mem total=1i\nprometheus requests_total=1,up=1\nrequests_total counter=1"
    assert [(each.key, each.kind) for each in influx.read(lines)] == [
        ("mem_total", MetricKind.GAUGE),
        ("requests_total", MetricKind.COUNTER),
        ("up", MetricKind.GAUGE),
        ("requests_total_counter", MetricKind.COUNTER),
    ]


def sample(name="up", value="1", **labels):
    time = "2026-12-23T04:26:40Z"
    return {"labels": {"__name__": name, **labels}, "name": name, "timestamp": time, "value": value}


@pytest.mark.parametrize("key", [None, DEFAULT_KEY], ids=["kafka", "pipe"])
def test_prometheus_samples(key):
    messages = sample(job="a\nb", x=""), sample("t", "NaN"), sample("t", "+Inf"), sample("t", "no")
    result = read(*messages, key=key)
    assert result.rows == [(r'up{job="a\nb"}', 1, T), ("t", None, T), ("t", math.inf, T)]
    assert result.reasons == {3: "malformed"}


def test_a_sample_that_has_a_key_to_go_by_is_plain_json_unless_the_format_is_named():
    assert read(sample(), key=b"own").rows == [("own", 1, None)]
    assert read(sample() | {"key": "own"}).rows == [("own", 1, None)]
    assert read(sample(job="a"), key_fields=["name", "labels.job"]).rows == [("up/a", 1, None)]
    assert read(sample(job="a"), key=b"own", format="prometheus").rows == [('up{job="a"}', 1, T)]


def test_a_samples_name_says_whether_it_is_a_counter():
    names = ["a_total", "a_count", "a_sum", "a_bucket", "a_bytes", "job:a:rate5m_total"]
    kinds = [prometheus.read(json.dumps(sample(name)).encode())[0].kind for name in names]
    assert kinds == [MetricKind.COUNTER] * 4 + [MetricKind.GAUGE] * 2


def one_of_each():
    request = otlp.request(otlp.gauge("c", otlp.point(3.0)))
    return [
        ("influx", b"a x=1" + NS, ("a_x", 1, T)),
        ("json", {"key": "v", "value": [1, 2]}, ("v", [1, 2], None)),
        ("telegraf", {"name": "b", "fields": {"x": 2}}, ("b_x", 2, None)),
        ("otlp", otlp.as_protobuf(request), ("c", 3, T)),
        ("json", {"key": "k", "value": 4}, ("k", 4, None)),
        ("otlp", otlp.as_json(request), ("c", 3, T)),
        ("prometheus", sample(), ("up", 1, T)),
    ]


def test_formats_may_share_a_topic_and_keep_their_order():
    _, messages, rows = zip(*one_of_each() * 2, strict=True)
    assert read(*messages) == (list(rows), {}, {})
    assert read(*messages, topic_in_key=True).rows == [(f"topic/{k}", *rest) for k, *rest in rows]


@pytest.mark.parametrize("named", ["influx", "json", "telegraf", "otlp", "prometheus"])
def test_a_named_format_reads_only_itself(named):
    formats, messages, rows = zip(*one_of_each(), strict=True)
    result = read(*messages, format=named)
    assert result.rows == [row for name, row in zip(formats, rows, strict=True) if name == named]
    assert len(result.refusals) == len(formats) - formats.count(named)


def test_protobuf_that_begins_as_json_does():
    requests = (otlp.request(otlp.gauge("m" * size, otlp.point(1.0))) for size in range(80, 110))
    data = next(each for each in map(otlp.as_protobuf, requests) if each.startswith(b"\n{"))
    assert [value for _, value, _ in read(data * 100).rows] == [1] * 100


@pytest.mark.parametrize("encode", [otlp.as_protobuf, otlp.as_json])
def test_a_record_of_nearly_a_mebibyte(encode):
    hosts = 1_000_000 // len(encode(otlp.fleet(1)))
    data = encode(otlp.fleet(hosts))
    assert 900_000 < len(data) <= 1 << 20
    result = read(data)
    assert (len(result.values), result.refusals) == (48 * hosts, {})


def test_long_labels_are_cut_to_fit_and_stay_distinct():
    lines = [b"m,host=h,path=%s%d x=1" % (b"p" * 600, number) for number in range(2)]
    keys = list(read(*lines).values)
    assert len(keys) == 2
    assert all(len(key) <= 512 and split_labels(key)[1]["host"] == "h" for key in keys)
    result = read(b"a x=1\n" + b"m" * 600 + b" x=1")
    assert (result.values, result.reasons) == ({"a_x": 1}, {0: "limit"})
