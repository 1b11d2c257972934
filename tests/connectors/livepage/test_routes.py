"""What the live page's routes answer."""

import re

import numpy as np
import pytest

from streamreg.live.labels import join_labels
from streamreg_connectors.processing import pipeline
from tests.connectors.livepage.helpers import START, Service, noise, stepped, until_now

KEYS = [
    'http_requests{code="200",job="api"}',
    'http_requests{code="500",job="api"}',
    'http_requests{code="500",job="api-2"}',
    'node_load1{instance="DB-1:9100",subjob="api"}',
    join_labels("odd", {"note": 'a, job="api" b'}),
    "Straße/temp",
]


@pytest.fixture
def service():
    return Service()


def found(service, text):
    answer = service.get("search", q=text)
    assert answer["count"] == len(answer["streams"])
    return sorted(KEYS.index(each["stream"]) for each in answer["streams"])


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("", [0, 1, 2, 3, 4, 5]),
        ("500 HTTP", [1, 2]),
        ("db-1 load", [3]),
        ('job="api"', [0, 1]),
        ('job="API"', []),
        ('job="api" code!="200"', [1]),
        ('requests job="ap', [0, 1, 2]),
        ("code=500", [1, 2]),
        ('http_requests{job="api", code="500"}', [1]),
        (KEYS[4], [4]),
        ("STRASSE", [5]),
        (".* ( [", []),
    ],
)
def test_a_search_takes_words_in_any_order_and_labels(service, text, places):
    service.feed(KEYS, np.ones(len(KEYS)))
    assert found(service, text) == places


def test_a_search_counts_all_and_lists_few_with_open_pages_first(service):
    for partition in (0, 1):
        keys = [f"s{n:04}" for n in range(partition, 3000, 2)][::-1]
        service.feed(keys, np.ones(1500), None, partition)
    service.feed("z", stepped(0, 9), partition=1)
    answer = service.get("search")
    assert answer["count"] == 3001
    assert answer["streams"][0] == {"stream": "z", "source": "metrics[1]", "open": True}
    assert [each["stream"] for each in answer["streams"][1:]] == [f"s{n:04}" for n in range(49)]


def test_changes_are_in_words_newest_first_with_their_pages_state():
    service, times = Service(pages={"max_age": "1d"}), until_now(450, 15)
    service.feed("open", np.repeat([100, 100, 150], 150), times)
    service.feed("back", np.repeat([100, 50, 100], 150), times - 60, partition=1)
    service.feed("old", np.repeat([1, 2], 150))
    answer = service.get("changes")
    assert [(each["stream"], each["words"], each["state"]) for each in answer["changes"]] == [
        ("open", "up 50%, from 100 to 150", "open"),
        ("back", "up 100%, from 50 to 100", "return"),
        ("back", "down 50%, from 100 to 50", ""),
        ("old", "up 100%, from 1 to 2", "past"),
    ]
    assert answer["changes"][0]["since"] == times[300]
    assert [answer[name] for name in ("streams", "sources", "open", "more")] == [3, 2, 1, False]
    assert [each["stream"] for each in service.get("changes", open="")["changes"]] == ["open"]


def test_a_flood_of_changes_is_cut_short_and_each_stream_still_has_its_last(service):
    keys = [f"s{n}" for n in range(250)]
    times = START + np.arange(60 * 250)
    service.feed(keys * 60, np.repeat([1.0] * 50 + [9.0] * 10, 250), times)
    for query in ({}, {"open": ""}):
        answer = service.get("changes", **query)
        assert [each["stream"] for each in answer["changes"]] == keys[:-101:-1]
        assert (answer["open"], answer["more"]) == (250, True)
    (change,) = service.chart("s0")["changes"]
    assert (change["changeIndex"], change["state"]) == (50, "open")


def test_a_stream_has_its_labels_regimes_and_changes(service):
    (alert,) = service.feed(KEYS[0], stepped(10, 20))
    chart = service.chart(KEYS[0])
    assert (chart["name"], chart["labels"]) == ("http_requests", [["code", "200"], ["job", "api"]])
    assert chart["stays"] == [{"start": 0, "regime": 0}, {"start": 150, "regime": 1}]
    assert [round(float(each["level"])) for each in chart["regimes"]] == [10, 20]
    assert [each["observations"] for each in chart["regimes"]] == [150, 150]
    assert [(each["index"], each["marked"]) for each in chart["changes"]] == [(alert.index, True)]


def test_a_key_in_two_sources_is_two_streams(service):
    service.feed("s", [1.0] * 5, partition=2)
    service.feed("s", [2.0] * 5, partition=10)
    assert service.chart("s")["sources"] == ["metrics[2]", "metrics[10]"]
    asked = ("metrics[2]", "metrics[10]", "moved[0]")
    assert [service.chart("s", source=each)["values"][0] for each in asked] == [1, 2, 1]


def test_a_vector_opens_at_the_column_that_moved():
    service = Service(messages={"value_fields": ["a", "b"], "joint": True})
    values = np.column_stack([noise(300, 1), stepped(0, 9)])
    service.feed("s", values)
    chart = service.chart("s")
    assert (chart["columns"], chart["column"]) == (["a", "b"], 1)
    assert chart["values"].tolist() == values[:, 1].tolist()
    assert service.chart("s", column=0)["values"].tolist() == values[:, 0].tolist()
    assert "no column 2" in service.get("stream", 400, stream="s", column=2)["error"]


PRICES = 100 * np.exp(np.cumsum(0.01 * noise(200)))
RETURNS = np.diff(np.log(PRICES))


@pytest.mark.parametrize(
    ("transform", "fed", "shown", "values"),
    [
        ("log", PRICES, "Value", PRICES),
        ("diff", PRICES, "Step from each value to the next", np.diff(PRICES)),
        ("rate", np.cumsum(PRICES), "Rate per second", PRICES[1:] / 15),
        ("log_return", PRICES, "Log return", RETURNS),
        (
            "log_realized_variance",
            PRICES,
            "Realised volatility",
            np.convolve(RETURNS**2, np.ones(20), "valid") ** 0.5,
        ),
    ],
)
def test_a_transformed_stream_says_what_it_shows(transform, fed, shown, values):
    service = Service(detector={"transform": transform})
    service.feed("s", fed)
    chart = service.chart("s")
    assert chart["shown"] == shown
    assert chart["values"] == pytest.approx(values)
    assert np.nanmedian(chart["band"][1] - values) == pytest.approx(0, abs=values.std())


def test_symbols_have_no_band():
    service = Service(detector={"model": {"family": "categorical"}})
    service.feed("s", [0, 1, 2, 1] * 5)
    chart = service.chart("s")
    assert (chart["shown"], chart["band"]) == ("Symbol", None)
    assert chart["values"].tolist() == [0, 1, 2, 1] * 5


@pytest.mark.parametrize("times", [None, 1e13 + np.arange(9.0)], ids=["none", "past 9999"])
def test_without_dates_a_stream_goes_by_its_rows(service, times):
    service.feed("s", noise(9), times)
    assert service.chart("s")["times"] is None


def test_a_stream_whose_named_cycle_has_no_state_yet_is_said_to_be_learning():
    service = Service(detector={"season": "1d"})
    for count in (1, 12, 1, 1):
        service.feed("s", noise(count))
        chart = service.chart("s")
        assert chart["learning"]
        assert chart["band"] is None or np.isnan(chart["band"]).all()


def test_an_unknown_stream_is_explained(service):
    assert "another worker" in service.get("stream", 404, stream="s")["error"]
    service.status.waiting_for = "learning from history"
    assert "learning from history" in service.get("stream", 404, stream="s")["error"]
    assert service.get("changes")["unready"] == "learning from history"


def test_a_busy_source_holds_up_only_what_needs_it(service, monkeypatch):
    monkeypatch.setattr(pipeline, "_SCRAPE_WAIT_SECONDS", 0.001)
    service.feed("s", [1.0])
    service.feed("other", [1.0], partition=1)
    with service.shard().pipeline.reading():
        for route in ("changes", "search", "stream"):
            assert "busy" in service.get(route, 503, stream="s")["error"]
        assert service.chart("other")["observations"] == 1
    assert service.chart("s")["observations"] == 1


@pytest.mark.parametrize(
    ("route", "query", "code", "words"),
    [
        ("search", {"q": "a" * 2001}, 400, "2,000 characters"),
        ("search", {"q": " ".join(map(str, range(33)))}, 400, "32 words"),
        ("stream", {}, 400, "Name a stream"),
        ("stream", {"stream": "s", "column": "-1"}, 400, "counted from 0"),
        ("stream", {"stream": b"\xff"}, 404, "no such stream"),
        ("../app.py", {}, 404, "no such part"),
    ],
)
def test_a_bad_request_is_told_why(service, route, query, code, words):
    assert words in service.get(route, code, **query)["error"]


def test_headers_allow_nothing_foreign_and_keep_no_data(service):
    for path in ("/", "/live/page.js", "/live/page.css", "/live/changes", "/live/nothing"):
        _, headers, body = service.request(path)
        policy = headers["Content-Security-Policy"]
        assert policy.startswith("default-src 'none'")
        assert not re.search(r"unsafe|\*|http", policy)
        assert headers["X-Content-Type-Options"] == "nosniff"
        assert int(headers["Content-Length"]) == len(body)
        assert (headers["Cache-Control"] == "no-store") == ("json" in headers["Content-Type"])
    assert service.request("/", "HEAD")[::2] == (200, b"")
    assert service.request("/live/changes", "POST")[0] == 405
    known = {"HTTP_IF_NONE_MATCH": service.request("/live/page.js")[1]["ETag"]}
    assert service.request("/live/page.js", headers=known)[::2] == (304, b"")
    assert service.request("/live/page.css", headers=known)[0] == 200
