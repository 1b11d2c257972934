"""What the shared groups of flags amount to."""

import sys
from typing import Any, Literal, NamedTuple

Format = Literal["table", "wide", "jsonl", "csv"]


class ModelOptions(NamedTuple):
    transform: str | None
    variance_window: int | None
    arguments: dict[str, Any]
    """Of `streamreg.fit`: only those that the user gave."""


class OutputOptions(NamedTuple):
    asked_format: Format | None
    report: str | None
    quiet: bool

    @property
    def format(self) -> Format:
        return self.asked_format or ("table" if sys.stdout.isatty() else "jsonl")
