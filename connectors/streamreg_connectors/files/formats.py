"""Tells a file's format by its content, and opens it as a table."""

import json
import re
from itertools import chain

from streamreg.errors import InputError
from streamreg_connectors.files.delimited import read_delimited
from streamreg_connectors.files.json_series import TIMES_NAME, find_series, is_epoch
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.source import OpenFile
from streamreg_connectors.files.table import Note, Table, listed
from streamreg_connectors.files.text import MAX_LINE_LENGTH, decode, split_lines

_ASIDES = re.compile(r"(?:\s*(?://|#|```).*\n)*\s*")
_JSON = re.compile(r'\{\s*["}]|\[\s*(?:[\[{"\]]|(?:null|NaN|[\d.eE+-]+)\s*(?:,|\] *(?:\n|$)))')
_ANSWER = re.compile(
    r'"(?:resultType|MetricDataResults|Datapoints)"\s*:|"status"\s*:\s*"error"\s*,\s*"errorType"'
)
_TIMES = re.compile(rf'"{TIMES_NAME}"\s*:\s*\[', re.IGNORECASE)


def open_table(source: OpenFile, options: ReadOptions, note: Note) -> Table:
    if source.start.startswith(b"PAR1"):
        from streamreg_connectors.files.parquet import read_parquet

        return read_parquet(source.seekable())
    if source.start.startswith(b"PK\x03\x04"):
        return _open_zip(source, options, note)
    if source.start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or password-protected Excel workbook; save it as xlsx or CSV")

    texts = decode(source.start, source.chunks(), options.encoding, note)
    start = ""
    for text in texts:
        start += text
        if "\n" in _ASIDES.sub("", start, count=1) or len(start) > MAX_LINE_LENGTH:
            break
    texts = chain([start], texts)
    content = _ASIDES.sub("", start, count=1)
    if content[:15].lower().startswith(("<!doctype html", "<html", "<?xml")):
        raise InputError("is a web page or XML, and no table; download or save the data as CSV")
    if not (_JSON.match(content[:200]) or content.strip() in ("{", "[")):
        return read_delimited(split_lines(texts), options, note)

    from streamreg_connectors.files import json_formats

    if _is_document(content, source.name):
        return json_formats.read_json_document(texts, options, note)
    return json_formats.read_json_lines(split_lines(texts), note)


def _is_document(content: str, name: str) -> bool:
    """Whether JSON that starts with `content` is one value, as opposed to one on each line."""
    line, _, rest = content.partition("\n")
    if _ANSWER.search(line[:1000]):
        return True
    if len(line) > MAX_LINE_LENGTH:
        return line.startswith("[") or name.endswith(".json") or bool(_TIMES.search(line))
    try:
        first = json.loads(line)
    except (ValueError, RecursionError):
        return not (line.rstrip().endswith("}") and rest.lstrip().startswith("{"))
    is_page = isinstance(first, list) and all(
        isinstance(row, list) and any(map(is_epoch, row[:1])) for row in first
    )
    if (is_page and first) or any(find_series(first)):
        return True
    if rest.strip():
        return False
    # One line so far. On a pipe more may follow, unless this one is a whole series already.
    lists = [first] if isinstance(first, list) else list(first.values())
    return name.endswith(".json") or any(isinstance(v, list) and len(v) > 16 for v in lists)


def _open_zip(source: OpenFile, options: ReadOptions, note: Note) -> Table:
    import zipfile

    file = source.seekable()
    try:
        archive = zipfile.ZipFile(file)
        names = [name for name in archive.namelist() if not name.endswith("/")]
        if "[Content_Types].xml" in names:
            from streamreg_connectors.files.excel import read_excel

            return read_excel(file, options, note)
        names = [name for name in names if not name.startswith("__MACOSX/")]
        if len(names) != 1 or names[0].lower().endswith(".zip"):
            raise InputError(f"is an archive of {listed(names)}; unpack it and name one file")
        source.descend(archive.open(names[0]), names[0])
    except (zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"is an archive that cannot be opened ({error}); unpack it") from None
    return open_table(source, options, note)
