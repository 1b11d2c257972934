"""How often an alert names the right `change` and `direction`: `python -m benchmarks.labels`."""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.tables import print_table
from streamreg import Alert, Config, Detector
from streamreg._types import Floats

START, ROWS = 300, 420
_ROW = np.arange(ROWS)
_AFTER, _RAMP = _ROW >= START, np.maximum(_ROW - START + 1, 0)

Design = Callable[[Floats, int], Floats]
"""From normal noise (rows, 3) and the change's sign to a stream."""


def _correlated(noise: Floats, sign: int) -> Floats:
    correlation = np.where(_AFTER, 0.8, -0.8) * sign
    noise[:, 2] = correlation * noise[:, 0] + 0.6 * noise[:, 2]
    return noise


CASES: dict[str, tuple[str, Design]] = {
    "a step of 1": ("level", lambda noise, sign: noise[:, 0] + sign * _AFTER),
    "a step of 3": ("level", lambda noise, sign: noise[:, 0] + 3 * sign * _AFTER),
    "a step of 6": ("level", lambda noise, sign: noise[:, 0] + 6 * sign * _AFTER),
    "a step of 6 in a trend": (
        "level",
        lambda noise, sign: noise[:, 0] + 0.5 * _ROW + 6 * sign * _AFTER,
    ),
    "the spread times or over 3": (
        "spread",
        lambda noise, sign: noise[:, 0] * 3.0 ** (sign * _AFTER),
    ),
    "a slope of 0.05 begins": ("slope", lambda noise, sign: noise[:, 0] + 0.05 * sign * _RAMP),
    "a slope of 0.5 begins": ("slope", lambda noise, sign: noise[:, 0] + 0.5 * sign * _RAMP),
    "a slope of 2 begins": ("slope", lambda noise, sign: noise[:, 0] + 2 * sign * _RAMP),
    "a slope of 0.5 ends": ("slope", lambda noise, sign: noise[:, 0] + 0.5 * sign * (_RAMP - _ROW)),
    "a walk starts to drift by 1.5": (
        "slope",
        lambda noise, sign: noise[:, 0].cumsum() + 1.5 * sign * _RAMP,
    ),
    "a correlation of 0.8 changes sign": ("correlation", _correlated),
}
"""The right label and the design of each. Sizes are in deviations of the noise."""


def first_alerts(case: str, runs: int) -> list[tuple[Alert, str]]:
    """Of each run that finds the change, its first alert and the true direction."""
    found = []
    for seed in range(runs):
        sign, direction = ((1, "up"), (-1, "down"))[seed % 2]
        values = 100 + CASES[case][1](np.random.default_rng(seed).normal(size=(ROWS, 3)), sign)
        alerts = Detector(Config(threads=0)).update_many("key", values)
        found += [(alert, direction) for alert in alerts if alert.index >= START][:1]
    return found


def rows() -> Iterator[list[str]]:
    for case, (label, _) in CASES.items():
        found, right = first_alerts(case, 400), Counter[str]()
        for alert, direction in found:
            right["label"] += alert.change == label
            right["direction"] += alert.direction == direction
        shares = (f"{count / len(found):.0%}" for count in right.values())
        yield [case.capitalize(), f"`{label}`", *shares]


def main() -> None:
    print_table(("change", "label", "label right", "direction right"), rows())


if __name__ == "__main__":
    main()
