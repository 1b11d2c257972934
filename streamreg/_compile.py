"""The one way to compile a kernel: without the GIL, and cached on disk where that is possible."""

import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast, overload

from numba import njit

from streamreg._numba import stamped

Function = TypeVar("Function", bound=Callable[..., Any])

_IMPORT = re.compile(rb"\n(?:from|import) ([\w.]+)")


@cache
def _read(path: str, changed: int, size: int) -> tuple[bytes, list[str]]:
    """A file's digest, and the modules that it imports from. A constant does not name its home."""
    source = Path(path).read_bytes()
    return sha256(source).digest(), [name.decode() for name in _IMPORT.findall(b"\n" + source)]


def _sources(home: str) -> list[tuple[str, bytes]]:
    """The digest of a module, and of all that it draws on in streamreg and in its own package."""
    packages = {"streamreg", home.partition(".")[0]}
    digests: dict[str, bytes] = {}
    waiting = [home]
    while waiting:
        name = waiting.pop()
        if name in digests or name.partition(".")[0] not in packages:
            continue
        members = vars(sys.modules[name]) if name in sys.modules else {}
        if path := members.get("__file__"):
            status = os.stat(path)
            digests[name], imported = _read(path, status.st_mtime_ns, status.st_size)
            waiting += imported
            # A package's members depend on what else the process has imported.
            if "__path__" not in members:
                values = list(members.values())
                waiting += [each.__name__ for each in values if isinstance(each, ModuleType)]
    return sorted(digests.items())


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, cache: bool = True, **options: Any) -> Any:
    """Compile a function with numba on first use. `options` go to `numba.njit`.

    Division by zero gives inf or NaN, as in numpy. The cached code holds until the kernel's
    module changes, or one that it imports.
    """
    options = {"nogil": True, "error_model": "numpy", **options}

    def compile_lazily(function: Function) -> Function:
        if cache:
            # With no writable directory numba raises, and the kernel is compiled in each process.
            with suppress(RuntimeError, OSError), stamped(function, _sources(function.__module__)):
                return cast(Function, njit(cache=True, **options)(function))
        return cast(Function, njit(**options)(function))

    return compile_lazily if function is None else compile_lazily(function)
