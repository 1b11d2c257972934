"""The notice of a compilation, which the commands share with the service."""

from streamreg_connectors.compiling import compile_notice

__all__ = ["compile_notice"]
