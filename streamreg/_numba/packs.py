"""Packs: a fixed count of numbers that a kernel works on at once, as LLVM's vectors.

Arithmetic, comparisons, `abs`, `min`, `max` and `math.sqrt` apply to each entry, and a plain number
beside a pack takes its precision. LLVM cuts a pack to the registers that the processor has. Each
operation is exactly rounded and sums have a fixed order, so every machine gets the same bits.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from streamreg._numba.views import start_of

Pack = Any
"""In annotations. Only kernels hold one."""
_INDEX = ir.IntType(32)


class _Pack(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int) -> None:
        super().__init__(f"{count}x{dtype}")
        self.dtype, self.count = dtype, count


@register_model(_Pack)
class _PackModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Pack) -> None:
        entry = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(entry, kind.count))


def _shuffle(builder: Any, first: Any, second: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(places))(places))


def _as_pack(context: Any, builder: Any, value: Any, given: Any, kind: _Pack) -> Any:
    if isinstance(given, _Pack):
        return value
    blank = ir.VectorType(context.get_value_type(kind.dtype), 1)(ir.Undefined)
    one = builder.insert_element(blank, context.cast(builder, value, given, kind.dtype), _INDEX(0))
    return _shuffle(builder, one, blank, [0] * kind.count)


def _common(*kinds: Any) -> _Pack | None:
    """The one type of pack among these, if the others are numbers."""
    packs = {kind for kind in kinds if not isinstance(kind, types.Number | types.Boolean)}
    return packs.pop() if len(packs) == 1 and isinstance(next(iter(packs)), _Pack) else None


def _compare(builder: Any, sign: str, first: Any, second: Any) -> Any:
    if isinstance(first.type.element, ir.IntType):
        return builder.icmp_signed(sign, first, second)
    return builder.fcmp_ordered(sign, first, second)


def _call(builder: Any, name: str, value: Any) -> Any:
    name = f"llvm.{name}.v{value.type.count}{value.type.element.intrinsic_name}"
    declared = builder.module.globals.get(name)
    kind = ir.FunctionType(value.type, [value.type])
    return builder.call(declared or ir.Function(builder.module, kind, name), [value])


def _larger(builder: Any, first: Any, second: Any) -> Any:
    """As in Python, a NaN is the result only if it comes first."""
    return builder.select(_compare(builder, ">", second, first), second, first)


def _smaller(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(_compare(builder, "<", second, first), second, first)


def _define_unary(function: Any, emit: Callable[[Any, Any], Any]) -> None:
    type_callable(function)(lambda context: lambda value: _common(value))
    lower_builtin(function, _Pack)(lambda context, builder, _, values: emit(builder, *values))


def _define_binary(function: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    def result(first: Any, second: Any) -> Any:
        kind = _common(first, second)
        return _Pack(types.boolean, kind.count) if kind and compares else kind

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, pairs = _common(*signature.args), zip(values, signature.args, strict=True)
        assert kind is not None
        return emit(builder, *(_as_pack(context, builder, *pair, kind) for pair in pairs))

    type_callable(function)(lambda context: result)
    for other in (_Pack, types.Number, types.Boolean):
        lower_builtin(function, _Pack, other)(lower)
        if other is not _Pack:
            lower_builtin(function, other, _Pack)(lower)


def _define_operators() -> None:
    for name, emit in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
        for function in (name, f"i{name}"):
            _define_binary(getattr(operator, function), getattr(ir.IRBuilder, emit))
    for name, sign in (("lt", "<"), ("gt", ">"), ("ge", ">="), ("eq", "=="), ("ne", "!=")):
        _define_binary(
            getattr(operator, name),
            lambda builder, first, second, sign=sign: _compare(builder, sign, first, second),
            compares=True,
        )
    _define_binary(max, _larger)
    _define_binary(min, _smaller)
    _define_unary(operator.neg, ir.IRBuilder.fneg)
    _define_unary(abs, lambda builder, value: _call(builder, "fabs", value))
    _define_unary(math.sqrt, lambda builder, value: _call(builder, "sqrt", value))


_define_operators()


def _pointer(context: Any, builder: Any, array: Any, values: Any, kind: _Pack) -> Any:
    """To the entries of a contiguous array from a flat place on. Both are first in `values`."""
    start = builder.gep(start_of(context, builder, array, values[0]), [values[1]])
    return builder.bitcast(start, context.get_value_type(kind).as_pointer())


def _load(typing_context: Any, array: Any, place: Any, count: Any) -> Any:
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = _Pack(array.dtype, count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, values, kind), align=1)

    return kind(array, types.intp, count), generate


def _store(typing_context: Any, array: Any, place: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, array, values, kind), align=1)

    return (types.void(array, types.intp, kind), generate) if array.dtype == kind.dtype else None


def _chooser(dtype: Any) -> Any:
    def choose(typing_context: Any, mask: Any, first: Any, second: Any) -> Any:
        kind = _common(first, second) or _Pack(dtype, mask.count)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values[1:], (first, second), strict=True)
            return builder.select(values[0], *(_as_pack(context, builder, *p, kind) for p in pairs))

        return kind(mask, first, second), generate

    return intrinsic(choose)


def _bits(typing_context: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), generate


def _first(typing_context: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = _bits(typing_context, mask)[1](context, builder, signature, values)
        return builder.cttz(builder.or_(bits, bits.type(1 << mask.count - 1)), ir.IntType(1)(0))

    return types.int64(mask), generate


def _converter(dtype: Any) -> Any:
    def convert(typing_context: Any, given: Any) -> Any:
        kind = _Pack(dtype, given.count)
        name = "fpext" if given.dtype.bitwidth < dtype.bitwidth else "fptrunc"
        name = "sitofp" if isinstance(given.dtype, types.Integer) else name

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, name)(values[0], context.get_value_type(kind))

        return kind(given), generate

    return intrinsic(convert)


def _reducer(emit: Callable[..., Any], neutral: float) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (value,) = values
        while (count := value.type.count) > 1:
            half, spare = 1 << (count - 1).bit_length() - 1, value.type([neutral] * count)
            halves = ([min(at, count) for at in range(low, low + half)] for low in (0, half))
            value = emit(builder, *(_shuffle(builder, value, spare, each) for each in halves))
        return builder.extract_element(value, _INDEX(0))

    return intrinsic(lambda context, kind: (kind.dtype(kind), generate))


def _split(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = values[0].type
    words = ir.VectorType(_INDEX, kind.count)
    bits, shift = builder.bitcast(values[0], words), words([23] * kind.count)
    exponent = builder.ashr(builder.sub(bits, words([0x3F3504F3] * kind.count)), shift)
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), kind)
    pair = mantissa, builder.sitofp(exponent, kind)
    return context.make_tuple(builder, signature.return_type, pair)


def _raise_two(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = values[0].type
    words = ir.VectorType(_INDEX, kind.count)
    bits = builder.add(builder.bitcast(values[0], words), words([127] * kind.count))
    return builder.bitcast(builder.shl(bits, words([23] * kind.count)), kind)


load: Any = intrinsic(prefer_literal=True)(_load)
"""`load(array, place, count)`: so many entries from a flat place on. The count is a constant."""
store: Any = intrinsic(_store)
"""`store(array, place, pack)`."""
where, either = _chooser(types.float32), _chooser(types.float64)
"""`where(mask, first, second)`, as in numpy. Two plain numbers give single precision, or in
`either` double."""
bits: Any = intrinsic(_bits)
"""A mask as an integer, with its first entry in the lowest bit."""
first: Any = intrinsic(_first)
"""The place of a mask's first true entry, or else of its last entry."""
single, double = _converter(types.float32), _converter(types.float64)
total, largest = _reducer(ir.IRBuilder.fadd, -0.0), _reducer(_larger, -math.inf)
frexp: Any = intrinsic(lambda context, kind: (types.UniTuple(kind, 2)(kind), _split))
"""Of single precision: a mantissa between the roots of 1/2 and 2, and its exponent."""
two_to: Any = intrinsic(lambda context, kind: (kind(kind), _raise_two))
"""2 to the integer that stands in the low bits of each single-precision entry."""
