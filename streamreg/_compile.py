"""The one way to compile a kernel: without the GIL, and cached on disk where that is possible."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from types import ModuleType
from typing import Any, TypeVar, cast, overload

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _source_stamps(module: ModuleType, stamps: dict[str, tuple[float, int]]) -> None:
    """Collect the time and size of `module` and of each streamreg module that it draws on."""
    if module.__name__ in stamps or module.__file__ is None:
        return
    status = os.stat(module.__file__)
    stamps[module.__name__] = (status.st_mtime, status.st_size)
    for value in list(vars(module).values()):
        home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
        if isinstance(home, str) and home.startswith("streamreg."):
            _source_stamps(sys.modules[home], stamps)


def _enable_cache(dispatcher: Any, module: ModuleType) -> None:
    # With no writable directory numba raises, and the kernel is compiled in each process.
    with suppress(RuntimeError, OSError):
        stamps: dict[str, tuple[float, int]] = {}
        _source_stamps(module, stamps)
        dispatcher.enable_caching()
        # numba watches only the kernel's own file, and would go on running an old copy of
        # whatever the kernel calls in other files.
        dispatcher._cache._cache_file._source_stamp = sorted(stamps.items())


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, cache: bool = True, **options: Any) -> Any:
    """Compile a function with numba on first use. `options` go to `numba.njit`.

    Division by zero gives inf or NaN, as in numpy. A kernel that uses constants of another module
    imports that module and not the names, so that the cache sees the dependency.
    """

    def compile_lazily(function: Function) -> Function:
        dispatcher = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
        if cache and not numba.config.DISABLE_JIT:
            _enable_cache(dispatcher, sys.modules[function.__module__])
        return cast(Function, dispatcher)

    return compile_lazily if function is None else compile_lazily(function)
