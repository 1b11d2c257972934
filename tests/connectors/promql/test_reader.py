"""A query's rows, keys and counters, and the size of its reads, against the stand-in."""

import gzip
import json
import math
import threading

import numpy as np
import pytest

from streamreg import Config
from streamreg.live.labels import split_labels
from streamreg_connectors.processing.errors import NotYetError
from streamreg_connectors.promql import api, pace
from streamreg_connectors.promql.api import QueryError
from streamreg_connectors.promql.rates import rates
from streamreg_connectors.promql.reader import check_distinct
from tests.connectors.promql.reading import T, blocks, opened, read, rows_of, values_of
from tests.servers.prometheus import FakePrometheus, fault

TIMES = T + 15 * np.arange(40)
RAMP = TIMES, 30.0 * np.arange(40)
ALL = '{__name__=~".+"}'


@pytest.fixture
def server():
    with FakePrometheus({"x": RAMP}, expressions={"abs(x)": "x"}) as server:
        yield server


def points(parameters):
    span = float(parameters["end"]) - float(parameters["start"])
    return round(span * 1000 / int(parameters["step"][:-2])) + 1


def matrix(*series):
    return {"status": "success", "data": {"resultType": "matrix", "result": series}}


KINDS = {
    "typed": True,
    "gauge_total": False,
    "open_total": True,
    "took_count": True,
    "took_sum": True,
    "took_bucket": True,
    "quantiles": False,
    "quantiles_count": True,
    "queue_bucket": False,
    "unknown_total": True,
    "absent_total": True,
    "absent": False,
    "job:rule_total": False,
}
METADATA = {
    "typed": "counter",
    "gauge_total": "gauge",
    "open": "counter",
    "took": "histogram",
    "quantiles": "summary",
    "queue": "gaugehistogram",
    "unknown_total": "unknown",
}


@pytest.mark.parametrize("queries", [[ALL], list(KINDS)], ids=["together", "singly"])
def test_counters_are_known_by_metadata_and_then_by_name(queries):
    with FakePrometheus(dict.fromkeys(KINDS, RAMP), METADATA) as server:
        rows = [row for query in queries for row in read(server, query, T + 15, T + 30)[0]]
    assert {key: value for key, _, value in rows} == {
        name: 2 if is_counter else 30 for name, is_counter in KINDS.items()
    }


@pytest.mark.parametrize("answer", [(404, b""), (403, b""), (200, b"<html>"), (501, b"")])
def test_without_metadata_the_name_decides(server, answer):
    server.write({"x_total": RAMP})
    server.intercept = lambda request: "metadata" in request.path and answer
    assert values_of(read(server, ALL, T + 15, T + 30)[0]) == [30, 2]


@pytest.mark.parametrize(("faults", "is_counter"), [(2, True), (3, False)])
def test_metadata_is_waited_for_but_not_for_ever(server, faults, is_counter):
    server.metadata["x"], answers = "counter", [(503, b"")] * faults
    server.intercept = lambda request: "metadata" in request.path and answers and answers.pop()
    with opened(server) as reader:
        for _ in range(2):
            with pytest.raises(NotYetError, match="metadata"):
                reader.read(T * 1000, T * 1000 + 1)
        reader.read(T * 1000, T * 1000 + 1)
        assert reader.counters == {"x": is_counter}


def test_a_decision_lasts(server):
    server.metadata["x"] = "gauge"
    assert values_of(read(server, stop=T + 45, counters={"x": True})[0]) == [None, 2, 2]
    assert len(server.requests) == len(server.ranges)


def test_settings_that_take_a_counter_in_hand_get_its_totals(server):
    server.write({'x_total{a="raw"}': RAMP, 'x_total{a="other"}': RAMP})
    with opened(server, "x_total") as reader:
        assert values_of(rows_of(blocks(reader, T + 15, T + 30))) == [2, 2]
        reader.config = Config(overrides={"*raw*": {"transform": "diff"}})
        rows = rows_of(blocks(reader, T + 15, T + 30))
        assert [(reader.is_rate(key), value) for key, _, value in rows] == [(True, 2), (False, 30)]


def test_a_reset_and_a_total_that_is_no_number_are_missing(server):
    server.write({"x_total": (TIMES[:8], [15, 30, 5, 5, math.nan, 35, 50, math.inf])})
    assert values_of(read(server, "x_total")[0]) == [None, 1, None, 0, None, None, 1, None]


@pytest.mark.parametrize("rate", [0.1, 1 / 3, math.pi, 0.12345675, 1e-9, 7.3e11, 0])
@pytest.mark.parametrize("age", [0, 1e4, 3e6])
def test_rounding_does_not_show_in_a_steady_rate(rate, age):
    spans = np.random.default_rng(0).integers(14_900, 15_100, 5000)
    totals = rate * (age + np.cumsum(spans) / 1000)
    (found,) = set(rates(totals[:-1], totals[1:], spans[1:]))
    assert found == pytest.approx(rate, rel=1e-6, abs=0)


def test_huge_totals_give_what_digits_they_hold():
    totals = 1e12 + 1.1 * np.arange(1000)
    assert set(rates(totals[:-1], totals[1:], np.full(999, 1000))) == {1.1}
    assert rates(np.array([2.0**52]), np.array([2.0**52 + 1]), np.array([8000])) == [0.125]


@pytest.mark.parametrize(
    "answer",
    [
        fault(400, "unknown function", "bad_data"),
        (200, matrix()),
        *(
            (200, matrix({"metric": {}, "values": [[time, text] for time in TIMES.tolist()]}))
            for text in ("1", f"{T}000", "NaN", "1e308")
        ),
    ],
)
def test_without_likely_sample_times_the_grids_are_used(server, answer):
    server.write({"x_total": RAMP})
    server.intercept = lambda request: "timestamp" in request.parameters.get("query", "") and answer
    rows, (warning,) = read(server, "x_total", T + 30, T + 120, step="30s")
    assert values_of(rows) == [2, 2, 2]
    assert "multiple of the scrape interval" in warning


def test_any_name_makes_a_key_that_splits():
    labels = {"__name__": "größe {a.b}", "a.b": "1", "a b": "2", "a=b": "3", "a_b": "\x00\u2028"}
    with FakePrometheus({tuple(labels.items()): RAMP, "x": RAMP}) as server:
        rows, warnings = read(server, ALL, T, T + 15)
    assert not warnings
    own = {"a.b": "1", "a_b": "\x00\u2028", "a_b_": "2", "a_b__": "3"}
    assert split_labels(rows[0][0]) == ("größe _a.b_", own)


def test_bytes_that_are_not_text_in_a_label_are_replaced(server):
    body = json.dumps(matrix({"metric": {"a": "@", "b": ""}, "values": [[T, "1"]]}))
    server.faults = [(200, body.encode().replace(b"@", b"\xff"))]
    assert read(server, "abs(x)", T, T + 15)[0] == [('abs_x{a="\ufffd"}', T, 1)]


def test_long_keys_are_shortened_or_left_out(server):
    many = ",".join(f'label{n}="1"' for n in range(60))
    server.write({f'y{{a="{"v" * 600}{n}"}}': RAMP for n in range(2)} | {f"y{{{many}}}": RAMP})
    rows, (warning,) = read(server, "y", T, T + 15)
    assert [len(key) <= 512 for key, _, _ in rows] == [True, True]
    assert "max_key_length" in warning


def test_ignored_series_are_only_named(server):
    server.write({'x{a="b"}': RAMP, "y": RAMP})
    with opened(server, ALL, config=Config(ignore=['*"b"*', "y"])) as reader:
        (block,) = blocks(reader, T, T + 30)
    assert (block.keys, block.ignored, block.warnings) == (["x"], ('x{a="b"}', "y"), ())


def test_two_series_with_one_key_are_refused_only_where_they_meet(server):
    named = {"metric": {"__name__": "abs_x"}, "values": [[T + 15, "2"]]}
    server.faults = [(200, matrix(named, {"metric": {}, "values": [[T, "1"]]}))]
    assert values_of(read(server, "abs(x)", T, T + 30)[0]) == [1, 2]
    server.faults = [(200, matrix(named, named | {"metric": {}}))]
    with pytest.raises(QueryError, match="both be the stream 'abs_x'"):
        read(server, "abs(x)", T, T + 30)


def test_two_queries_with_one_key_are_refused():
    check_distinct({"one": ["a", "a"], "two": ["b"]})
    with pytest.raises(QueryError, match=r"one and three both give the stream 'a'.*label_replace"):
        check_distinct({"one": ["a"], "two": ["b"], "three": ["c", "a"]})


def test_points_that_were_not_asked_for_are_dropped(server):
    values = [[T + 15 * n, str(n)] for n in range(-3, 5)]
    body = json.dumps(matrix({"metric": {}, "values": values}, {"values": []}), indent=1).encode()
    server.faults = [(200, gzip.compress(body), {"Content-Encoding": "gzip"})]
    assert values_of(read(server, "abs(x)", T, T + 30)[0]) == [0, 1]
    assert server.requests[0].headers["Accept-Encoding"] == "gzip"


@pytest.mark.parametrize(
    "series",
    [{"values": [[T, "one"]]}, {"values": [[T]]}, {"values": [[T, "1", 2]]}, {"metric": {"a": 1}}],
)
def test_malformed_series_are_an_outage(server, series):
    server.faults = [(200, matrix(series))]
    with pytest.raises(NotYetError, match="malformed"):
        read(server, "abs(x)")


@pytest.mark.parametrize(("before", "after"), [(8000, 600), (16, 128)])
def test_a_stride_out_of_empty_history_gets_no_huge_answer(server, monkeypatch, before, after):
    monkeypatch.setattr(pace, "SAMPLES", 10_000)
    monkeypatch.delattr(pace.Pace, "refused")
    count = 30_000 // after
    server.write({f'y{{n="{n}"}}': RAMP for n in range(count)})
    server.max_samples = 21_000
    rows, _ = read(server, "y", T - before, T + after, step="1s")
    assert len(rows) == count * math.ceil(after / 15)


def test_a_server_that_fails_between_two_requests_is_not_taken_for_one_without_times(server):
    whole = read(server, step="5s")
    server.faults = [None, fault(422, "expanding series: a passing fault")]
    assert read(server, step="5s") == whole
    server.faults = [None, fault(422, "cannot populate chunk 1: ChunkDiskMapper closed")]
    with pytest.raises(NotYetError):
        read(server, step="5s")


@pytest.mark.parametrize(
    "answer",
    [
        fault(422, "query processing would load too many samples into memory in query execution"),
        fault(400, "the total query time range exceeds the limit (query length: 9h, limit: 1h)"),
        fault(503, "query timed out in expression evaluation", "timeout"),
        (400, b"the query time range exceeds the limit"),
        (504, b"<html>"),
        (200, b"{" + b" " * 5000),
    ],
    ids=lambda answer: str(answer[0]),
)
def test_a_span_that_is_too_much_is_halved(server, answer, monkeypatch):
    whole = read(server, "abs(x)")
    monkeypatch.setattr(api, "MAX_ANSWER_BYTES", 4000)
    server.requests.clear()
    server.intercept = lambda request: points(request.parameters) > 5 and answer
    assert read(server, "abs(x)") == whole
    posted = [each.parameters for each in server.requests if each.method == "POST"]
    posted = [each for each in posted if each["query"] == "abs(x)"]
    assert list(map(points, posted)) == [17, 9] + [5] * 10


def test_the_reads_grow_again_after_a_refusal(server):
    server.faults = [fault(422, "too many samples")] * 3
    read(server, "abs(x)", T, T + 15 * 300)
    assert max(map(points, server.ranges[4:])) > 16


def test_a_server_that_hangs_is_an_outage_after_three_tries(server):
    gate = threading.Event()
    server.intercept = lambda _: gate.wait() and None
    with pytest.raises(NotYetError, match=r"prometheus\.timeout"):
        read(server, timeout="0.05s")
    gate.set()
    assert len(server.requests) <= 3
