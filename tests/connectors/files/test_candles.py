"""Binance's klines, and second time columns of any file."""

import json

import numpy as np
import pytest

FIELDS = "open high low close volume quote_volume count taker_buy_volume taker_buy_quote_volume"
VALUES = np.random.default_rng(0).integers(80, 800, (30, 9)) / 8
OPENS = [1_710_374_400 + 300 * at for at in range(30)]


def klines(per_second=1000):
    return [
        [second * per_second, *map(str, row[:5]), (second + 300) * per_second - 1, *row[5:], "0"]
        for second, row in zip(OPENS, VALUES.tolist(), strict=True)
    ]


def csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "text",
    [
        csv(klines()),
        csv(klines(10**6)),
        csv(klines()[:20] + klines(10**6)[20:]),
        csv(klines()[:10] + klines(10**6)[10:]),
        csv(klines()[::-1]),
        json.dumps(klines()),
        json.dumps(klines()[:8]) + "\n" + json.dumps(klines()[8:]),
    ],
    ids=["ms", "us", "mostly ms", "mostly us", "newest first", "JSON", "pages"],
)
def test_with_no_header(read, text):
    result = read(text)
    assert (result.names, result.values.tolist()) == (FIELDS.split(), VALUES.tolist())
    assert (result.times[0], result.times[-1]) == ("2024-03-14", "2024-03-14T02:25")


@pytest.mark.parametrize(
    ("opens", "closes", "filler"),
    [
        ("open_time", "close_time", "ignore"),
        ("Open time", "Close time", "Ignore"),
        ("timestamp", "closeTime", "unused"),
    ],
)
def test_with_a_header(read, opens, closes, filler):
    names = FIELDS.split()
    text = csv([[opens, *names[:5], closes, *names[5:], filler], *klines()])
    result = read(text)
    assert result.names == names
    assert f"skipped '{closes}': a second time" in result.notes
    assert read(text.replace(",0\n", ",\n")).names == names
    assert read(text, value=(closes,)).names == [closes]


@pytest.mark.parametrize(
    ("name", "cell", "is_value"),
    [
        ("unix", lambda at: OPENS[at], False),
        ("received_at", lambda at: 1000 * OPENS[at] + 37 * (at % 5), False),
        ("bytes", lambda at: OPENS[0] + 290 * at + at % 7, True),
        ("bytes", lambda at: 1_500_000_000 + 300 * at, True),
        ("node_time_seconds", lambda at: OPENS[at] + at % 3 / 8, True),
        ("cpu_time_ns", lambda at: 1_400_000_000_000 + 300_000 * at, True),
    ],
)
def test_a_second_time_is_no_value_and_a_large_counter_is(read, name, cell, is_value):
    rows = [[np.datetime64(OPENS[at], "s"), cell(at), VALUES[at, 0]] for at in range(30)]
    assert read(csv([["date", name, "x"], *rows])).names == [name] * is_value + ["x"]
