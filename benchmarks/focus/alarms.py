"""The peer of `speed_peers`: FOCuS for a change in a normal mean, by its authors' C++ batch call.

It runs in an environment of its own, on a table with a stream in each row, and prints JSON:

    python alarms.py calibrate RATE < TABLE.npy    the threshold with RATE false alarms a row
    python alarms.py watch THRESHOLD < TABLE.npy   each stream's alarms, and the CPU seconds
"""

import io
import json
import sys
import time
from collections.abc import Callable, Mapping

import numpy as np

WARM_UP = 200
Scan = Callable[[np.ndarray, float], Mapping]
"""Takes values and a threshold, and stops at the first alarm, as `focus_offline` does."""


def standardised(values: np.ndarray) -> np.ndarray:
    first = values[:WARM_UP]
    return (values - first.mean()) / (first.std() or 1.0)


def alarms(scan: Scan, values: np.ndarray, threshold: float) -> list[int]:
    """The rows with an alarm. After each the detector starts again, with a new warm-up.

    A warm-up's rows are evidence too, but an alarm among them cannot be known until its end.
    """
    found, start = [], 0
    while len(values) - start >= WARM_UP:
        taken = scan(standardised(values[start:]), threshold)["detection_time"]
        if taken is None:
            break
        start += max(int(taken), WARM_UP)
        found.append(start - 1)
    return found


def calibrated(scan: Scan, table: np.ndarray, rate: float) -> float:
    """The threshold that leaves as many of these steady streams quiet as `rate` would."""
    highest = [scan(standardised(values), np.inf)["stat"].max() for values in table]
    return float(np.quantile(highest, np.exp(-rate * table.shape[1])))


def main(job: str, number: str) -> None:
    from focus_cpt import focus_offline

    def scan(values: np.ndarray, threshold: float) -> Mapping:
        return focus_offline(values, threshold, "univariate", "gaussian")

    table = np.load(io.BytesIO(sys.stdin.buffer.read()))
    if job == "calibrate":
        print(json.dumps(calibrated(scan, table, float(number))))
    else:
        started = time.process_time()
        found = [alarms(scan, values, float(number)) for values in table]
        print(json.dumps([found, time.process_time() - started]))


if __name__ == "__main__":
    main(*sys.argv[1:])
