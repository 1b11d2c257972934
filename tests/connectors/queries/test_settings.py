"""The `[prometheus]` table, and the flags that stand for it."""

from datetime import timedelta

import pytest

from streamreg_connectors.cli import run
from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.settings import load_settings

URL = "http://127.0.0.1:1"


def load(*queries, detector=None, **table):
    flags = {"prometheus": {"url": URL, "queries": queries} | table, "detector": detector}
    return load_settings(None, flags)


@pytest.mark.parametrize(
    ("text", "step"),
    [("15s", 15_000), ("15", 15_000), ("1m30s", 90_000), ("500ms", 500), ("1.5m", 90_000)],
)
def test_a_step_is_written_as_in_prometheus(text, step):
    assert load("up", step=text).prometheus.resolved["up"].step == step


def test_a_query_goes_over_the_common_settings_and_overrides_over_both():
    common = {"direction": "up", "min_duration": 5, "overrides": {"b": {"direction": "both"}}}
    settings = load("a", {"query": "b", "direction": "down", "step": "1h"}, detector=common)
    plain, own = map(settings.config_for, "ab")
    assert (plain.direction, own.direction, own.min_duration) == ("up", "down", 5)
    assert own.settings("b").direction == "both"
    assert (plain.idle_timeout, own.idle_timeout) == (timedelta(days=1), timedelta(hours=100))


def test_each_query_gets_a_name_of_its_own():
    queries = 'rate(a{b="1"}[5m])', 'rate(a{b="2"}[5m])', "x", {"query": "y", "name": "x"}, "../1"
    resolved = load(*queries).prometheus.resolved
    assert list(resolved) == ["rate_a_5m", "rate_a_5m_2", "x_2", "x", "query_1"]
    assert resolved["rate_a_5m_2"].metric == "rate_a_5m"


def test_one_variable_holds_a_query_with_commas(monkeypatch):
    monkeypatch.setenv("STREAMREG_PROMETHEUS__QUERIES", 'up{a="1",b="2"}')
    (query,) = load_settings(None, {"prometheus": {"url": URL}}).prometheus.resolved.values()
    assert query.expression == 'up{a="1",b="2"}'


@pytest.mark.parametrize(
    ("queries", "table", "cause"),
    [
        ([], {}, "at least one query"),
        (["a"], {"step": "soon"}, "step: give a duration"),
        (["a"], {"step": "0"}, "step: Input should be greater"),
        ([{"query": "a", "name": "../up"}], {}, "queries.0.name"),
        ([{"query": "a", "name": "n"}, {"query": "b", "name": "n"}], {}, "two queries are named n"),
        ([{"query": "a", "min_chnage": 1}], {}, "min_chnage: no such setting"),
        ([{"query": "a", "window": 1}], {}, "the query a: window"),
    ],
)
def test_wrong_settings_name_their_cause(queries, table, cause):
    with pytest.raises(SetupError, match=cause):
        load(*queries, **table)


def test_check_takes_the_flags_and_needs_no_server():
    flags = [
        "serve",
        "--check",
        "--prometheus",
        URL,
        "--query",
        "a",
        "--query",
        "b",
        "--step",
        "15s",
    ]
    assert run([*flags, "--history", "0", "--alertmanager", URL, "--webhook", URL]) == 0
    assert run([*flags, "--brokers", "127.0.0.1:1", "--topic", "t"]) == 2
