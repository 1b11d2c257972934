"""The time by which streams are judged idle: the latest in the data, once it can be believed.

A time that is more than the time-out from the present one would make every stream idle, or none
ever again. It is believed only when such times have gone on for a while with no other between.
"""

import numpy as np

from streamreg._compile import kernel
from streamreg._types import Floats

SWEEPS_PER_TIMEOUT = 4
_FIRST, _LATEST, _COUNT = range(3)
"""Of the far times in a row so far."""
_FAR_TIMES = 3


@kernel
def believe(times: Floats, timeout: float, doubt: Floats, now: Floats) -> None:
    """Fill `now[1:]` with the present time at each row, from `now[0]`, and move `doubt` on."""
    for row in range(len(times)):
        time, present = times[row], now[row]
        if present == -np.inf or abs(time - present) <= timeout:
            present = time if time > present else present
            doubt[_COUNT] = 0
        elif not np.isnan(time):
            is_same_way = (time > present) == (doubt[_FIRST] > present)
            if not (doubt[_COUNT] and is_same_way) or time < doubt[_LATEST] - timeout:
                doubt[_FIRST], doubt[_LATEST], doubt[_COUNT] = time, time, 1
            elif time > doubt[_LATEST]:
                doubt[_LATEST], doubt[_COUNT] = time, doubt[_COUNT] + 1
            lasted = doubt[_LATEST] - doubt[_FIRST]
            if doubt[_COUNT] >= _FAR_TIMES and lasted >= timeout / SWEEPS_PER_TIMEOUT:
                present, doubt[_COUNT] = doubt[_LATEST], 0
        now[row + 1] = present
