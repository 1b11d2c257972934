"""How the live kernels are compiled.

They run without numba's reference counting, which would cost more than the arithmetic of a step.
So they allocate nothing: all working space is handed in, and every array is a view.
"""

from collections.abc import Callable
from threading import Lock
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from streamreg._compile import kernel


def _separate_precisions(module: Any) -> None:
    """Say that no float32 overlaps a float64, as a C compiler may assume.

    Otherwise a loop over arrays of both in one record needs too many checks to be vectorised.
    """
    root, zero = module.add_metadata(["streamreg"]), ir.IntType(64)(0)
    kinds = {kind: module.add_metadata([kind, root, zero]) for kind in ("float", "double")}
    for function in module.functions:
        for step in (step for block in function.blocks for step in block.instructions):
            if isinstance(step, ir.LoadInstr | ir.StoreInstr):
                moved = step.operands[0] if isinstance(step, ir.StoreInstr) else step
                if (kind := kinds.get(str(moved.type))) is not None:
                    step.set_metadata("tbaa", module.add_metadata([kind, kind, zero]))


class _LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into a caller, which optimises all of it together.

    Left alone, numba optimises and assembles each function with all that it calls, again at
    every level of the call tree. That makes the first run five times as slow.
    """

    attributes: tuple[str, ...] = ()
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                for attribute in self.attributes:
                    function.attributes.add(attribute)
        if "optsize" not in self.attributes:
            _separate_precisions(module)
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _LinkOnlyCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _LinkOnlyLibrary(codegen, self.state.func_id.func_qualname)
        # Unrolling and inlining every loop doubles the compile time, for nothing.
        self.state.library.attributes = (
            ("noinline",) if self.state.flags.fastmath else ("noinline", "optsize")
        )
        return super().define_pipelines()


_PRIVATE = {
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": _LinkOnlyCompiler,
}

inner = kernel(cache=False, forceinline=False, fastmath=False, **_PRIVATE)
"""For a kernel that only other kernels call. It is cached as a part of them."""

inline = kernel(cache=False, forceinline=True, fastmath=False, **_PRIVATE)
"""The same, for the small kernels on the path of every observation."""

vector = kernel(cache=False, forceinline=False, fastmath={"nsz"}, **_PRIVATE)
"""The same, for loops that must run in vector lanes."""

outer = kernel(_nrt=False, no_cfunc_wrapper=True)
"""For a kernel that Python calls."""

whole = cast(Callable[[int], int], np.int64)
"""Makes a plain integer of a literal. numba compiles a callee anew for each literal it is given."""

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
