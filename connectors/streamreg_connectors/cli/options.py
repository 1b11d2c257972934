"""What the shared groups of flags amount to."""

import sys
from typing import Any, Literal, NamedTuple

from typer import BadParameter

Format = Literal["table", "wide", "jsonl", "csv"]


class ModelOptions(NamedTuple):
    transform: str | None
    variance_window: int | None
    arguments: dict[str, Any]
    """Of `streamreg.fit`: only those that the user gave."""


class ServerOptions(NamedTuple):
    url: str | None
    queries: tuple[str, ...]
    since: str | None
    until: str | None
    step: str | None

    def refuse(self, cause: str) -> None:
        """A usage error if any of them was given."""
        flags = ("--prometheus", "--query", "--since", "--until", "--step")
        for flag, value in zip(flags, self, strict=True):
            if value not in (None, ()):
                raise BadParameter(f"{flag} {cause}")


class OutputOptions(NamedTuple):
    asked_format: Format | None
    report: str | None
    quiet: bool

    @property
    def format(self) -> Format:
        return self.asked_format or ("table" if sys.stdout.isatty() else "jsonl")
