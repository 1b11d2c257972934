"""Single-precision tools for loops that run eight lanes at a time.

As in `streamreg._elementary`, only exactly rounded arithmetic is used, so every machine gets the
same bits.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from streamreg._numba import array_at
from streamreg.live._native import inline
from streamreg.live._views import pack
from streamreg.live.filter.state import LANES

single: Any = np.float32
ZERO, HALF, ONE, TWO = (single(each) for each in (0.0, 0.5, 1.0, 2.0))

_ROOT_HALF_BITS = 0x3F3504F3
_ROUNDER = single(1.5 * 2.0**23)
_LOG = tuple(single(2.0 / (power * math.log(2.0))) for power in (1, 3, 5, 7))
_EXP = tuple(single(math.log(2.0) ** power / math.factorial(power)) for power in range(7))
_LEAST_POWER = single(-80.0)


def _split(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    word = context.get_value_type(types.int32)
    bits, kind = builder.bitcast(arguments[0], word), arguments[0].type
    exponent = builder.ashr(builder.sub(bits, word(_ROOT_HALF_BITS)), word(23))
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, word(23))), kind)
    return pack(context, builder, signature.return_type, [mantissa, builder.sitofp(exponent, kind)])


def _raise_two(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    word = context.get_value_type(types.int32)
    bits = builder.add(builder.bitcast(arguments[0], word), word(127))
    return builder.bitcast(builder.shl(bits, word(23)), arguments[0].type)


def _allocate(typing_context: Any, kind: Any) -> Any:
    array = types.Array(kind.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = context.get_value_type(types.intp)(LANES)
        # Anywhere else, a loop would take more of the stack at each turn.
        with builder.goto_entry_block():
            start = builder.alloca(context.get_value_type(kind.dtype), lanes)
        return array_at(context, builder, array, start, [lanes])

    return array(kind), generate


_frexp = intrinsic(lambda context, x: (types.UniTuple(types.float32, 2)(types.float32), _split))
"""A mantissa between the roots of 1/2 and 2, and its exponent."""
_two_to = intrinsic(lambda context, rounded: (types.float32(types.float32), _raise_two))
"""2 to the integer that adding `_ROUNDER` left in a float's low bits."""
per_lane: Any = intrinsic(_allocate)
"""`per_lane(dtype)`: an array on the stack, with an unset entry for each lane."""


@inline
def log2(x: float) -> float:
    """For a positive normal x, to about 1e-7."""
    mantissa, exponent = _frexp(x)
    ratio = (mantissa - ONE) / (mantissa + ONE)
    square = ratio * ratio
    series = _LOG[0] + square * _LOG[1] + square * square * (_LOG[2] + square * _LOG[3])
    result: float = exponent + ratio * series
    return result


@inline
def exp2(x: float) -> float:
    """For x up to 0, to about 1e-7 of the result. It stops at 2 to the -80."""
    x = max(x, _LEAST_POWER)
    rounded = x + _ROUNDER
    rest = x - (rounded - _ROUNDER)
    square, c = rest * rest, _EXP
    high = c[4] + rest * c[5] + square * c[6]
    series = c[0] + rest * c[1] + square * (c[2] + rest * c[3] + square * high)
    result: float = series * _two_to(rounded)
    return result
