"""The passes that the live kernels go through, and the options that choose them.

numba's own pipeline also serves closures, generators, `with`, `try`, array expressions and
reference counts, and works out every variable's lifetime again after most of its two dozen passes.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any, ClassVar

from numba import njit
from numba.core import ir_utils, rewrites, ssa, transforms, typed_passes, untyped_passes
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass

from streamreg._numba.linking import FOR_VECTORS, SMALL, EntryLibrary, LinkOnlyLibrary
from streamreg._numba.lowering import DirectLower, UncountedLower
from streamreg._numba.resolving import Resolver

_compiling = Lock()


@contextmanager
def collector_paused() -> Iterator[None]:
    """A compile makes millions of objects that live to its end, and searching them is in vain."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


@register_pass(mutates_CFG=True, analysis_only=False)
class _DirectLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "streamreg_lowering"
    lowering_class = DirectLower


class _UncountedLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    lowering_class = UncountedLower


@register_pass(mutates_CFG=True, analysis_only=False)
class _KernelPass(FunctionPass):  # type: ignore[misc]
    _name = "streamreg_kernel"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        untyped_passes.TranslateByteCode().run_pass(state)
        untyped_passes.FixupArgs().run_pass(state)
        code = state.func_ir
        code.blocks = transforms.canonicalize_cfg(code.blocks)
        # These mark constant indices, powers and exceptions.
        for kind in rewrites.rewrite_registry.rewrites["before-inference"]:
            rewrite = kind(state)
            for label in code.blocks:
                while rewrite.match(code, code.blocks[label], None, None):
                    code.blocks[label] = rewrite.apply()
        code = state.func_ir = ssa.reconstruct_ssa(code)
        code._definitions = ir_utils.build_definitions(code.blocks)
        typed_passes.NopythonTypeInference().run_pass(state)
        state.func_ir = typed_passes.PreLowerStripPhis()._strip_phi_nodes(code)
        _UncountedLowering().run_pass(state)
        typed_passes.NoPythonBackend().run_pass(state)
        return True


class _KernelCompiler(Compiler):  # type: ignore[misc]
    _resolvers: ClassVar[dict[str, Resolver]] = {}
    """By flags, while a call tree is being compiled. numba lets one thread compile at a time."""

    def compile_extra(self, function: Any) -> Any:
        state, is_root = self.state, not self._resolvers
        flags = state.flags.get_mangle_string()
        state.typingctx = self._resolvers.setdefault(flags, Resolver(state.typingctx))
        state.targetctx.resolver = state.typingctx
        try:
            with collector_paused():
                return super().compile_extra(function)
        finally:
            if is_root:
                self._resolvers.clear()

    def create_library(self, codegen: Any, name: str) -> Any:
        library = EntryLibrary(codegen, name)
        library.enable_object_caching()
        return library

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = self.create_library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.is_counted = state.flags.nrt
        passes = PassManager("streamreg")
        if state.flags.nrt:
            for step, name in DefaultPassBuilder.define_nopython_pipeline(state).passes:
                passes.add_pass(
                    _DirectLowering if step is typed_passes.NativeLowering else step, name
                )
        else:
            passes.add_pass(_KernelPass, "compile a kernel")
        passes.finalize()
        return [passes]


class _LinkOnlyCompiler(_KernelCompiler):
    def create_library(self, codegen: Any, name: str) -> Any:
        return LinkOnlyLibrary(codegen, name, FOR_VECTORS if self.state.flags.fastmath else SMALL)


class _TwinCompiler(_KernelCompiler):
    def create_library(self, codegen: Any, name: str) -> Any:
        return LinkOnlyLibrary(codegen, name, ())


def jit(function: Any, **options: Any) -> Any:
    """`numba.njit` with this pipeline. Python calls the result, and kernels link in its twin."""
    compiled = njit(**{"pipeline_class": _KernelCompiler, **options})(function)
    if not options.get("no_cpython_wrapper"):
        changes = {
            "cache": False,
            "pipeline_class": _TwinCompiler,
            "no_cpython_wrapper": True,
            "no_cfunc_wrapper": True,
        }
        compiled.twin = cache(lambda: njit(**{"fastmath": False} | options | changes)(function))
    return compiled


UNCOUNTED = {"_nrt": False, "no_cfunc_wrapper": True}
"""Options for a kernel that counts no references, and has no wrapper for C to call.

Counting would cost more than the arithmetic of a step, and each wrapper takes time to compile.
"""

APART = UNCOUNTED | {"no_cpython_wrapper": True}
"""The same, for a kernel that only other kernels call, by its address."""

LINK_ONLY = APART | {"pipeline_class": _LinkOnlyCompiler}
"""The same, for a kernel that becomes a part of those that call it."""


def entry(function: Any, *arguments: Any) -> Callable[..., Any]:
    """Compile `function` for these argument types, and return it without numba's dispatcher.

    That halves the cost of a call, but the caller must pass exactly these types.
    """
    with _compiling:
        compiled: Callable[..., Any] = function.compile(arguments)
    return compiled
