"""A history with known regimes, made without the detector."""

import numpy as np

from streamreg.live.alert import Alert, Summary
from streamreg.live.views import Refit
from streamreg_connectors.report.history import History, path_of


def alert(start, index, previous, regime, name="x"):
    kind = "new_regime" if regime > previous else "switch"
    levels = [Summary(10.0 + 5 * each, 1.0 + each) for each in (previous, regime)]
    return Alert(
        f"{name} {index}", name, kind, index, None, start, None, previous, regime, 0.99, *levels, 0
    )


def history(name="x", length=1000, columns=("x",), offset=0.0, unit=1.0):
    """Hourly from 2024: level 10 and spread 1, but 15 and 2 in the third quarter of the way."""
    start, end = length // 2, 3 * length // 4
    alerts = [alert(start, start + 20, 0, 1, name), alert(end, end + 20, 1, 0, name)]
    path = path_of(alerts, length)
    noise = np.random.default_rng(0).normal(size=(length, len(columns)))
    values = (10 + 5 * path[:, None] + (1 + path[:, None]) * noise) * 10 ** np.arange(len(columns))
    announced = np.roll(path, 20)
    return History(
        name,
        list(columns),
        np.datetime64("2024-01-01", "us") + np.arange(length) * np.timedelta64(1, "h"),
        offset + unit * values,
        "none",
        None,
        path,
        np.column_stack([announced, 1 - announced]),
        np.tile([0.8, 0.2], (length, 1)),
        alerts,
        [Refit(name, length // 4, None, "swapped", 1), Refit(name, end, None, "rejected", 1)],
    )
