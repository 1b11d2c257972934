"""How the live kernels are compiled.

They run without numba's reference counting, which would cost more than the arithmetic of a step.
So they allocate nothing: all working space is handed in, and every array is a view.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types

from streamreg._compile import Function, kernel
from streamreg._numba import APART, LINK_ONLY, UNCOUNTED, defer

inner = kernel(cache=False, forceinline=False, fastmath=False, **LINK_ONLY)
"""For a kernel that only other kernels call. It is cached as a part of them."""

inline = kernel(cache=False, forceinline=True, fastmath=False, **LINK_ONLY)
"""The same, for the small kernels on the path of every observation."""

vector = kernel(cache=False, forceinline=False, fastmath={"nsz"}, **LINK_ONLY)
"""The same, for loops that must run in vector lanes."""

outer = kernel(**UNCOUNTED)
"""For a kernel that Python calls."""


def deferred(signature: Any) -> Callable[[Function], Function]:
    """For a kernel that only other kernels call, and many streams never need.

    It is compiled and cached by itself, when a call is first reached. `signature` has its exact
    types, such as `types.void(handle(open_stream), types.int64)`.
    """

    def declare(function: Function) -> Function:
        defer(function, kernel(**APART)(function), signature)
        return function

    return declare


whole = cast(Callable[[int], int], np.int64)
"""Makes a plain 64-bit integer. A `vector` kernel is compiled anew for each literal it is given."""

BYTES = types.uint8[::1]
TABLE = types.uint8[:, ::1]
VECTOR = types.float64[::1]
MATRIX = types.float64[:, ::1]
INDICES = types.int64[::1]
