"""`exp` and `log` for kernels, good to a few units in the last place.

They use only arithmetic that IEEE 754 rounds in one way. So loops over them compile to vector
instructions, and a vector lane, a scalar tail and another machine all give the same bits.
"""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from streamreg._compile import kernel

# log 2 in two parts: the first has trailing zero bits, so its integer multiples are exact.
_LOG2_HIGH = 0.6931471803691238
_LOG2_LOW = 1.9082149292705877e-10
_INVERSE_LOG2 = 1 / math.log(2)
# Adding this rounds a float to an integer, and leaves that integer in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = 0x4338000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_SMALLEST_NORMAL = 2.0**-1022
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13))
_ATANH_SERIES = tuple(2 / power for power in range(3, 21, 2))


def _fused(context: Any, a: Any, b: Any, c: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), build


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


fma = intrinsic(_fused)
_to_bits = intrinsic(lambda context, value: (types.int64(types.float64), _bitcast))
_from_bits = intrinsic(lambda context, bits: (types.float64(types.int64), _bitcast))


@kernel(forceinline=True)
def exp(x: float) -> float:
    """e to the x. It is 0 below -708 and inf above 709, and NaN stays NaN."""
    shifted = fma(x, _INVERSE_LOG2, _ROUNDER)
    power = shifted - _ROUNDER
    rest = fma(power, -_LOG2_LOW, fma(power, -_LOG2_HIGH, x))
    # Estrin's scheme: its products do not wait for each other, as Horner's would.
    c, square = _EXP_SERIES, rest * rest
    fourth = square * square
    low = fma(fma(c[5], rest, c[4]), square, fma(c[3], rest, c[2]))
    middle = fma(fma(c[9], rest, c[8]), square, fma(c[7], rest, c[6]))
    high = fma(c[12], square, fma(c[11], rest, c[10]))
    series = fma(fma(fma(high, fourth, middle), fourth, low), square, rest) + 1.0
    result: float = series * _from_bits((_to_bits(shifted) + 1023) << 52)
    result = 0.0 if x < -708.0 else result
    return math.inf if x > 709.0 else result


@kernel(forceinline=True)
def log(x: float) -> float:
    """The natural logarithm. It is -inf for 0 and subnormal numbers, and NaN below 0."""
    bits = _to_bits(x)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = _from_bits(bits - (exponent << 52))
    power = _from_bits(exponent + _ROUNDER_BITS) - _ROUNDER
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    c, fourth = _ATANH_SERIES, square * square
    eighth = fourth * fourth
    low = fma(fma(c[3], square, c[2]), fourth, fma(c[1], square, c[0]))
    high = fma(fma(c[7], square, c[6]), fourth, fma(c[5], square, c[4]))
    series = fma(fma(c[8], eighth, high), eighth, low)
    small = fma(series * square, ratio, power * _LOG2_LOW)
    result: float = fma(power, _LOG2_HIGH, fma(2.0, ratio, small))
    result = -math.inf if x < _SMALLEST_NORMAL else result
    result = x if x == math.inf else result
    return result if x >= 0.0 else math.nan
