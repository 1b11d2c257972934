"""The wording of one change."""

from dataclasses import replace
from datetime import datetime
from math import log

import numpy as np
import pytest

from streamreg.live.alert import Summary
from streamreg_connectors.report.changes import Subject, describe
from streamreg_connectors.report.clock import TimeWriter
from tests.connectors.report.histories import alert


def changed(levels, spreads=(1, 1), slopes=(0, 0), **fields):
    before, after = map(Summary, levels, spreads, slopes)
    moved = {"spread": spreads, "slope": slopes}.get(fields.get("change"), levels)
    fields = {"direction": "up" if moved[1] > moved[0] else "down"} | fields
    sides = {"before": before, "after": after, "expected": levels[0], "observed": levels[1]}
    return replace(alert(5, 9, 0, 1), **sides | fields)


def words(change, columns=("x",), **subject):
    line = describe(change, Subject(columns, **subject)).line(TimeWriter())
    assert line.endswith(", since row 5")
    return line.removesuffix(", since row 5")


@pytest.mark.parametrize(
    ("levels", "text"),
    [
        ((212.2, 292.9), "x up 38%, from 212 to 293"),
        ((1000, 1006), "x up 0.6%, from 1,000 to 1,006"),
        ((1e9, 1e9 + 7), "x up <0.01%, from 1,000,000,000 to 1,000,000,007"),
        ((183e3, 192e6), "x up 1,000x, from 183k to 192M"),
        ((999_900, 2.43e10), "x up 24,000x, from 1M to 24.3G"),
        ((1, 1e30), "x up from 1 to 1e+30"),
        ((40, 0), "x down 100%, from 40 to 0"),
        ((40, 0.01), "x down >99%, from 40 to 0.01"),
        ((0, 5), "x up from 0 to 5"),
        ((0.03, 6), "x up from 0.03 to 6"),
        ((6, -6), "x down from 6 to -6"),
        ((-70, -90), "x down from -70 to -90"),
        ((1.5e308, -1.5e308), "x down from 1.5e+308 to -1.5e+308"),
    ],
)
def test_a_level(levels, text):
    assert words(changed(levels)) == text


def test_the_figures_are_those_with_the_cycle_left_in():
    assert words(changed((100, 50), expected=400, observed=200)) == "x down 50%, from 400 to 200"


@pytest.mark.parametrize(
    ("levels", "spreads", "text"),
    [
        ((50, 51), (2, 8), "x spread up 300%, from 2 to 8"),
        ((0.01, 0.9), (1, 4), "x spread up 300%, from 1 to 4"),
        ((5, 5), (0, 2), "x spread up from 0 to 2"),
        ((10, 50), (8, 2), "x spread down 75%, from 8 to 2"),
        ((10, 250), (4, 90), "x up 25x, from 10 to 250, and noisier"),
        ((200, 10), (90, 4), "x down 95%, from 200 to 10, and steadier"),
    ],
)
def test_a_spread(levels, spreads, text):
    assert words(changed(levels, spreads, change="spread")) == text


def test_a_slope_goes_its_own_way_while_the_level_rises():
    slower = changed((900, 950), slopes=(100, 60), change="slope")
    assert words(slower) == "x slope down 40%, from 100 to 60 per row"


@pytest.mark.parametrize(
    ("transform", "levels", "text"),
    [
        ("log", (log(212), log(293)), "x up 38%, from 212 to 293"),
        ("log_return", (0.01, 0.02), "x log return up from 0.01 to 0.02"),
        ("log_realized_variance", (log(4), log(9)), "x realised volatility up 50%, from 2 to 3"),
        ("diff", (2, 3), "x step up 50%, from 2 to 3"),
        ("rate", (2, 3), "x rate up 50%, from 2 to 3 per row"),
    ],
)
def test_a_transform_is_named_or_undone(transform, levels, text):
    assert words(changed(levels, (0.001, 0.001)), transform=transform) == text


def test_the_codes_of_words_are_not_given_as_figures():
    assert words(changed((0.1, 0.9)), symbolic=True) == "x changed its mix of symbols"


def test_a_vector_names_its_columns():
    names, spreads = ("a", "b", "c"), ((1, 1, 1), (1, 1, 1))
    vector = changed(((1, 20, 50), (1, 25, 40)), spreads, columns=(2, 1), direction="down")
    assert words(vector, names) == "x: c down 20%, from 50 to 40 (also b)"
    apart = replace(vector, change="correlation", columns=(0, 2))
    assert words(apart, names) == "x: correlation of a and c down"


@pytest.mark.parametrize(
    ("times", "zoned", "text"),
    [
        (["2024-03-01T14:05", "2024-03-01T14:06", "NaT"], False, "14:05"),
        (["2024-03-01T14:05", "2024-03-01T14:05:15.003"], True, "14:05:00 UTC"),
        (["2024-03-01T14:05", "2024-03-01T14:05:00.25"], False, "14:05:00.000"),
        (["2024-03-01T14:05", "2024-03-02T14:05"], False, "2024-03-01 14:05"),
        (["2024-03-01", "2024-03-02"], True, "2024-03-01"),
    ],
)
def test_a_time_has_the_parts_that_the_rows_need(times, zoned, text):
    clock = TimeWriter()
    clock.see(np.array(times, "datetime64[us]"), zoned)
    assert clock.say(datetime.fromisoformat(times[0]), 0) == text
    assert (clock.say(None, 1200), clock.say(12.5, 0)) == ("row 1,200", "time 12.5")


@pytest.mark.parametrize("slopes", [(0, 0), (0.2, 0)])
def test_slopes_that_contradict_the_direction_give_way_to_the_levels(slopes):
    bent = changed((100, 110), slopes=slopes, change="slope", direction="up")
    assert words(bent) == "x up 10%, from 100 to 110"
