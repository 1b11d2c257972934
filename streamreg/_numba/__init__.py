"""All that streamreg takes from numba beyond its documented interface.

Each piece says why no documented way serves, and has a test in `tests/compiling/`.
`pyproject.toml` admits only the releases of numba and llvmlite that have passed those tests.
None of it touches a function that is not compiled with these options.
"""

from streamreg._numba.caching import stamped
from streamreg._numba.deferring import defer, load_deferred
from streamreg._numba.pipeline import APART, LINK_ONLY, UNCOUNTED, entry, jit
from streamreg._numba.prebuilt import prefer_prebuilt
from streamreg._numba.views import array_at, define_attributes, start_of

__all__ = [
    "APART",
    "LINK_ONLY",
    "UNCOUNTED",
    "array_at",
    "defer",
    "define_attributes",
    "entry",
    "jit",
    "load_deferred",
    "prefer_prebuilt",
    "stamped",
    "start_of",
]
