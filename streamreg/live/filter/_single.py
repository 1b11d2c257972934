"""`log2` and `exp2` for packs of single precision.

As in `streamreg._elementary`, only exactly rounded arithmetic is used, so every machine gets the
same bits.
"""

import math

from streamreg._numba.packs import Pack, frexp, two_to
from streamreg.live._native import inline

_ROUNDER = 1.5 * 2.0**23
"""Adding this rounds a number to an integer, and leaves that integer in the low bits of the sum."""
_LOG = tuple(2.0 / (power * math.log(2.0)) for power in (1, 3, 5, 7))
_EXP = tuple(math.log(2.0) ** power / math.factorial(power) for power in range(7))


@inline
def log2(x: Pack) -> Pack:
    """For a positive normal x, to about 1e-7."""
    mantissa, exponent = frexp(x)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series = _LOG[0] + square * _LOG[1] + square * square * (_LOG[2] + square * _LOG[3])
    return exponent + ratio * series


@inline
def exp2(x: Pack) -> Pack:
    """For x up to 0, to about 1e-7 of the result. It stops at 2 to the -80."""
    x = max(x, -80.0)
    rounded = x + _ROUNDER
    rest = x - (rounded - _ROUNDER)
    square, c = rest * rest, _EXP
    high = c[4] + rest * c[5] + square * c[6]
    series = c[0] + rest * c[1] + square * (c[2] + rest * c[3] + square * high)
    return series * two_to(rounded)
