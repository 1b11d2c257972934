"""CloudWatch's answers and downloads, and other JSON with arrays of times and values."""

import json
from datetime import UTC, datetime

import pytest

from streamreg import InputError
from tests.connectors.files.helpers import by_stream

EPOCHS = [1_710_374_400 + 300 * at for at in range(6)]
DATES = [datetime.fromtimestamp(epoch, UTC).isoformat() for epoch in EPOCHS]
A, B = [1.5, 2, 3, 4, 5, 6], [9.5, 8, 7, 6, 5, 4]
NEWEST_FIRST = slice(None, None, -1)


def result(id, label, values, rows=NEWEST_FIRST, times=DATES, status="Complete"):
    labelled = {} if label is None else {"Label": label}
    arrays = {"Timestamps": times[rows], "Values": values[rows]}
    return {"Id": id, **labelled, **arrays, "StatusCode": status}


def answer(*results, indent=None, **more):
    return json.dumps({"MetricDataResults": results, "Messages": [], **more}, indent=indent)


@pytest.mark.parametrize("indent", [None, 4])
@pytest.mark.parametrize("times", [DATES, EPOCHS, [1000 * epoch for epoch in EPOCHS]])
@pytest.mark.parametrize("rows", [NEWEST_FIRST, slice(None)])
def test_one_result(read, indent, times, rows):
    table = read(answer(result("m1", "CPU", A, rows, times), indent=indent))
    assert by_stream(table) == {"CPU": A}
    assert (table.times[0], table.zoned) == ("2024-03-14", True)


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [
        (("m1", "CPU"), ("m2", "Net"), ["CPU", "Net"]),
        (("m1", "CPU"), ("m2", "CPU"), ["CPU (m1)", "CPU (m2)"]),
        (("m1", None), ("m2", ""), ["m1", "m2"]),
        (("e1", "200"), ("e1", "500"), ["200", "500"]),
        (("e1", "CPU"), ("e1", "CPU"), ["CPU", "CPU (2)"]),
    ],
)
@pytest.mark.parametrize("count", [6, 4])
def test_several_results(read, first, second, names, count):
    text = answer(result(*first, A), result(*second, B, slice(count - 1, None, -1)))
    assert by_stream(read(text)) == dict(zip(names, [A, B[:count]], strict=True))
    assert list(by_stream(read(text, value=(names[1],))).values()) == [B[:count]]


@pytest.mark.parametrize(("gap", "indent"), [("\n", None), ("", None), ("\n", 2), (None, 2)])
def test_pages(read, gap, indent):
    newer = [result("m1", "CPU", A, slice(5, 1, -1), status="PartialData"), result("m2", "N", B)]
    older = [result("m1", "CPU", A, slice(2, None, -1)), result("m2", "N", B, slice(0))]
    pages = [answer(*newer, indent=indent, NextToken="x"), answer(*older, indent=indent)]
    table = read(answer(*newer, *older) if gap is None else gap.join(pages))
    assert by_stream(table) == {"CPU": A, "N": B}
    assert "lacking" not in table.notes
    assert "'CPU' the status 'PartialData'" in read(pages[0]).notes
    assert "NextToken" in read(pages[0]).notes


def test_empty_and_broken_results(read):
    empty = result("m0", "Errors", A, slice(0))
    table = read(answer(empty, result("m1", "CPU", A)))
    assert by_stream(table) == {"CPU": A}
    assert "skipped 'Errors': no points" in table.notes
    for text, message in {
        answer(empty): "no points for 'Errors'",
        answer(): "CloudWatch with no series",
        answer(result("m1", "CPU", A[:5])): "'CPU' has 6 times and 5 values",
        '{"Label": "CPU", "Datapoints": []}': "no points for 'CPU'",
        answer(empty) + '\n{"MetricDataResults": [\n}': "line 3.*not valid JSON",
    }.items():
        with pytest.raises(InputError, match=message):
            read(text)


def test_statistics(read):
    points = [
        {"Timestamp": DATES[at], "Average": A[at], "Unit": "Percent"}
        | {"ExtendedStatistics": {"p99": B[at]}}
        for at in (3, 0, 5, 1, 4, 2)
    ]
    text = json.dumps({"Label": "CPU", "Datapoints": points})
    assert by_stream(read(text)) == {"CPU/Average": A, "CPU/p99": B}
    assert read(text, value=("Average",)).column == A


@pytest.mark.parametrize(
    ("labels", "names"), [("CPU,Net", ["CPU", "Net"]), ("CPU,CPU", ["CPU (m1)", "CPU (m2)"])]
)
def test_the_console_download(read, labels, names):
    header = f"Id,m1,m2\nStatusCode,Complete,Complete\nMessages,,\nFull label,a,b\nLabel,{labels}\n"
    rows = (f"2024/03/14 00:0{at}:00,{A[at]},{B[at]}\n" for at in range(6))
    assert by_stream(read(header + "".join(rows))) == dict(zip(names, [A, B], strict=True))


def pairs(*sides):
    return list(zip(*sides, strict=True))


@pytest.mark.parametrize(
    "document",
    [
        {"latitude": 52.5, "hourly": {"time": DATES, "a": A, "b": B}},
        {"timestamps": EPOCHS, "series": [{"name": "a", "data": A}, {"name": "b", "data": B}]},
        {"chart": {"result": [{"timestamp": EPOCHS, "quote": [{"a": A, "b": B}]}]}},
        {"a": {"times": EPOCHS, "values": A}, "b": {"times": EPOCHS[::-1], "values": B[::-1]}},
        [{"name": "a", "x": DATES, "y": A}, {"name": "b", "x": DATES, "y": B}],
        [{"target": name, "datapoints": pairs(y, EPOCHS)} for name, y in (("a", A), ("b", B))],
        {"time": {"raw": DATES}, "series": [{"label": "a", "raw": A}, {"label": "b", "raw": B}]},
        {"a": pairs(EPOCHS, A), "b": pairs(EPOCHS, B)},
    ],
)
def test_other_arrays_of_times_and_values(read, document):
    table = read(json.dumps(document))
    assert (by_stream(table), table.times[0]) == ({"a": A, "b": B}, "2024-03-14")


def test_the_name_of_a_lone_series(read):
    for name, document in {
        "CPU": result("m1", "CPU", A),
        "a": {"time": {"values": DATES}, "a": {"values": A}},
        "values": {"name": "load", "time": DATES, "values": A},
    }.items():
        assert by_stream(read(json.dumps(document))) == {name: A}


def test_an_array_of_another_length_is_told_of(read):
    table = read(json.dumps({"hourly": {"time": DATES, "a": A, "b": B[:4]}}))
    assert table.names == ["a"]
    assert "skipped 'b': no array of times" in table.notes


def test_a_series_on_each_line(read):
    lines = (
        json.dumps({"metric": {"__name__": "up", "job": job}, "values": y, "timestamps": EPOCHS})
        for job, y in (("a", A), ("b", B))
    )
    assert by_stream(read("\n".join(lines))) == {'up{job="a"}': A, 'up{job="b"}': B}
