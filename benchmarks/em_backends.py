"""What EM's compiled steps save over the general ones, in CPU time, on the same fits."""

import time
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.harness import race
from benchmarks.peers import MODEL
from benchmarks.speed_em import POINTS
from streamreg._types import Floats
from streamreg.estimation.em import scalar
from streamreg.estimation.fitting import check_options, fit_quietly

ITERATIONS, SERIES, REPEATS = 200, 5, 7


def _seconds(values: Floats, start: Any = None, **options: Any) -> Floats:
    """The time of one fit with the compiled steps, and with the general ones."""
    compiled = partial(fit_quietly, values, check_options(**options), start=start)
    general = patch.object(scalar, "suits", lambda request: False)(compiled)
    assert abs(compiled().loglik - general().loglik) < 1e-4
    return np.array(race(compiled, general, repeats=REPEATS, clock=time.process_time))


def main() -> None:
    series = [MODEL.simulate(POINTS, seed).values for seed in range(SERIES)]
    # A long fit less a short one, so that the set-up cancels.
    short, long = (
        _seconds(series[0], MODEL, max_iterations=count, tolerance=0)
        for count in (1, 1 + ITERATIONS)
    )
    whole = np.mean([_seconds(values) for values in series], axis=0)
    for work, (compiled, general) in ("iteration", (long - short) / ITERATIONS), ("fit", whole):
        print(
            f"{work}: compiled {compiled * 1e6:,.1f} us, general {general * 1e6:,.1f} us, "
            f"{general / compiled:.1f}x"
        )


if __name__ == "__main__":
    main()
