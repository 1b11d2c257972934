"""What is read from the text of an expression."""

import pytest

from streamreg_connectors.promql.expressions import as_selector, keeps_meaning, name_for, sources_of


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("job:load:mean", "job:load:mean"),
        (' ( (x {a="}) # or ", b=~`"`} ) ) # it\'s x', 'x{a="}) # or ", b=~`"`}'),
        ('{"a.b", # why\n c="d"}', '{"a.b", \n c="d"}'),
        ("x OFFSET 1h30m5ms", "x offset 5400005ms"),
    ],
)
def test_selectors(text, times):
    assert as_selector(text).times() == f"timestamp({times})"


@pytest.mark.parametrize(
    "text",
    [
        *("1", "NaN", "inf", "time()", "-x", "x > 0", "x or y", "(x) / (y)", "sum(x)", "x[5m]"),
        *("x @ 100", "x offset -1m", '{a="b"} + {a="c"}', '{a="b" or a="c"}', '"x"', "()"),
    ],
)
def test_other_expressions(text):
    assert as_selector(text) is None


def test_a_name_goes_into_a_query_as_text():
    assert as_selector('{a="b"}').times_of(['$1"']) == (
        r'label_replace(timestamp({__name__="$1\"",a="b"}), "__streamreg_name__", "$$1\"", "", "")'
    )


@pytest.mark.parametrize(
    ("text", "keeps"),
    [
        ('topk(1, {__name__=~"a|b"}) # not by (__name__)', True),
        ('label_replace(x, "a", "{", "", "") and y{b="}"}', True),
        ('count by (__name__) ({job="a"})', False),
        ('label_replace(rate(x[1m]), "__name__", "x", "", "")', False),
        ('alias(rate(x[1m]), "x")', False),
    ],
)
def test_whether_a_name_still_says_what_a_series_is(text, keeps):
    assert keeps_meaning(text) == keeps


@pytest.mark.parametrize(
    ("text", "name"),
    [('rate(errors_total{a="}"}[5m]) # why', "rate_errors_total_5m"), ("1 + 1", "query_1_1")],
)
def test_a_query_is_named_by_its_words(text, name):
    assert name_for(text) == name


@pytest.mark.parametrize(
    ("text", "sources"),
    [
        ('sum by(le, job) (rate (a_bucket{x="offset @ b"}[5m])) # c', ['a_bucket{x="offset @ b"}']),
        ("1e3 * a / ON (job) group_left (pod) b:c unless a > bool 0x1f", ["a", "b:c"]),
        ('max(only) without (x) or {__name__=~"a|b"}', ["only", '{__name__=~"a|b"}']),
        ('label_replace(by_host, "a", "$1", "b", "(.*)") > Inf', ["by_host"]),
        ("a - a offset 1d", []),
        ("a @ end()", []),
        ("max_over_time(a[1h:5m])", []),
        ("sum(a) or vector(0)", []),
        ("absent(a)", []),
        ("time()", []),
    ],
)
def test_sources(text, sources):
    assert sources_of(text) == sources
