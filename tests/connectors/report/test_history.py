from dataclasses import replace

import numpy as np
import pytest

from streamreg.live.views import Cycle
from streamreg_connectors.report.figures import figure
from streamreg_connectors.report.history import path_of, regime_table
from tests.connectors.report.histories import alert, history


def test_a_regime_counts_from_its_estimated_start():
    assert path_of([], 3).tolist() == [0, 0, 0]
    assert path_of([alert(2, 4, 0, 1), alert(5, 6, 1, 0)], 7).tolist() == [0, 0, 1, 1, 1, 0, 0]
    assert path_of([alert(3, 4, 0, 1), alert(2, 5, 1, 2)], 6).tolist() == [0, 0, 2, 2, 2, 2]


def test_a_change_that_was_held_back_counts_from_where_it_was_found():
    believed = np.array([0, 0, 1, 1, 1, 1, 2, 2])
    assert path_of([alert(5, 6, 1, 2)], 8, believed).tolist() == [0, 0, 1, 1, 1, 2, 2, 2]
    told_late = alert(1, 4, 0, 1)
    assert path_of([told_late], 8, believed).tolist() == [0, 1, 1, 1, 1, 1, 2, 2]


def test_regimes_are_measured_without_a_cycle_that_was_found_on_the_way():
    stream = history()
    raw = stream.values + 30 * np.sin(np.arange(1000))[:, None]
    seen = np.vstack([raw[:200], stream.values[200:]])
    usual, other = regime_table(replace(stream, values=raw, transformed=seen, cycle=Cycle(6.3)))
    assert (float(usual.level), float(usual.spread)) == pytest.approx((10, 1), abs=0.1)
    assert (usual.share, other.words[:6]) == ("75%", "higher")


def test_regimes_in_plain_words():
    stream = history(length=40_000)
    usual, other = regime_table(stream)
    assert usual == (0, "10", "1", "75%", 2, "21 months", "the usual regime")
    assert (other.share, other.stays, other.duration) == ("25%", 1, "14 months")
    assert other.words == "higher, 2.0 times as variable"
    assert float(other.level) == pytest.approx(stream.values[20_000:30_000].mean(), abs=0.05)
    assert regime_table(replace(stream, times=None))[1].duration == "10,000 observations"


def test_constant_and_empty_streams():
    stream = history()
    flat = regime_table(replace(stream, values=np.full((1000, 1), 0.1)))
    assert (flat[1].level, flat[1].spread, flat[1].words) == ("0.1", "0", "same level, constant")
    empty = regime_table(replace(stream, values=np.full((1000, 1), np.nan)))
    assert (empty[1].level, empty[1].words) == ("-", "no values to compare")


@pytest.mark.parametrize(
    ("number", "spread", "text"),
    [(1234.5, 900, "1,230"), (1e9 + 2.25, 1, "1,000,000,002.25"), (-1.234e-9, 0, "-1.23e-09")],
)
def test_a_figure_shows_a_change_of_one_spread(number, spread, text):
    assert figure(number, spread) == text


@pytest.mark.parametrize("power", [-200, 200])
def test_a_spread_is_measured_at_any_size(power):
    usual, scaled = regime_table(history()), regime_table(history(unit=10.0**power))
    assert [row.words for row in scaled] == [row.words for row in usual]
    spreads = [float(row.spread) / 10.0**power for row in scaled]
    assert spreads == pytest.approx([1, 2], rel=0.1)
