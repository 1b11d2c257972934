"""Reading real Prometheus and VictoriaMetrics, against values worked out from the samples."""

import math
import time
from bisect import bisect_right
from itertools import pairwise

import numpy as np
import pytest

from streamreg.live.labels import join_labels, split_labels
from streamreg_connectors.processing.errors import NotYetError, SetupError
from streamreg_connectors.promql.api import QueryError
from tests.connectors.promql.reading import T, blocks, connected, opened, read, rows_of, values_of
from tests.servers.processes import wait_for
from tests.servers.prometheus import (
    LOGIN,
    STALE,
    FakePrometheus,
    NodeExporter,
    Prometheus,
    VictoriaMetrics,
)
from tests.servers.registry import make_certificate

pytestmark = [pytest.mark.kafka, pytest.mark.xdist_group("query servers")]

END = T + 4200
HOSTILE = 'a"b\\c\nd},e="f" é\t$1'
LABELS = {"job": "api", "path": HOSTILE}


def make_series():
    """Scraped every 15 s and later every minute, a little late, with short and long gaps."""
    rng = np.random.default_rng(0)
    times = np.r_[np.delete(np.arange(160), np.r_[30:33, 60:70, 100:130]) * 15, 2400:4000:60]
    times = T + times + rng.integers(1200, 1260, len(times)) / 1000
    totals = np.cumsum(rng.integers(1, 100, len(times)))
    totals[70:] -= totals[69]
    even = T + 15 * np.arange(280)
    return {
        join_labels("load", LABELS): (times, rng.integers(-800, 800, len(times)) / 8),
        join_labels("hits_total", LABELS): (times, totals),
        "steady_total": (times, 123_456.7 + np.rint((times - T) * 1000) / 1e4),
        'owner{job="api",pod="old"}': (even[:100], np.ones(100)),
        'owner{job="api",pod="new"}': (even[100:], np.ones(180)),
        **{f'wide{{n="{n}"}}': (even, np.arange(280) + n) for n in range(30)},
    }


SERIES = make_series()


@pytest.fixture(scope="module")
def exporter(tmp_path_factory):
    text = "# TYPE misnamed counter\nmisnamed 1\n# TYPE seats_total gauge\nseats_total 4\n"
    with NodeExporter(tmp_path_factory.mktemp("exporter"), text) as server:
        yield server


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory, exporter):
    flags = ["--query.max-samples=3000", "--enable-feature=native-histograms"]
    options = {"targets": [exporter.address], "scrape_interval": "300ms", "flags": flags}
    with Prometheus(tmp_path_factory.mktemp("prometheus"), SERIES, **options) as server:
        yield server


@pytest.fixture(scope="module")
def victoria(tmp_path_factory):
    flags = ["-search.maxPointsPerTimeseries=100"]
    with VictoriaMetrics(tmp_path_factory.mktemp("victoria"), SERIES, flags=flags) as server:
        yield server


@pytest.fixture(scope="module")
def stand_in():
    with FakePrometheus(SERIES) as server:
        yield server


@pytest.fixture(params=["prometheus", "victoria"])
def server(request):
    return request.getfixturevalue(request.param)


def expected(key, step, offset=0):
    """At each point the latest sample, if it came since the point before."""
    times, values = (each.tolist() for each in SERIES[key])
    rows = []
    for point in range(T, END, step):
        now, before = (bisect_right(times, at - offset) - 1 for at in (point, point - step))
        if now == before:
            continue
        value = values[now]
        if "_total" in key:
            is_known = before >= 0 and point - step - offset - times[before] <= 300
            rate = (value - values[before]) / round(times[now] - times[before], 3)
            value = pytest.approx(rate, rel=1e-6) if is_known and rate >= 0 else None
        rows.append((key, point, value))
    return rows


@pytest.mark.parametrize("step", [10, 60])
@pytest.mark.parametrize("name", ["prometheus", "victoria", "stand_in"])
def test_each_sample_is_read_once_however_the_span_is_cut(name, step, request):
    server, query = request.getfixturevalue(name), '({__name__=~"load|hits_total"})'
    keys = [join_labels(name, LABELS) for name in ("hits_total", "load")]
    rows, warnings = read(server, query, T, END, step=step)
    assert rows == sorted(
        (row for key in keys for row in expected(key, step)), key=lambda row: row[1]
    )
    assert not warnings
    assert split_labels(rows[0][0]) == ("hits_total", LABELS)
    assert read(server, query, T, END, most=60 if step == 60 else 170, step=step)[0] == rows


def test_an_offset_keeps_a_selector_one(server):
    rows, warnings = read(server, 'hits_total{job="api"} offset 2m30s # earlier', T, END)
    assert rows == expected(join_labels("hits_total", LABELS), 15, offset=150)
    assert not warnings


def test_a_steady_counter_has_one_rate(server):
    assert set(values_of(read(server, "steady_total", T, END, step="20s")[0])) == {None, 0.1}


@pytest.mark.parametrize("step", [10, 15])
def test_an_expression_does_not_repeat_itself_while_nothing_is_scraped(server, step):
    query = {"query": 'sum by (job) (last_over_time(load{job="api"}[5m])) * 2', "name": "twice"}
    rows = [
        ('twice{job="api"}', at, 2 * x) for _, at, x in expected(join_labels("load", LABELS), step)
    ]
    assert read(server, query, T, END, step=step) == (rows, set())
    assert read(server, query, T, END, most=30 * step, step=step)[0] == rows


def test_expressions_have_a_row_at_each_point(server):
    rows, _ = read(server, {"query": "sum(wide)", "name": "all"}, T, T + 180)
    assert rows == [("all", T + 15 * n, 435 + 30 * n) for n in range(12)]
    for number in (5, -1.5e-9, 1e20, 2e21):
        assert values_of(read(server, repr(number), T, T + 30)[0]) == [number] * 2
    assert values_of(read(server, 'wide{n="1"} / 0', T, T + 30)[0]) == [None, None]
    assert read(server, "nothing") == ([], set())


@pytest.mark.parametrize(
    "query", ["steady_total > 0", "topk(1, steady_total)", "last_over_time(steady_total[1m])"]
)
def test_a_counter_that_keeps_its_name_is_a_rate(server, query):
    rows, (warning,) = read(server, query, T + 60, T + 420, step="1m")
    assert values_of(rows, "steady_total")[1:] == pytest.approx([0.1] * 5, rel=0.01)
    assert "use rate()" in warning


def test_what_only_has_a_counters_name_is_left_alone(prometheus, victoria):
    rate = "rate(steady_total[1m])"
    for server, query in [
        (prometheus, {"query": rate, "name": "steady_total"}),
        (prometheus, f'label_replace({rate}, "__name__", "steady_total", "", "")'),
        (victoria, f"{rate} keep_metric_names"),
    ]:
        with opened(server, query) as reader:
            rows = rows_of(blocks(reader, T + 120, T + 180))
            assert values_of(rows, "steady_total") == pytest.approx([0.1] * 4)
            assert not reader.is_rate("steady_total")


def test_the_servers_limits_are_kept_to(server):
    rows, warnings = read(server, "wide", T, END)
    assert values_of(rows, 'wide{n="7"}') == list(range(7, 287))
    assert (len(rows), warnings) == (30 * 280, set())


def test_empty_weeks_are_crossed_in_long_strides(prometheus):
    with opened(prometheus, 'wide{n="0"}', step="1s") as reader:
        found = list(blocks(reader, T - 21 * 86_400, T + 600))
    assert values_of(rows_of(found)) == list(range(40))
    assert len(found) < 200


def test_a_query_that_is_too_large_at_one_point_is_refused(prometheus):
    with pytest.raises(QueryError, match="too many samples"):
        read(prometheus, "sum(max_over_time(wide[1h:1s]))", END - 60, END)


def test_only_the_points_at_which_a_join_is_ambiguous_are_lost(prometheus):
    query = "load * on (job) group_left (pod) owner"
    rows, (warning,) = read(prometheus, query, T + 1200, T + 2400, step="1m")
    # The old pod lingers for five minutes, and `load` is away until 1951 s.
    assert [time - T for _, time, _ in rows] == [*range(1200, 1500, 60), *range(1980, 2400, 60)]
    assert "duplicate series" in warning


@pytest.mark.parametrize("query", ["sum(", "load{job=}"])
def test_a_wrong_query_is_refused_in_the_servers_words(server, query):
    with connected(server, query) as (api, resolved), pytest.raises(QueryError) as error:
        api.check(resolved)
    assert any(words in str(error.value) for words in ("parse error", "unexpected token"))


def test_a_wrong_prefix_is_named(server):
    with pytest.raises(SetupError, match="path prefix"):
        read(server, url=f"{server.url}/wrong")


def test_stale_series_end_at_once_and_odd_numbers_are_missing(server):
    start = int(time.time()) // 60 * 60 - 600
    values = [1, math.inf, -math.inf, -0.5, STALE]
    server.write({"odd": (start + 15 * np.arange(5), values)})
    rows, _ = read(server, "odd", start, start + 300)
    assert values_of(rows) == [1, None, None, -0.5]
    assert len(read(server, "odd + 0", start, start + 300)[0]) == 4


def test_native_histograms_are_left_out_with_a_remedy(prometheus):
    start = int(time.time()) // 60 * 60 - 600
    times = start + 15 * np.arange(3)
    prometheus.write({"native": (times, [(1, 0.0), (4, 0.0), (9, 0.0)]), "nat": (times, [1, 2, 3])})
    rows, (warning,) = read(prometheus, '{__name__=~"nat.*"}', start, start + 300)
    assert values_of(rows) == values_of(rows, "nat") == [1, 2, 3]
    assert "'native'" in warning
    assert "histogram_quantile" in warning
    assert values_of(read(prometheus, "histogram_count(native)", start, start + 45)[0]) == [1, 4, 9]


def test_a_login_tls_a_prefix_and_a_restart(tmp_path):
    certificate = make_certificate(tmp_path, "server")
    options = {"certificate": certificate, "login": True, "prefix": "/in/here"}
    trust = {"tls": {"ca_file": certificate[0]}}
    login = {"username": LOGIN[0], "password": LOGIN[1]}
    with Prometheus(tmp_path, {"x": ([T], [7])}, **options) as server:
        with pytest.raises(SetupError, match="not trusted"):
            read(server, **login)
        with pytest.raises(SetupError, match="refuses the login"):
            read(server, **trust, **login | {"password": "other"})
        with opened(server, **trust, **login) as reader:
            assert rows_of(blocks(reader, T, T + 60)) == [("x", T, 7)]
            server.stop()
            with pytest.raises(NotYetError, match="cannot be reached"):
                reader.read(T * 1000, T * 1000 + 1)
            server.start()
            assert rows_of(blocks(reader, T, T + 60)) == [("x", T, 7)]


def test_a_scraped_exporter_is_read_by_its_metadata(prometheus):
    kinds = {
        "node_context_switches_total": True,
        "go_gc_duration_seconds_count": True,
        "go_gc_duration_seconds": False,
        "node_load1": False,
        "misnamed": True,
        "seats_total": False,
    }
    query = f'{{__name__=~"{"|".join(kinds)}"}}'

    def scraped():
        found = prometheus.query("node_context_switches_total[1h]")
        return found and len(found[0]["values"]) > 5 and found[0]["values"][:-1]

    samples = wait_for(scraped, "scrapes")[-12:]
    start, stop = (math.ceil(samples[at][0] * 10 - 1e-4) / 10 for at in (1, -1))
    with opened(prometheus, query, step="0.1s") as reader:
        rows = rows_of(blocks(reader, start, stop + 0.1))
        assert reader.counters == kinds
    (key,) = {key for key, _, _ in rows if key.startswith("node_context")}
    assert split_labels(key)[1].keys() == {"instance", "job"}
    rates = [(int(b[1]) - int(a[1])) / round(b[0] - a[0], 3) for a, b in pairwise(samples)]
    assert values_of(rows, key) == pytest.approx(rates, rel=1e-6)
    with opened(prometheus, '{job="node"}', step="0.1s") as reader:
        block = reader.read(round(stop * 1000), round(stop * 1000) + 1)
    assert len(block.keys) > 100
    assert not block.warnings
