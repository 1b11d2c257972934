"""Bytes to lines, whatever the encoding and the line endings."""

import codecs
import io
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from streamreg.errors import InputError, LimitError
from streamreg_connectors.files.table import Note

# Room for the widest vector that the detector takes, many times over.
MAX_LINE_LENGTH = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGE = "cp1252"


class Lines(NamedTuple):
    """Whole lines without their endings, and the number of the first."""

    text: list[str]
    first: int


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = start[0:512:2], start[1:512:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and 0 not in odd:
        return "utf-16-be"
    return None


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    try:
        "".encode(encoding)
        return codecs.getincrementaldecoder(encoding)()
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is unknown; try cp1250 or utf-16") from None


def decode(
    start: bytes, chunks: Iterable[bytes], encoding: str | None, note: Note
) -> Iterator[str]:
    """The text of `chunks`, which begin with `start`, with every line ending as a line feed."""
    encoding = encoding or _marked_encoding(start)
    may_be_code_page = encoding is None
    encoding = encoding or "utf-8"
    decoder = _decoder(encoding)
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    line = 1
    for chunk in chain(chunks, [b""]):
        while True:
            try:
                text = decoder.decode(chunk, final=not chunk)
                break
            except UnicodeDecodeError as error:
                where = line + bytes(error.object).count(b"\n", 0, error.start)
                _refuse_binary("\0" if encoding == "utf-8" and 0 in chunk else "", where)
                if not (may_be_code_page and _is_code_page(bytes(error.object))):
                    raise InputError(
                        f"line {where:,} is not valid {encoding}; name the encoding with --encoding"
                    ) from None
                note(f"line {where:,} is not UTF-8: read as Windows-1252 (--encoding changes this)")
                chunk, encoding, may_be_code_page = bytes(error.object), _CODE_PAGE, False
                decoder = _decoder(encoding)
            except UnicodeError as error:
                raise InputError(f"is not {encoding} ({error}); check --encoding") from None
        may_be_code_page = may_be_code_page and text.isascii()
        text = newlines.decode(text.lstrip("\ufeff") if line == 1 else text, final=not chunk)
        _refuse_binary(text, line)
        line += text.count("\n")
        yield text


def _is_code_page(chunk: bytes) -> bool:
    """As opposed to UTF-8 with a stray byte. A code page makes valid UTF-8 only by accident."""
    text = chunk.decode("utf-8", "replace")
    invalid = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - invalid < invalid


def _refuse_binary(text: str, line: int) -> None:
    if "\0" in text:
        line += text.count("\n", 0, text.index("\0"))
        raise InputError(
            f"line {line:,} holds binary data; the formats read are CSV, TSV, JSON, JSON Lines, "
            "Parquet and xlsx, plain or compressed with gzip, bzip2, xz or zip"
        )


def split_lines(texts: Iterable[str]) -> Iterator[Lines]:
    """The whole lines of each piece of text, as soon as it arrives."""
    rest, first = "", 1
    for text in texts:
        lines = (rest + text).split("\n")
        if max(map(len, lines)) > MAX_LINE_LENGTH:
            row = next(row for row, line in enumerate(lines) if len(line) > MAX_LINE_LENGTH)
            raise LimitError(
                f"line {first + row:,} is longer than the limit of {MAX_LINE_LENGTH:,} "
                "characters; put one row on each line"
            )
        rest = lines.pop()
        if lines:
            yield Lines(lines, first)
            first += len(lines)
    # DOS programs end a file with Ctrl-Z.
    if rest := rest.rstrip("\x1a"):
        yield Lines([rest], first)


# Enough rows to tell what the columns hold, and too few for an alert to be kept waiting.
_OPENING_ROWS = 10
_OPENING_LINES = 1000


def opening(chunks: Iterator[Lines]) -> Lines:
    """Take the first chunk, and from a slow pipe as many more as it takes to see a few rows."""
    text: list[str] = []
    for chunk in chunks:
        text += chunk.text
        if len(text) >= _OPENING_LINES:
            break
        if sum(any(map(str.isdecimal, line)) for line in text) >= _OPENING_ROWS:
            break
    return Lines(text, 1)
