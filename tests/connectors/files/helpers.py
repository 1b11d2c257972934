"""Reads a whole file, for tests of the reader."""

from types import SimpleNamespace

import numpy as np

from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.order import join
from streamreg_connectors.files.reader import Reader
from streamreg_connectors.files.source import Source


def read_file(path, **options):
    notes = []
    with Source(str(path)) as source:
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
