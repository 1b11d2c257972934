from dataclasses import replace

import numpy as np
import pytest

from streamreg_connectors.report.history import figure, path_of, regime_table
from tests.connectors.report.histories import alert, history


def test_a_regime_counts_from_its_estimated_start():
    assert path_of([], 3).tolist() == [0, 0, 0]
    assert path_of([alert(2, 4, 0, 1), alert(5, 6, 1, 0)], 7).tolist() == [0, 0, 1, 1, 1, 0, 0]
    assert path_of([alert(3, 4, 0, 1), alert(2, 5, 1, 2)], 6).tolist() == [0, 0, 2, 2, 2, 2]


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
