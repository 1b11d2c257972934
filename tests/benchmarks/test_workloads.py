"""A crowd is the load that its row names, and its check refuses a run that was not."""

from collections import Counter

import numpy as np
import pytest

from benchmarks.workloads import BATCH, ROWS_A_DAY, Crowd, host_keys
from streamreg import Config, Detector


@pytest.mark.parametrize(
    "crowd", [Crowd(BATCH + 1, 2), Crowd(3, 25, columns=8, together=10), Crowd(4, 30, daily=True)]
)
def test_every_stream_gets_its_rows_in_order(crowd):
    keys, values, times = zip(*crowd.batches(), strict=True)
    assert max(map(len, keys)) <= BATCH
    assert Counter(np.concatenate(keys)) == dict.fromkeys(host_keys(crowd.streams), crowd.rows)
    assert np.concatenate(values).size == crowd.streams * crowd.rows * crowd.columns
    assert (np.diff(np.concatenate(times).reshape(crowd.rows, -1), axis=0) > 0).all()


def test_the_check_wants_every_row_and_every_cycle():
    crowd = Crowd(2, 4 * ROWS_A_DAY, daily=True, together=ROWS_A_DAY)
    with Detector() as searching, Detector(Config(season=None)) as blind:
        for batch in crowd.batches():
            with pytest.raises(AssertionError, match="rows"):
                crowd.check(searching)
            searching.update_many(*batch)
            blind.update_many(*batch)
        crowd.check(searching)
        with pytest.raises(AssertionError, match="2 of 2 daily cycles"):
            crowd.check(blind)
