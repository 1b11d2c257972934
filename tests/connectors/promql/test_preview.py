"""`streamreg serve --preview` with Prometheus."""

import numpy as np
import pytest

from streamreg_connectors.service.main import serve
from tests.connectors.promql.reading import T
from tests.servers.prometheus import FakePrometheus

TIMES = T - 15 * np.arange(100)[::-1]
RAMP = TIMES, 30.0 * np.arange(100)


@pytest.fixture
def server():
    series = {'load{a="\u202e"}': RAMP, 'load{a="dull"}': RAMP, "hits_total": RAMP}
    with FakePrometheus(series, expressions={"abs(load)": "load"}) as server:
        server.clock = lambda: T + 30
        yield server


@pytest.fixture
def preview(server, capsys, tmp_path):
    def run(*queries, step="15s", settings=""):
        (path := tmp_path / "settings.toml").write_text(settings)
        code = serve(path, prometheus=server.url, queries=queries, step=step, preview=True)
        out, err = capsys.readouterr()
        return code, [" ".join(line.split()) for line in out.splitlines() if line], err

    return run


def test_each_querys_series_are_listed(server, preview):
    server.clock = lambda: T + 40
    code, lines, _ = preview("load", "hits_total", settings='detector.ignore = ["*dull*"]')
    head = "rows watched last reading at (UTC) stream"
    assert code == 0
    assert lines == [
        "Query load: load",
        "Streams in the last 20 points, 15 s apart: 1, and 1 ignored.",
        head,
        '0 ignored no time load{a="dull"}',
        '20 value 2970 2023-11-14 22:14:00 load{a="\\u202e"}',
        "Query hits_total: hits_total",
        "Streams in the last 20 points, 15 s apart: 1.",
        head,
        "20 rate 2 2023-11-14 22:14:00 hits_total",
    ]


def test_the_list_is_bounded_and_warnings_are_shown(server, preview):
    server.write({f'many{{n="{n}"}}': RAMP for n in range(230)})
    server.extras = {"warnings": ["careful"]}
    _, lines, _ = preview("many", settings="detector.max_streams = 229")
    assert lines[203:-1] == ["... and 30 more", "WARNING: the server says: careful"]
    assert "max_streams" in lines[-1]


@pytest.mark.parametrize(
    ("query", "step", "has_hint"),
    [("abs(load)", "1s", True), ("abs(load)", "15s", False), ("load", "1s", False)],
)
def test_a_step_under_the_scrape_interval_has_a_hint(preview, query, step, has_hint):
    code, lines, _ = preview(query, step=step)
    assert (code, "raise the step" in lines[-1]) == (0, has_hint)


def test_no_series_is_an_error_with_a_hint(preview):
    code, lines, log = preview("lod")
    assert code == 1
    assert lines[-1].startswith("Hint: the query gives no series")
    assert "make no stream" in log


def test_a_clash_a_wrong_query_and_an_outage_are_errors(server, preview):
    code, _, log = preview("load", 'load{a="dull"}')
    assert code == 2
    assert "the queries load and load_2 both give" in log
    assert preview("sum(")[0] == 2
    server.stop()
    code, _, log = preview("load")
    assert code == 1
    assert "cannot be reached" in log
