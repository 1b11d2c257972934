"""Loads the kernels that a container image was built with, on whatever processor runs it.

numba reads only a cache that it can write to, and only code for exactly the processor at hand.
"""

import os
import platform
import sys
from pathlib import Path
from typing import Any, NamedTuple

from numba.core.caching import FunctionCache, InTreeCacheLocator

from streamreg._numba.caching import stamped

FOLDER = Path(sys.prefix, "share", "streamreg", "kernels")
"""What `NUMBA_CACHE_DIR` was when `deploy/precompile.py` compiled them."""


class Target(NamedTuple):
    """`NUMBA_CPU_NAME` and `NUMBA_CPU_FEATURES` at that time, and what a processor must have."""

    name: str
    features: str
    needs: str


_V2 = "cx16 popcnt sahf sse3 sse4.1 sse4.2 ssse3"
_V3 = f"{_V2} avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave"
_V4 = f"{_V3} avx512bw avx512cd avx512dq avx512f avx512vl"
X86_TARGETS = (
    # LLVM gives whole registers to the loops of AMD's processors, which alone have SSE4a.
    Target("x86-64-v4", "-prefer-256-bit", f"{_V4} sse4a"),
    Target("x86-64-v4", "", _V4),
    Target("x86-64-v3", "", _V3),
    Target("x86-64-v2", "", _V2),
)
TARGETS = X86_TARGETS if platform.machine() == "x86_64" else (Target("generic", "", ""),)
"""The fastest first."""


def best_target(features: str, targets: tuple[Target, ...]) -> Target | None:
    """For a processor with these features, as LLVM lists them: `+avx2,-avx512f`."""
    present = {each[1:] for each in features.split(",") if each.startswith("+")}
    return next((each for each in targets if present.issuperset(each.needs.split())), None)


class PrebuiltLocator(InTreeCacheLocator):  # type: ignore[misc]
    def get_cache_path(self) -> str:
        return os.path.join(FOLDER, self.get_suitable_cache_subpath(self._py_file))

    def ensure_cache_path(self) -> None:
        """It is only read."""


class _PrebuiltCache(FunctionCache):  # type: ignore[misc]
    def _index_key(self, signature: Any, codegen: Any) -> Any:
        signature, (triple, _, features), code = super()._index_key(signature, codegen)
        target = best_target(features, TARGETS)
        return target and (signature, (triple, target.name, target.features), code)


class _Layers:
    """A kernel's usual cache, behind the prebuilt one."""

    def __init__(self, usual: Any, function: Any, stamp: str) -> None:
        self._usual, self._function, self._stamp = usual, function, stamp

    def __getattr__(self, name: str) -> Any:
        return getattr(self._usual, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with stamped(self._function, self._stamp, f"{__name__}:{PrebuiltLocator.__name__}"):
            prebuilt = _PrebuiltCache(self._function)
        found = prebuilt.load_overload(signature, context)
        return self._usual.load_overload(signature, context) if found is None else found


def prefer_prebuilt(compiled: Any, stamp: str) -> None:
    """Have a kernel look in `FOLDER` first, if there is one."""
    if os.path.isdir(FOLDER) and hasattr(compiled, "_cache"):
        compiled._cache = _Layers(compiled._cache, compiled.py_func, stamp)
