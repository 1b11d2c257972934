"""Reads a whole file, for tests of the reader."""

from types import SimpleNamespace

import numpy as np

from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.order import join
from streamreg_connectors.files.reader import Reader
from streamreg_connectors.files.source import OpenFile


def by_stream(result):
    """The values of a table with one value column and a key, or with no key."""
    if result.keys is None:
        return dict(zip(result.names, result.values.T.tolist(), strict=True))
    streams = {}
    for key, value in zip(result.keys, result.column, strict=True):
        streams.setdefault(key, []).append(value)
    return streams


def read_file(path, **options):
    notes = []
    with OpenFile(str(path)) as source:
        reader = Reader(source, ReadOptions(**options), notes.append)
        rows = join(reader.batches)
    times = rows.times
    if times is not None and times.dtype.kind == "M":
        times = np.datetime_as_string(times, unit="auto")
    return SimpleNamespace(
        names=reader.names,
        keys=None if rows.keys is None else [reader.keys[key] for key in rows.keys],
        values=rows.values,
        column=[None if np.isnan(value) else value for value in rows.values[:, 0].tolist()],
        times=None if times is None else times.tolist(),
        zoned=reader.zoned,
        offsets=None if rows.offsets is None else rows.offsets.tolist(),
        lines=rows.lines.tolist(),
        notes="\n".join(notes),
    )
