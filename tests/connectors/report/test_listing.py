"""The order and the grouping of many streams' changes."""

from dataclasses import replace

from streamreg.live.alert import Summary
from streamreg_connectors.report.changes import Subject, describe
from streamreg_connectors.report.clock import TimeWriter
from streamreg_connectors.report.listing import listing
from tests.connectors.report.histories import alert


def change(name, start, level=110, regimes=(0, 1), **fields):
    """From a level of 100."""
    made = replace(alert(start, start + 4, *regimes, name), expected=100, observed=level, **fields)
    return describe(made, Subject([name]))


def names(*changes):
    return [[line.alert.stream for line in group.lines] for group in listing(changes, TimeWriter())]


def test_the_largest_comes_first():
    jitter = {"change": "spread", "before": Summary(100, 0.1), "after": Summary(100, 2)}
    levels = {"small": 106, "fall": 70, "double": 200, "outage": 0}
    changes = [change(name, 50, level) for name, level in levels.items()]
    assert names(change("jitter", 50, 100, **jitter), *changes) == [
        ["outage", "double", "fall", "small", "jitter"]
    ]


def test_groups_go_by_the_start_and_not_by_the_alert():
    slow = change("slow", 51, index=400)
    assert names(change("a", 50), change("b", 90), slow) == [["a", "slow"], ["b"]]


def test_a_trickle_of_changes_is_not_one_group():
    groups = names(*(change(f"s{start}", start) for start in range(0, 48, 4)))
    assert list(map(len, groups)) == [4, 4, 4]
    assert names(change("a", 50), change("a", 53)) == [["a"], ["a"]]


def test_streams_with_times_go_by_those_and_not_by_their_rows():
    def timed(name, start, minute):
        return change(name, start, change_time=60.0 * minute, time=60.0 * (minute + 4))

    changes = timed("old", 900, 900), timed("young", 30, 902), timed("other", 900, 1500)
    assert names(change("untimed", 900), *changes) == [["old", "young"], ["other"], ["untimed"]]


def test_a_short_list_gives_a_run_of_changes_one_line():
    blip = [change("blip", 50, 150), change("blip", 61, regimes=(1, 0))]
    restless = [change("restless", 100 * at, 100 + 10 * at) for at in (1, 2, 3, 9)]
    groups = listing(blip + restless, TimeWriter(), short=True)
    assert [line.text for group in groups for line in group.lines] == [
        "blip up 50%, from 100 to 150, since row 50, for 11 rows",
        "restless up 30%, from 100 to 130, since row 300 (largest of 3 changes)",
        "restless up 90%, from 100 to 190, since row 900",
    ]
