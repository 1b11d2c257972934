"""The one way to compile a kernel: without the GIL, and cached on disk where that is possible."""

import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast, overload

from streamreg._numba import jit, prefer_prebuilt, stamped

Function = TypeVar("Function", bound=Callable[..., Any])

# Imports are read from the text. The loaded modules would not name a constant's home, and would
# differ with what the process imported first. Python's parser would slow every start.
_IMPORT = re.compile(r"\n(?:from ([\w.]+) )?import (?=(\((?s:.*?)\n\)|.*))")


def _file_of(module: str, packages: tuple[str, ...]) -> str | None:
    """Where a module's source is, if it belongs to one of these packages."""
    package, *rest = module.split(".")
    folders = getattr(sys.modules.get(package), "__path__", ()) if package in packages else ()
    stems = [os.path.join(folder, *rest) for folder in folders]
    paths = [path for stem in stems for path in (f"{stem}.py", os.path.join(stem, "__init__.py"))]
    return next(filter(os.path.isfile, paths), None)


@cache
def _read(path: str, packages: tuple[str, ...], *version: int) -> tuple[bytes, set[str]]:
    """A file's digest, and the files that it imports from. It is read once for each `version`."""
    source = Path(path).read_bytes()
    files = set()
    for module, names in _IMPORT.findall("\n" + source.decode(errors="replace")):
        home = _file_of(module, packages)
        if home and not home.endswith("__init__.py"):
            files.add(home)
        elif module.partition(".")[0] in ("", *packages):
            for name in re.findall(r"[\w.*]+", names):
                files.add(_file_of(f"{module}.{name}".lstrip("."), packages) or home or path)
    return sha256(source).digest(), files


def _sources(function: Callable[..., Any]) -> str:
    """A digest of a function's file, and of what that imports of streamreg and its package."""
    packages = ("streamreg", function.__module__.partition(".")[0])
    digests: dict[str, bytes] = {}
    waiting = {function.__code__.co_filename}
    while waiting:
        path = waiting.pop()
        status = os.stat(path)
        digests[path], imported = _read(path, packages, status.st_mtime_ns, status.st_size)
        waiting |= imported - digests.keys()
    return sha256(b"".join(sorted(digests.values()))).hexdigest()[:16]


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
        compiled, stamp = None, ""
        if cache:
            # With no writable directory numba raises, and the kernel is compiled in each process.
            with suppress(RuntimeError, OSError), stamped(function, stamp := _sources(function)):
                compiled = jit(function, cache=True, **options)
        if compiled is None:
            compiled = jit(function, **options)
        if stamp:
            prefer_prebuilt(compiled, stamp)
        return cast(Function, compiled)

    return compile_lazily if function is None else compile_lazily(function)
