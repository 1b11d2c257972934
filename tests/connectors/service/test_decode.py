import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamreg_connectors.feeds.json_text import MAX_DEPTH
from streamreg_connectors.feeds.settings import MessageSettings
from streamreg_connectors.processing.decode import Decoder
from tests.connectors.service.helpers import STAMP, records


def decode(messages, key=b"record-key", **options):
    """Rows as (key, values, time) with None for NaN, and the refusals' reasons by position."""
    found = []
    decoder = Decoder(MessageSettings(**options), "topic", 32, ignores=lambda key: False)
    runs, refusals, *_ = decoder.decode(records(messages, key=key))
    for rows in runs:
        values = [[None if math.isnan(x) else x for x in row] for row in rows.values.tolist()]
        found += zip(rows.keys, values, rows.times.tolist(), strict=True)
    return found, {row: refusal.reason for row, refusal in refusals.items()}


@pytest.mark.parametrize(
    ("message", "row"),
    [
        ({"key": "a", "time": 5, "value": 1.5, "more": [{}]}, ("a", [1.5], 5)),
        ({"key": 7, "value": 2}, ("7", [2], STAMP)),
        ({"value": "2.5"}, ("record-key", [2.5], STAMP)),
        ({"value": True}, ("record-key", [1], STAMP)),
        ({"value": None}, ("record-key", [None], STAMP)),
        ({"key": "NaN", "value": math.nan}, ("NaN", [None], STAMP)),
        ({"value": [1, None, 3]}, ("record-key", [1, None, 3], STAMP)),
        (b" -1e3\r\n", ("record-key", [-1000], STAMP)),
        (b"\xef\xbb\xbf4", ("record-key", [4], STAMP)),
    ],
)
def test_the_default_shapes(message, row):
    assert decode([message]) == ([row], {})


@pytest.mark.parametrize(
    "time",
    [
        1_700_000_000,
        1_700_000_000_000,
        1_700_000_000_000_000,
        1_700_000_000_000_000_000,
        "1700000000000",
        "2023-11-14T22:13:20Z",
        "2023-11-14 22:13:20",
        "2023-11-14T23:13:20.000+01:00",
    ],
)
def test_one_moment_in_every_form(time):
    assert decode([{"value": 1, "time": time}])[0][0][2] == 1_700_000_000


def test_a_stated_unit_applies_to_numbers_and_not_to_dates():
    messages = [{"value": 1, "time": 5000}, {"value": 1, "time": "1970-01-01T00:00:07Z"}]
    assert [time for *_, time in decode(messages, time_unit="ms")[0]] == [5, 7]


def test_nested_fields():
    message = {"tags": {"host": "a", "k8s.pod": "p"}, "at": {"s": 9}, "fields": {"cpu": 1, "io": 2}}
    options = {"key_fields": ["tags.host", r"tags.k8s\.pod"], "time_field": "at.s"}
    options["value_fields"] = ["fields.cpu", "fields.io"]
    separate = [("a/p/fields.cpu", [1], 9), ("a/p/fields.io", [2], 9)]
    assert decode([message], **options) == (separate, {})
    joint = decode([message], **options, joint=True, topic_in_key=True)
    assert joint == ([("topic/a/p", [1, 2], 9)], {})
    assert decode([message | {"tags": {"host": "a"}}], **options) == ([], {0: "no_key"})


def nested(depth):
    return b'{"value": 1, "x": %s}' % (b"[" * (depth - 1) + b"]" * (depth - 1))


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b"", "malformed"),
        (b"1 2", "malformed"),
        (b"1,2", "malformed"),
        (b"1e999", "malformed"),
        (b'{"key": "\xff", "value": 1}', "malformed"),
        (b'{"key": "\\ud800", "value": 1}', "malformed"),
        ({"key": "a"}, "malformed"),
        ({"value": "high"}, "malformed"),
        ({"value": [[1]]}, "malformed"),
        ({"value": []}, "malformed"),
        ({"value": 1, "x": "y" * (1 << 20)}, "too_large"),
        (nested(MAX_DEPTH + 1), "too_deep"),
        (b'{"value": 1, "x": ' + b"[" * 60_000, "too_deep"),
        ({"key": "", "value": 1}, "no_key"),
        ({"key": "k" * 33, "value": 1}, "limit"),
        ({"value": 1, "time": "noon"}, "bad_time"),
        ({"value": 1, "time": "2023-13-01"}, "bad_time"),
        ({"value": 1, "time": 1e300}, "bad_time"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_message_costs_only_itself(message, reason):
    rows, refusals = decode([1, message, {"value": 3}])
    assert refusals == {1: reason}
    assert [values for _, values, _ in rows] == [[1], [3]]


def test_depth_counts_neither_siblings_nor_strings():
    messages = [nested(MAX_DEPTH), {"value": 1, "x": [[]] * 200}, {"value": 1, "x": '"[' * 200}]
    assert decode(messages)[1] == {}


def test_two_broken_halves_do_not_make_a_whole():
    assert decode([b'{"value":', b"1}", b"[1", b"2]"]) == ([], dict.fromkeys(range(4), "malformed"))


@pytest.mark.parametrize("key", [None, b"\xff"])
def test_a_bare_number_needs_a_record_key(key):
    assert decode([1], key=key) == ([], {0: "no_key"})


_json = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["key", "time", "value", "x"]), inner)
    ),
    max_leaves=6,
)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(_json.map(lambda x: json.dumps(x).encode()) | st.binary(max_size=6), min_size=1))
def test_a_message_decodes_the_same_in_any_company(messages):
    alone = [decode([message]) for message in messages]
    rows, refusals = decode(messages)
    assert rows == [row for found, _ in alone for row in found]
    assert refusals == {row: refused[0] for row, (_, refused) in enumerate(alone) if refused}
    assert all(found or refused for found, refused in alone)
