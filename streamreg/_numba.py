"""All that streamreg takes from numba beyond its documented interface.

Each piece says why no documented way serves, and has a test in `tests/test_numba.py`.
`pyproject.toml` admits only the releases of numba and llvmlite that have passed those tests.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pkgutil import resolve_name
from threading import Lock
from types import SimpleNamespace
from typing import Any, ClassVar

from llvmlite import ir
from numba import config, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic

_USUAL_LOCATORS = "UserProvidedCacheLocator,InTreeCacheLocator,UserWideCacheLocator"
_locating, _compiling = Lock(), Lock()


class StampedLocator:
    """Finds the cache where numba would, and puts a stamp in the names of its files.

    A stale file must not even be opened. numba unpickles it to learn that it is stale, and fails
    if it names a class that has since been renamed.
    """

    names: ClassVar[str]
    stamp: ClassVar[str]
    function: ClassVar[object]

    @classmethod
    def from_function(cls, function: Any, path: str) -> Any:
        for name in map(str.strip, cls.names.split(",")):
            kind = resolve_name(name if "." in name else f"numba.core.caching:{name}")
            if (locator := kind.from_function(function, path)) is not None:
                break
        # Another thread may be decorating a function of its own.
        if locator is not None and function is cls.function:
            suffix = f"{locator.get_disambiguator()}-{cls.stamp}"
            locator.get_disambiguator = lambda: suffix
        return locator


@contextmanager
def stamped(function: Any, stamp: str) -> Iterator[None]:
    """If `function` is given a cache in this block, that cache holds only while `stamp` does.

    numba watches only a kernel's own file, and would go on running an old copy of whatever the
    kernel calls in other files. It takes a locator for the whole process or not at all, so ours
    is set only for this moment.
    """
    with _locating:
        chosen = config.CACHE_LOCATOR_CLASSES
        StampedLocator.names = chosen or _USUAL_LOCATORS
        StampedLocator.function, StampedLocator.stamp = function, stamp
        config.CACHE_LOCATOR_CLASSES = f"{__name__}.{StampedLocator.__name__}"
        try:
            yield
        finally:
            config.CACHE_LOCATOR_CLASSES = chosen


def has_cache(function: Any) -> bool:
    """Whether a kernel has found a directory for its code. Only its statistics tell."""
    return function.stats.cache_path is not None


def entry(function: Any, *arguments: Any) -> Callable[..., Any]:
    """Compile `function` for these argument types, and return it without numba's dispatcher.

    That halves the cost of a call, but the caller must pass exactly these types.
    """
    with _compiling:
        compiled: Callable[..., Any] = function.compile(arguments)
    return compiled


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


UNCOUNTED = {"_nrt": False, "no_cfunc_wrapper": True}
"""Options for a kernel that counts no references, and has no wrapper for C to call.

Counting would cost more than the arithmetic of a step, and each wrapper takes time to compile.
"""

LINK_ONLY = UNCOUNTED | {"no_cpython_wrapper": True, "pipeline_class": _LinkOnlyCompiler}
"""The same, for a kernel that only other kernels call."""


def array_at(context: Any, builder: Any, kind: Any, start: Any, extents: list[Any]) -> Any:
    """For an intrinsic: the contiguous array of type `kind` that begins at a pointer.

    The documented `numba.carray` cannot be called from an intrinsic.
    """
    array = context.make_array(kind)(context, builder)
    item = context.get_constant(types.intp, context.get_abi_sizeof(array.data.type.pointee))
    strides = [item]
    for extent in reversed(extents[1:]):
        strides.insert(0, builder.mul(strides[0], extent))
    data = builder.bitcast(start, array.data.type)
    context.populate_array(
        array, data=data, shape=extents, strides=strides, itemsize=item, meminfo=None
    )
    return array._getvalue()


def start_of(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """For an intrinsic: the pointer to an array's first element. Its layout is not documented."""
    return context.make_array(kind)(context, builder, array).data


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
