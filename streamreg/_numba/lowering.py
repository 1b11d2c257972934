"""Emits the commonest operations in a few instructions, and leaves all others to numba.

numba copies an array's whole description to the stack to read one element, and keeps most
variables there too. LLVM undoes that, but building, printing and parsing it is slow.
"""

import operator
from collections import Counter
from typing import Any

from numba import types
from numba.core import ir
from numba.core.lowering import Lower
from numba.cpython.builtins import do_minmax

from streamreg._numba.views import WORD, aggregate, array_at, extent_of, start_of

_RANGE, _COUNTER = types.range_state64_type, types.range_iter64_type
_CHOICES: dict[Any, Any] = {min: operator.lt, max: operator.gt}
_POWERS = (operator.pow, operator.ipow)


def _axes(array: Any, index: Any) -> int:
    """How many axes of a contiguous array an index of whole numbers takes; else 0."""
    if type(array) not in (types.Array, types.NestedArray) or array.layout != "C":
        return 0
    parts = index.types if isinstance(index, types.BaseTuple) else (index,)
    return len(parts) * (array.aligned and all(isinstance(p, types.Integer) for p in parts))


def _sure_callee(callee: Any, call: Any) -> Any:
    """The compiled kernel that is called, if it cannot raise, so that its status needs no check."""
    if not isinstance(callee, types.Dispatcher) or isinstance(call.return_type, types.Optional):
        return None
    compiled = callee.dispatcher.overloads[call.args]
    return None if getattr(compiled.library, "may_raise", True) else compiled


class DirectLower(Lower):  # type: ignore[misc]
    """Operators, elements of arrays, calls and loops over ranges: what owns no memory."""

    def init(self) -> None:
        super().init()
        self._counting: dict[int, list[Any]] = {}
        """By its id, the start, stop and step of each range that counts by one, and the range."""

    def _load(self, variable: Any, kind: Any) -> Any:
        name = variable.name
        return self.context.cast(self.builder, self.loadvar(name), self.typeof(name), kind)

    def _apply(self, function: Any, call: Any, operands: list[Any], kind: Any) -> Any:
        """An operator, without asking every template about it again."""
        resolver = self.context.resolver
        callee = resolver.resolve_value_type(function)
        values = [self._load(*each) for each in zip(operands, call.args, strict=True)]
        resolved = resolver.resolve_function_type(callee, call.args, {})
        result = self.context.get_function(callee, resolved)(self.builder, values)
        return self.context.cast(self.builder, result, call.return_type, kind)

    def lower_binop(self, kind: Any, step: Any, function: Any) -> Any:
        call = self.fndesc.calltypes[step]
        is_square = function in _POWERS and self.typeof(step.rhs.name) == types.literal(2)
        if is_square and isinstance(call.return_type, types.Float):
            # numba would compile a loop for any whole power, which gives the same bits.
            base = self._load(step.lhs, call.return_type)
            return self.context.cast(
                self.builder, self.builder.fmul(base, base), call.return_type, kind
            )
        return self._apply(function, call, [step.lhs, step.rhs], kind)

    def _locate(self, array: Any, index: Any) -> tuple[Any, list[Any]]:
        """The address of `array[index]`, and the extents of the axes that are left."""
        builder, value = self.builder, self.loadvar(array.name)
        kind, given = self.typeof(array.name), self.typeof(index.name)
        extents = [extent_of(builder, value, axis) for axis in range(kind.ndim)]
        places = [(self.loadvar(index.name), given)]
        if isinstance(given, types.BaseTuple):
            places = [(builder.extract_value(places[0][0], at), p) for at, p in enumerate(given)]
        offset = None
        for extent, (place, whole) in zip(extents, places, strict=False):
            place = self.context.cast(builder, place, whole, types.intp)
            if whole.signed and getattr(whole, "literal_value", -1) < 0:
                from_end = builder.icmp_signed("<", place, WORD(0))
                place = builder.select(from_end, builder.add(place, extent), place)
            offset = place if offset is None else builder.add(builder.mul(offset, extent), place)
        for extent in extents[len(places) :]:
            offset = builder.mul(offset, extent)
        start = start_of(self.context, builder, kind, value)
        return builder.gep(start, [offset]), extents[len(places) :]

    def _is_direct(self, array: Any, index: Any) -> int:
        checked = self.context.enable_boundscheck
        return 0 if checked else _axes(self.typeof(array.name), self.typeof(index.name))

    def lower_getitem(self, kind: Any, step: Any, array: Any, index: Any, call: Any) -> Any:
        is_counted = self.context.enable_nrt and isinstance(call.return_type, types.Array)
        if is_counted or not self._is_direct(array, index):
            return self._apply(operator.getitem, call, [array, index], kind)
        address, extents = self._locate(array, index)
        if extents:
            item = array_at(self.context, self.builder, call.return_type, address, extents)
        else:
            item = self.context.unpack_value(self.builder, call.return_type, address)
        return self.context.cast(self.builder, item, call.return_type, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, call: Any) -> None:
        kind, axes = self.typeof(array.name), self._is_direct(array, index)
        if not axes or axes < kind.ndim:
            super().lower_setitem(array, index, value, call)
            return
        item = self._load(value, call.args[2])
        item = self.context.cast(self.builder, item, call.args[2], kind.dtype)
        self.context.pack_value(self.builder, kind.dtype, item, self._locate(array, index)[0])

    def _call_unchecked(self, callee: Any, values: list[Any]) -> Any:
        context, builder = self.context, self.builder
        context.add_linking_libs([callee.library])
        function = context.declare_function(self.module, callee.fndesc)
        with builder.goto_entry_block():
            result = builder.alloca(function.args[0].type.pointee)
        packer = context.get_arg_packer(callee.fndesc.argtypes)
        builder.call(
            function, [result, function.args[1].type(None), *packer.as_arguments(builder, values)]
        )
        return context.get_returned_value(builder, callee.fndesc.restype, builder.load(result))

    def lower_call(self, kind: Any, step: Any) -> Any:
        call, callee = self.fndesc.calltypes[step], self.typeof(step.func.name)
        function, context, builder = getattr(callee, "typing_key", None), self.context, self.builder
        is_builtin = context.resolver.builtin_result(callee, call.args) is not None
        counts = function is range and kind == _RANGE and len(call.args) < 3
        measures = function is len and _axes(call.args[0], types.intp)
        sure = _sure_callee(callee, call)
        if not (is_builtin or counts or measures or sure):
            return super().lower_call(kind, step)
        values = self.fold_call_args(callee, call, step.args, step.vararg, step.kws)
        if counts:
            bounds = [WORD(0), *values, WORD(1)][-3:]
            result = aggregate(builder, context.get_value_type(kind), bounds)
            self._counting[id(result)] = [*bounds, result]
            return result
        if sure:
            result = self._call_unchecked(sure, values)
        elif measures:
            result = extent_of(builder, values[0], 0)
        elif function is int:
            result = context.cast(builder, values[0], call.args[0], call.return_type)
        else:
            result = do_minmax(context, builder, call.args, values, _CHOICES[function])
        return context.cast(builder, result, call.return_type, kind)

    def _begin_counting(self, kind: Any, start: Any, stop: Any, stride: Any) -> Any:
        """numba's iterator over a range: where its value is, stop, step, and where its count is."""
        builder = self.builder
        with builder.goto_entry_block():
            place, left = builder.alloca(WORD), builder.alloca(WORD)
        builder.store(start, place)
        builder.store(builder.sub(stop, start), left)
        return aggregate(builder, self.context.get_value_type(kind), [place, stop, stride, left])

    def _count(self, kind: Any, counter: Any) -> Any:
        builder = self.builder
        place, stride, left = (builder.extract_value(counter, at) for at in (0, 2, 3))
        value, count = builder.load(place), builder.load(left)
        builder.store(builder.add(value, stride), place)
        builder.store(builder.sub(count, WORD(1), flags=["nsw"]), left)
        members = [value, builder.icmp_signed(">", count, WORD(0))]
        return aggregate(builder, self.context.get_value_type(kind), members)

    def lower_expr(self, kind: Any, step: Any) -> Any:
        match step.op:
            case "static_getitem" if step.index_var and self._is_direct(step.value, step.index_var):
                call = self.fndesc.calltypes[step]
                return self.lower_getitem(kind, step, step.value, step.index_var, call)
            case "getiter" if bounds := self._counting.get(id(self.loadvar(step.value.name))):
                return self._begin_counting(kind, *bounds[:3])
            case "iternext" if self.typeof(step.value.name) == _COUNTER:
                return self._count(kind, self.loadvar(step.value.name))
            case "pair_first" | "pair_second" if isinstance(kind, types.Number | types.Boolean):
                pair = self.loadvar(step.value.name)
                return self.builder.extract_value(pair, int(step.op == "pair_second"))
        return super().lower_expr(kind, step)


class UncountedLower(DirectLower):
    """For kernels that count no references, so that a variable's end needs no code."""

    def _find_singly_assigned_variable(self) -> None:
        """A variable that is assigned once needs no place on the stack."""
        steps = (step for block in self.blocks.values() for step in block.find_insts(ir.Assign))
        counts = Counter(step.target.name for step in steps)
        self._once = {name for name, count in counts.items() if count == 1}
        self._values: dict[str, Any] = {}
        self._singly_assigned_vars: set[str] = set()
        self._blk_local_varmap: dict[str, Any] = {}

    def loadvar(self, name: str) -> Any:
        if name in self._values:
            return self._values[name]
        self._once.discard(name)  # Its assignment is in a later block.
        return self.builder.load(self.getvar(name))

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._once:
            self._values[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def lower_block(self, block: Any) -> None:
        self._cur_ir_block = block
        for step in block.body:
            self.loc = step.loc
            if isinstance(step, ir.Assign):
                name = step.target.name
                self.storevar(self.lower_assign(self.typeof(name), step), name)
            else:
                self.lower_inst(step)

    def lower_expr(self, kind: Any, step: Any) -> Any:
        if step.op != "getattr" or isinstance(kind, types.BoundFunction):
            return super().lower_expr(kind, step)
        if isinstance(kind, types.Dispatcher):
            return self.context.get_dummy_value()
        context, builder, owner = self.context, self.builder, self.typeof(step.value.name)
        value, found = (
            self.loadvar(step.value.name),
            context.resolver.resolve_getattr(owner, step.attr),
        )
        if isinstance(owner, types.Record) and isinstance(found, types.NestedArray):
            start = builder.gep(value, [WORD(0), WORD(owner.offset(step.attr))], inbounds=True)
            result = array_at(context, builder, found, start, [WORD(each) for each in found.shape])
        elif (read := context.get_getattr(owner, step.attr)) is None:
            return context.get_dummy_value()
        else:
            result = read(context, builder, owner, value, step.attr)
        return context.cast(builder, result, found, kind)
