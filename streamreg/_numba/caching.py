"""Keeps a kernel's cached code only while its sources are the same."""

from collections.abc import Iterator
from contextlib import contextmanager
from pkgutil import resolve_name
from threading import Lock
from typing import Any, ClassVar

from numba import config

_USUAL_LOCATORS = "UserProvidedCacheLocator,InTreeCacheLocator,UserWideCacheLocator"
_locating = Lock()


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
def stamped(function: Any, stamp: str, locators: str = "") -> Iterator[None]:
    """If `function` is given a cache in this block, that cache holds only while `stamp` does.

    numba watches only a kernel's own file, and would go on running an old copy of whatever the
    kernel calls in other files. It takes a locator for the whole process or not at all, so ours
    is set only for this moment. It looks where `locators` do, or else where numba would.
    """
    with _locating:
        chosen = config.CACHE_LOCATOR_CLASSES
        StampedLocator.names = locators or chosen or _USUAL_LOCATORS
        StampedLocator.function, StampedLocator.stamp = function, stamp
        config.CACHE_LOCATOR_CLASSES = f"{__name__}.{StampedLocator.__name__}"
        try:
            yield
        finally:
            config.CACHE_LOCATOR_CLASSES = chosen
