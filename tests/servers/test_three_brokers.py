"""What `make faults` decides without a broker: the order of its faults, and its verdict."""

import pytest

from tests.servers.faults import DELIVERING, IN_FAILOVER, RESTORING, ROLES, compare, schedule

A, B, C = ({"stream": s, "index": i, "regime": 1} for s, i in [("a", 5), ("a", 9), ("b", 5)])


@pytest.mark.parametrize(
    ("delivered", "wrong"),
    [
        ([C, A | {"partition": 2}, B], {}),
        ([A, C], {"lost": 1}),
        ([], {"lost": 3}),
        ([A, B, A, C], {"repeated": 1}),
        ([A, A, C], {"lost": 1, "repeated": 1}),
        ([A, B | {"regime": 2}, C], {"altered or extra": 1}),
        ([A, B, C, C | {"index": 6}], {"altered or extra": 1}),
        ([B, A, C], {"out of order": 1}),
    ],
)
def test_each_difference_is_counted(delivered, wrong):
    assert {what: n for what, n in compare([A, B, C], delivered).items() if n} == wrong


def test_a_short_run_has_every_kind_of_fault():
    assert set(schedule(12)) == {*ROLES, DELIVERING, IN_FAILOVER, RESTORING}
