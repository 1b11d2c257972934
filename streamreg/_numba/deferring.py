"""Calls from one kernel to another that is compiled, cached and loaded apart, on first need.

numba compiles all that a kernel may call before it runs any of it. Its first-class functions would
have to be handed down as arguments, and compiled beforehand.
"""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from streamreg._numba.pipeline import entry

_deferred: dict[str, tuple[Any, Any]] = {}
"""Each kernel and its signature, by name."""


def _address(name: str) -> int:
    compiled, signature = _deferred[name]
    entry(compiled, *signature.args)
    result = compiled.overloads[signature.args]
    if result.signature != signature:
        raise TypeError(f"{name} returns {result.signature.return_type}, not as it declares")
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def load_deferred() -> None:
    """Compile or load every deferred kernel of the imported modules now."""
    for name in list(_deferred):
        _address(name)


def _fetch(context: Any, builder: Any, name: str, slot: Any) -> None:
    """Emit the code that has Python fill the slot, and passes on what that raises."""
    python = context.get_python_api(builder)
    lock = python.gil_ensure()
    request = python.unserialize(python.serialize_object(partial(_address, name)))
    with builder.if_then(cgutils.is_not_null(builder, request)):
        answer = python.call(request)
        python.decref(request)
        with builder.if_then(cgutils.is_not_null(builder, answer)):
            builder.store(python.long_as_voidptr(answer), slot)
            python.decref(answer)
    python.gil_release(lock)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        context.call_conv.return_exc(builder)


def defer(function: Callable[..., Any], compiled: Any, signature: Any) -> None:
    """Make a kernel's call of `function` go to `compiled`, a kernel with the `APART` options.

    The address is kept in a variable of the caller's, which is empty in its cached code.
    """
    name = f"{function.__module__}.{function.__qualname__}"
    _deferred[name] = compiled, signature
    type_callable(function)(lambda context: wraps(function)(lambda *arguments: signature))

    def call(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        module, convention = builder.module, context.call_conv
        slot = ir.GlobalVariable(module, cgutils.voidptr_t, module.get_unique_name("deferred"))
        slot.linkage, slot.initializer = "internal", cgutils.voidptr_t(None)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
            _fetch(context, builder, name, slot)
        kinds = signature.return_type, signature.args
        callee = builder.bitcast(
            builder.load(slot), convention.get_function_type(*kinds).as_pointer()
        )
        status, result = convention.call_function(builder, callee, *kinds, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    lower_builtin(function, *signature.args)(call)
