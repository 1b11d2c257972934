"""How quiet, how quick and how well-named the detector is on simulated streams.

python -m benchmarks.quality [SEED]
"""

import sys
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.noises import (
    RESTLESS,
    STEADY,
    VOLATILE,
    Draw,
    coin,
    correlated,
    counts,
    gaussian,
    heavy,
    latency,
    moved,
    persistent,
    rising,
)
from benchmarks.tables import print_table
from streamreg import Alert, Config, Detector

BEFORE, AFTER = 1000, 400
"""Rows on each side of a change. One that is not found has the delay `AFTER`."""
STAYS, SHORTEST_STAY, LONGEST_STAY, LEARNING_STAYS = 60, 150, 450, 16

CHANGES: dict[str, tuple[Draw, Draw]] = {
    "mean +0.5 sd": (gaussian, moved(gaussian, 0.5)),
    "mean +1 sd": (gaussian, moved(gaussian, 1)),
    "mean -4 sd": (gaussian, moved(gaussian, -4)),
    "spread doubled": (gaussian, moved(gaussian, times=2)),
    "spread halved": (gaussian, moved(gaussian, times=0.5)),
    "t(3), mean +2": (heavy, moved(heavy, 2)),
    "lognormal, doubled": (latency, moved(latency, times=2)),
    "counts from 3 to 6": (counts(3), counts(6)),
    "errors from 1% to 10%": (coin(0.01), coin(0.1)),
    "errors from 10% to 40%": (coin(0.1), coin(0.4)),
    "AR(1) 0.8, mean +5": (persistent(0.8), moved(persistent(0.8), 5)),
    "AR(1) 0.8, spread doubled": (persistent(0.8), moved(persistent(0.8), times=2)),
    "a slope of 0.02 sd a row begins": (gaussian, rising(0.02)),
    "correlation from 0.8 to 0": (correlated(2, 0.8), correlated(2, 0.0)),
}

RECURRING: dict[str, list[Draw]] = {
    "two levels 1 sd apart": [gaussian, moved(gaussian, 1)],
    "two spreads, 1 and 2": [gaussian, moved(gaussian, times=2)],
    "a level and a spread apart from a third": [
        gaussian,
        moved(gaussian, 2),
        moved(gaussian, times=3),
    ],
}


def _alerts(values: np.ndarray, settings: dict) -> list[Alert]:
    return Detector(Config(threads=0, **settings)).update_many("stream", values)


def false_alerts(draw: Draw, streams: int, rows: int, seed: int = 0, **settings: float) -> float:
    """Alerts in 100,000 rows."""
    generator = np.random.default_rng(seed)
    raised = sum(len(_alerts(draw(generator, rows), settings)) for _ in range(streams))
    return raised / (streams * rows) * 100_000


def draw_change(old: Draw, new: Draw, generator: np.random.Generator) -> np.ndarray:
    return np.concatenate([old(generator, BEFORE), new(generator, AFTER)])


def rows_to_alert(indices: Iterable[int]) -> int:
    """The delay on a stream from `draw_change` that raised alerts at these rows."""
    return next((index + 1 - BEFORE for index in indices if index >= BEFORE), AFTER)


def delay(old: Draw, new: Draw, runs: int, seed: int = 0, **settings: float) -> float:
    """How many rows of the new regime it takes to raise an alert, on average."""
    generator, rows = np.random.default_rng(seed), 0
    for _ in range(runs):
        alerts = _alerts(draw_change(old, new, generator), settings)
        rows += rows_to_alert(alert.index for alert in alerts)
    return rows / runs


def share_named(regimes: list[Draw], runs: int, seed: int = 0) -> float:
    """The share of rows at which the announced id is the one that best stands for the true regime.

    The first `LEARNING_STAYS` stays do not count.
    """
    generator, right, rows = np.random.default_rng(seed), 0, 0
    for _ in range(runs):
        path = generator.integers(1, len(regimes), STAYS).cumsum() % len(regimes)
        stays = generator.integers(SHORTEST_STAY, LONGEST_STAY, STAYS)
        parts = [regimes[regime](generator, stay) for regime, stay in zip(path, stays, strict=True)]
        first = stays[:LEARNING_STAYS].sum()
        ids = Detector(Config(threads=0)).trace("stream", np.concatenate(parts)).regime[first:]
        pairs = np.repeat(path, stays)[first:] + len(regimes) * ids
        together = np.bincount(pairs, minlength=len(regimes) * (ids.max() + 1))
        together = together.reshape(-1, len(regimes))
        right += together[linear_sum_assignment(-together)].sum()
        rows += len(ids)
    return right / rows


def _noise_rows(seed: int) -> Iterator[tuple[str, ...]]:
    for name, draw in (STEADY | RESTLESS | VOLATILE).items():
        old, young = false_alerts(draw, 50, 20_000, seed), false_alerts(draw, 1000, 500, seed)
        yield name, f"{old:.1f}", f"{young:.1f}"


def _rate_rows(seed: int) -> Iterator[tuple[str, ...]]:
    for rate in (1e-3, 1e-4, 1e-5, 1e-6):
        streams = max(round(5e-4 / rate), 20)
        measured = false_alerts(gaussian, streams, 100_000, seed, false_alert_rate=rate) / 100_000
        rows = delay(*CHANGES["mean +1 sd"], 1000, seed, false_alert_rate=rate)
        yield f"{rate:.0e}", f"{measured:.1e}", f"{rows:.1f}"


def main(seed: int = 0) -> None:
    print_table(("noise", "streams of 20,000 rows", "streams of 500 rows"), _noise_rows(seed))
    print_table(
        ("change", "mean delay"),
        ((name, f"{delay(*pair, 1000, seed):.1f}") for name, pair in CHANGES.items()),
    )
    print_table(
        ("regimes", "share of the time"),
        ((name, f"{share_named(regimes, 50, seed):.1%}") for name, regimes in RECURRING.items()),
    )
    print_table(("`false_alert_rate`", "measured", "mean delay for +1 sd"), _rate_rows(seed))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
