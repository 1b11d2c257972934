"""Keeping the BLAS libraries to one thread while a fit runs.

numpy and scipy each bring a pool of threads that spin between calls. On the small products of a
fit they fight each other and the refit threads, and make it several times slower. Their number also
changes the rounding of a sum.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock

import scipy.linalg  # noqa: F401  A library must be loaded to be found.
from threadpoolctl import ThreadpoolController

_lock = Lock()
_holders = 0
_limit = ExitStack()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting belongs to the whole process, so the last holder to leave puts it back."""
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(_libraries().limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()
