"""The files that a command reads and writes, and their names in its messages."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from streamreg.errors import InputError, LimitError
from streamreg_connectors.files.source import OpenFile
from streamreg_connectors.files.text import decode

if TYPE_CHECKING:
    from streamreg.models.model import Model

# Far more than any settings, or any model within the detector's limits.
_LARGEST_DOCUMENT = 1 << 28


def display_name(path: str) -> str:
    return "standard input" if path == "-" else os.fsencode(path).decode(errors="replace")


@contextmanager
def naming(path: str) -> Iterator[None]:
    """Put the file's name before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{display_name(path)}: {error}") from None


@contextmanager
def opened(path: str) -> Iterator[OpenFile]:
    if path == "-" and sys.stdin is None:
        raise InputError("standard input is closed; name a file")
    with naming(path), OpenFile(path) as source:
        yield source


def read_text(path: str) -> str:
    """A settings or model file, in whichever encoding an editor saved it."""
    with opened(path) as source:
        if (source.size or 0) > _LARGEST_DOCUMENT:
            raise LimitError(f"is larger than the limit of {_LARGEST_DOCUMENT:,} bytes")
        return "".join(decode(source.start, source.chunks(), None, lambda _: None))


def load_model(path: str) -> "Model":
    from streamreg.models.model import Model

    text = read_text(path)
    with naming(path):
        return Model.from_json(text)


def check_writable(flag: str, path: str | None, inputs: Iterable[str]) -> None:
    """Refuse an output path before the work is done, and never write over the data."""
    if path is None:
        return
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{flag} {path} is a directory; name a file")
    if not target.parent.is_dir():
        raise InputError(f"{flag} {path}: there is no directory {target.parent}")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"{flag} {path}: no permission to write there")
    if target.exists() and any(os.path.exists(name) and target.samefile(name) for name in inputs):
        raise InputError(f"{flag} {path} would overwrite the input; name another file")
