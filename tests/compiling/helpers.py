from numba.core import event

from streamreg._compile import kernel
from streamreg._numba import UNCOUNTED


def uncached(function):
    """An entry point whose code can be inspected, which cached code cannot."""
    return kernel(cache=False, **UNCOUNTED)(function)


def compiled_during(action):
    with event.install_recorder("numba:compile") as compiles:
        action()
    return [
        each.data["dispatcher"].py_func.__name__ for _, each in compiles.buffer if each.is_start
    ]
