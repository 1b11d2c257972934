"""Answers each of type inference's questions once.

numba tries every template of an operator, those for numpy's ufuncs among them, each time it meets
that operator: in every round of inference, and several times more while it emits the code.
"""

import operator
from contextlib import suppress
from typing import Any

from numba import types
from numba.core.errors import TypingError
from numba.core.typing import signature

_NUMBERS = (types.Integer, types.Float, types.Boolean)


def _key(value: Any) -> Any:
    """Types are interned and numbered, and slow to hash. A constant index comes as it is."""
    return value._code if isinstance(value, types.Type) else repr(value)


def _is_shared(callee: Any) -> bool:
    """Whether one copy of a kernel serves all constants. Only vector loops gain by their own."""
    options = callee.dispatcher.targetoptions
    return options.get("_nrt") is False and not options.get("fastmath")


def _as_part(kind: Any) -> Any:
    """A kernel that Python may call too has a twin, for other kernels to link in."""
    twin = getattr(kind.dispatcher, "twin", None) if isinstance(kind, types.Dispatcher) else None
    return kind if twin is None else types.Dispatcher(twin())


class Resolver:
    """Stands in for numba's typing context, for kernels that are compiled with the same flags."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._calls: dict[Any, tuple[Any, ...]] = {}
        self._attributes: dict[tuple[int, str], tuple[Any, Any]] = {}
        self._values: dict[int, tuple[Any, Any]] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_value_type(self, value: Any) -> Any:
        if id(value) not in self._values:
            self._values[id(value)] = _as_part(self._context.resolve_value_type(value)), value
        return self._values[id(value)][0]

    def resolve_getattr(self, owner: Any, name: str) -> Any:
        key = owner._code, name
        if key not in self._attributes:
            self._attributes[key] = _as_part(self._context.resolve_getattr(owner, name)), owner
        return self._attributes[key][0]

    def resolve_static_getitem(self, value: Any, index: Any) -> Any:
        return self.resolve_function_type("static_getitem", (value, index), {})

    def resolve_setitem(self, target: Any, index: Any, value: Any) -> Any:
        return self.resolve_function_type(operator.setitem, (target, index, value), {})

    def resolve_function_type(self, callee: Any, arguments: Any, named: Any) -> Any:
        if named:
            return self._context.resolve_function_type(callee, arguments, named)
        key = _key(callee), *map(_key, arguments)
        if key not in self._calls:
            found, function = self._resolve(callee, tuple(arguments)), callee
            if not isinstance(callee, types.Type):
                function = self._context._lookup_global(callee)
            chosen = getattr(function, "_impl_keys", {})
            self._calls[key] = found, chosen, found and chosen.get(found.args), callee, arguments
        found, chosen, choice, *_ = self._calls[key]
        if choice is not None:
            # numba notes here which overload to emit, and has one for each set of flags.
            chosen[found.args] = choice
        return found

    def _resolve(self, callee: Any, arguments: tuple[Any, ...]) -> Any:
        if isinstance(callee, types.Dispatcher) and _is_shared(callee):
            # numba would compile a callee anew for each constant. Few cannot do without it.
            plain = tuple(map(types.unliteral, arguments))
            with suppress(*[TypingError] * (plain != arguments)):
                return self._context.resolve_function_type(callee, plain, {})
        if (result := self.builtin_result(callee, arguments)) is not None:
            return signature(result, *map(types.unliteral, arguments))
        return self._context.resolve_function_type(callee, arguments, {})

    def builtin_result(self, callee: Any, arguments: tuple[Any, ...]) -> Any:
        """The type of `min`, `max` or `int` of plain numbers, and None for any other call.

        numba would compile and assemble a function for each of these, for each set of types.
        """
        function = getattr(callee, "typing_key", None)
        if function not in (min, max, int) or not all(isinstance(a, _NUMBERS) for a in arguments):
            return None
        plain = [types.unliteral(each) for each in arguments]
        if function is int and len(plain) == 1:
            return plain[0] if isinstance(plain[0], types.Integer) else types.intp
        return self._context.unify_types(*plain) if function is not int and plain[1:] else None
