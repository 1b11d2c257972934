"""Optimises and assembles a call tree once, as a whole.

Left alone, numba optimises and assembles each function with all that it calls, again at every
level of the tree. That makes the first run several times as slow.
"""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

from llvmlite import binding, ir
from numba.core.callconv import RETCODE_NONE, RETCODE_OK
from numba.core.codegen import JITCodeLibrary

SMALL, FOR_VECTORS = ("noinline", "optsize"), ("noinline",)
"""Attributes of the live kernels. Unrolling and inlining doubles the compile time, for nothing."""
_GROUP = 16


def _may_raise(function: Any) -> bool:
    ends = (block.terminator for block in function.blocks)
    codes = (end.return_value for end in ends if isinstance(end, ir.Ret))
    return any(code is not RETCODE_OK and code is not RETCODE_NONE for code in codes)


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


def _link(module: Any, libraries: Iterable[Any], linkage: str) -> None:
    """Link in these libraries and all that they call, each once. Ours get this linkage."""
    found = list(dict.fromkeys(libraries))
    for library in found:
        if isinstance(library, LinkOnlyLibrary):
            found += [
                each for each in dict.fromkeys(library._linking_libraries) if each not in found
            ]
    ours = [library for library in found if isinstance(library, LinkOnlyLibrary)]
    # Each link reads all that its target holds by then, so they are gathered in groups.
    for first in range(0, len(ours), _GROUP):
        group = ours[first]._final_module.clone()
        for library in ours[first + 1 : first + _GROUP]:
            group.link_in(library._final_module, preserve=True)
        module.link_in(group)
    # These give only what is wanted by then, so they come last.
    for library in found:
        if not isinstance(library, LinkOnlyLibrary):
            module.link_in(library._get_module_for_linking(), preserve=True)
    for name in (name for library in ours for name in library.defined):
        module.get_function(name).linkage = linkage
        if linkage == "internal":
            # Or the loader would use it for a shared copy of that name, which has other arguments.
            module.get_function(name).name = f"{name}.own"


class _Library(JITCodeLibrary):  # type: ignore[misc]
    is_counted = False
    """Whether its code counts references. Pruning the counts takes all of numba's passes."""

    def _optimize_functions(self, module: Any) -> None:
        for function in module.functions if self.is_counted else ():
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class LinkOnlyLibrary(_Library):
    """Code that is only ever linked into a caller. Until then it is left as it was emitted."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def __init__(self, codegen: Any, name: str, attributes: tuple[str, ...]) -> None:
        super().__init__(codegen, name)
        self.attributes = attributes
        self.defined: list[str] = []
        self.may_raise = False

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and not function.linkage:
                self.defined.append(function.name)
                self.may_raise |= _may_raise(function)
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                for attribute in self.attributes:
                    function.attributes.add(attribute)
        if self.attributes == FOR_VECTORS:
            _separate_precisions(module)
        super().add_ir_module(module)

    def finalize(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that numba compiles in its own way."""
        module = binding.parse_assembly(str(self._codegen._create_empty_module(self.name)))
        _link(module, [self], "linkonce_odr")
        return module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class EntryLibrary(_Library):
    """A kernel that Python calls, with its own copy of all that it calls."""

    def finalize(self) -> None:
        self._codegen._check_llvm_bugs()
        # LLVM may change how an internal function is called, and drops the unused parts of arrays.
        _link(self._final_module, self._linking_libraries, "internal")
        if self.is_counted:
            self._optimize_final_module()
        else:
            passes, builder = self._codegen._module_pass_manager()
            passes.run(self._final_module, builder)
        self._finalize_final_module()
