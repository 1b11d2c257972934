"""How the live kernels are compiled, and how they see typed arrays inside a row of bytes.

They run without numba's reference counting, which would cost more than the arithmetic of a step.
So they allocate nothing: all working space is handed in, and every array is a view.
"""

from collections.abc import Callable
from threading import Lock
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamreg._compile import kernel

_PRIVATE = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

inner = kernel(cache=False, **_PRIVATE)
"""For a kernel that only other kernels call. It is cached as a part of them."""

inline = kernel(cache=False, forceinline=True, **_PRIVATE)
"""The same, for the small kernels on the path of every observation."""

summing = kernel(cache=False, fastmath={"reassoc", "nsz"}, **_PRIVATE)
"""The same, with sums free to run in vector lanes. Their order depends on the length alone."""

outer = kernel(_nrt=False, no_cfunc_wrapper=True)
"""For a kernel that Python calls."""

BYTES = types.uint8[::1]
TABLE = types.uint8[:, ::1]
VECTOR = types.float64[::1]
MATRIX = types.float64[:, ::1]
INDICES = types.int64[::1]

_compiling = Lock()


def entry(function: Any, *arguments: Any) -> Callable[..., Any]:
    """Compile `function` for these argument types, and return it without numba's dispatcher.

    That halves the cost of a call, but the caller must pass exactly these types.
    """
    with _compiling:
        compiled: Callable[..., Any] = function.compile(arguments)
    return compiled


def _view(typing_context: Any, buffer: Any, offset: Any, shape: Any, kind: Any) -> Any:
    array_type = types.Array(kind.dtype, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(buffer)(context, builder, arguments[0]).data
        array = context.make_array(array_type)(context, builder)
        extents = cgutils.unpack_tuple(builder, arguments[2])
        item = context.get_constant(types.intp, context.get_abi_sizeof(array.data.type.pointee))
        strides = [item]
        for extent in reversed(extents[1:]):
            strides.insert(0, builder.mul(strides[0], extent))
        start = builder.bitcast(builder.gep(data, [arguments[1]]), array.data.type)
        context.populate_array(
            array, data=start, shape=extents, strides=strides, itemsize=item, meminfo=None
        )
        return array._getvalue()

    return array_type(buffer, types.intp, types.UniTuple(types.intp, len(shape)), kind), generate


view: Callable[[Any, int, tuple[int, ...], Any], Any] = intrinsic(_view)
"""`view(buffer, offset, shape, dtype)`: the array that begins at that byte of the buffer."""
