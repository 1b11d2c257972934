"""How kernels see named, typed arrays inside a row of bytes.

A handle is two pointers: to the bytes, and to a record of sizes and offsets. Each attribute of it
becomes a view when it is read. Passing tuples of ready-made arrays instead would triple the time
that the kernels take to compile.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, ClassVar

import numpy as np
from numba import from_dtype, types
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

from streamreg._numba import array_at, define_attributes, start_of

Parts = Mapping[str, tuple[Any, tuple[int | str, ...]]]
"""Each part's dtype and shape. A name in a shape is a field of the record of sizes."""
Item = Any
"""One element of a structured array, read and written by field name."""
Items = NDArray[Any]


def field(kind: str, *shape: int) -> Any:
    """Declares a field of a `Record` that is not a plain 64-bit number."""
    return kind, shape


class Record:
    """Declares a C struct: `dtype` has a field for each annotation. Only kernels hold instances."""

    dtype: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        fields = [
            (name, *vars(cls).get(name, ("f8" if kind is float else "i8",)))
            for name, kind in cls.__annotations__.items()
        ]
        cls.dtype = np.dtype(fields, align=True)


def offset_of(record: np.dtype[Any], field: str) -> int:
    """Where a field begins in a record, in bytes."""
    fields: Mapping[str, tuple[Any, ...]] = record.fields or {}
    return int(fields[field][1])


_element_type = cache(from_dtype)


class _Handle(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, parts: Parts, shared: dict[str, np.dtype[Any]]) -> None:
        super().__init__(name)
        self.parts, self.shared, self.sizes = parts, shared, shared["rules"]

    def part_type(self, name: str) -> Any:
        if name not in self.shared and name not in self.parts:
            return None
        kind, shape = (self.shared[name], ()) if name in self.shared else self.parts[name]
        element = _element_type(np.dtype(kind))
        return types.Array(element, len(shape), "C") if shape else element


_handles: dict[Callable[[Any, Any], Any], _Handle] = {}


@register_model(_Handle)
class _HandleModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Handle) -> None:
        super().__init__(manager, kind, [("data", types.voidptr), ("sizes", types.voidptr)])


def pack(context: Any, builder: Any, kind: Any, members: list[Any]) -> Any:
    """For an intrinsic: a tuple or a handle of these members."""
    packed = context.get_value_type(kind)(None)
    for place, member in enumerate(members):
        packed = builder.insert_value(packed, member, place)
    return packed


def _read_part(context: Any, builder: Any, kind: _Handle, value: Any, name: str) -> Any:
    data, sizes = builder.extract_value(value, 0), builder.extract_value(value, 1)
    word = context.get_value_type(types.intp)

    def size(field: int | str) -> Any:
        if isinstance(field, int):
            return word(field)
        place = builder.gep(sizes, [size(offset_of(kind.sizes, field))])
        loaded = builder.load(builder.bitcast(place, word.as_pointer()))
        # Sizes never change, which lets the compiler move these loads out of loops.
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
        return loaded

    part = kind.part_type(name)
    if name in kind.shared:
        start = builder.gep(sizes, [size(0 if name == "rules" else kind.sizes.itemsize)])
    else:
        start = builder.gep(data, [size(f"{kind.name}_{name}")])
    if isinstance(part, types.Record):
        return builder.bitcast(start, context.get_value_type(part))
    return array_at(context, builder, part, start, [size(each) for each in kind.parts[name][1]])


define_attributes(_Handle, _Handle.part_type, _read_part)


def opener(
    name: str, parts: Parts, sizes: np.dtype[Any], priors: np.dtype[Any]
) -> Callable[[Any, Any], Any]:
    """A function for kernels, from a row's bytes and those of its sizes to a handle.

    The record `sizes` holds each part's offset as `{name}_{part}`, and is the handle's `rules`.
    Its `priors` follow in the same bytes.
    """
    kind = _Handle(name, parts, {"rules": sizes, "priors": priors})

    def open_row(typing_context: Any, row: Any, packed: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pointers = [start_of(context, builder, row, each) for each in arguments]
            return pack(context, builder, kind, pointers)

        return kind(row, row), generate

    opened: Callable[[Any, Any], Any] = intrinsic(open_row)
    _handles[opened] = kind
    return opened


def handle(opened: Callable[[Any, Any], Any]) -> Any:
    """For a signature: the type of what an `opener` gives."""
    return _handles[opened]


def _view(typing_context: Any, buffer: Any, offset: Any, shape: Any, kind: Any) -> Any:
    array = types.Array(kind.dtype, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.gep(start_of(context, builder, buffer, arguments[0]), [arguments[1]])
        extents = [builder.extract_value(arguments[2], axis) for axis in range(len(shape))]
        return array_at(context, builder, array, start, extents)

    return array(buffer, types.intp, types.UniTuple(types.intp, len(shape)), kind), generate


view: Callable[[Any, int, tuple[int, ...], Any], Any] = intrinsic(_view)
"""`view(buffer, offset, shape, dtype)`: the array that begins at that byte of the buffer."""
