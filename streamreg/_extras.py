"""Libraries that only some uses need."""

from importlib import import_module
from typing import Any


def optional(module: str) -> Any:
    """Import a module that only an extra installs, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"this needs {package}: pip install {package}", name=package) from error
