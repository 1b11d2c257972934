"""What every speed benchmark shares: a row of the table, and a way to time two contenders."""

import time
from collections.abc import Callable
from typing import NamedTuple


class Row(NamedTuple):
    """One comparison. The bar holds when `peer_seconds / seconds` reaches it."""

    work: str
    peer: str
    seconds: float
    peer_seconds: float
    bar: float | None

    @property
    def ratio(self) -> float:
        return self.peer_seconds / self.seconds


class Limit(NamedTuple):
    """One figure with no peer. The bar, if there is one, is an upper limit."""

    work: str
    value: float
    unit: str
    bar: float | None = None


class Scores(NamedTuple):
    """One figure of ours beside the same of each peer, with no ratio and no bar."""

    work: str
    value: float
    peers: dict[str, float]


def race(
    *contenders: Callable[[], object],
    repeats: int = 5,
    clock: Callable[[], float] = time.perf_counter,
) -> list[float]:
    """Each contender's best time. They take turns, so that a busy moment hits all alike.

    Compile each beforehand, and check its answer.
    """
    best = [float("inf")] * len(contenders)
    for _ in range(repeats):
        for position, contender in enumerate(contenders):
            start = clock()
            contender()
            best[position] = min(best[position], clock() - start)
    return best
