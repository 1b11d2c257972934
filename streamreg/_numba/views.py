"""Arrays and attributes, for the code that intrinsics emit."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic

WORD = ir.IntType(64)
_DATA, _SHAPE = 4, 5
"""An array is its owner, its Python object, its size, an item's size, data, shape and strides."""


def _times(builder: Any, left: Any, right: Any) -> Any:
    if isinstance(left, ir.Constant) and isinstance(right, ir.Constant):
        return WORD(left.constant * right.constant)
    return builder.mul(left, right, flags=["nsw"])


def _size_of(context: Any, item: Any) -> Any:
    """In bytes. To ask LLVM, numba has it parse a module."""
    if isinstance(item, types.Number):
        return item.bitwidth // 8
    is_record = isinstance(item, types.Record)
    return item.size if is_record else context.get_abi_sizeof(context.get_data_type(item))


def aggregate(builder: Any, kind: Any, members: list[Any]) -> Any:
    """A struct or array of these values, with one instruction for each that is not a constant."""
    known = [each if isinstance(each, ir.Constant) else each.type(None) for each in members]
    whole = kind(known)
    for place, member in enumerate(members):
        if member is not known[place]:
            whole = builder.insert_value(whole, member, place)
    return whole


def array_at(context: Any, builder: Any, kind: Any, start: Any, extents: list[Any]) -> Any:
    """For an intrinsic: the contiguous array of type `kind` that begins at a pointer.

    The documented `numba.carray` cannot be called from an intrinsic.
    """
    struct = context.get_value_type(kind)
    owner, parent, _, _, pointer, axes, _ = struct.elements
    item = WORD(_size_of(context, kind.dtype))
    strides, size = [item], extents[0]
    for extent in reversed(extents[1:]):
        strides.insert(0, _times(builder, strides[0], extent))
        size = _times(builder, size, extent)
    layout = [aggregate(builder, axes, each) for each in (extents, strides)]
    data = builder.bitcast(start, pointer)
    return aggregate(builder, struct, [owner(None), parent(None), size, item, data, *layout])


def start_of(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """For an intrinsic: the pointer to an array's first element. Its layout is not documented."""
    return builder.extract_value(array, _DATA)


def extent_of(builder: Any, array: Any, axis: int) -> Any:
    return builder.extract_value(array, [_SHAPE, axis])


def define_attributes(
    kind: type, type_of: Callable[[Any, str], Any], read: Callable[..., Any]
) -> None:
    """Give a numba type each attribute for which `type_of` returns a type. `read` emits its code.

    The documented `overload_attribute` would compile a function for every attribute.
    """

    @infer_getattr
    class Attributes(AttributeTemplate):  # type: ignore[misc]
        key = kind

        def generic_resolve(self, owner: Any, name: str) -> Any:
            return type_of(owner, name)

    lower_getattr_generic(kind)(read)
