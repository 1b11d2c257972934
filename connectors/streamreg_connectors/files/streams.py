"""A file's rows as the observations of named streams."""

from collections.abc import Iterator

import numpy as np

from streamreg._types import Ints
from streamreg_connectors.files.order import Batch
from streamreg_connectors.files.reader import Reader

# A vector stream of more columns is named after its first few.
_NAMED_COLUMNS = 4


class Streams:
    """Each key's value columns are separate streams, or with `joint` one vector stream."""

    def __init__(self, reader: Reader, joint: bool) -> None:
        self._reader = reader
        self._parts = [_joint_name(reader.names)] if joint else reader.names
        self._joint = joint
        self.names: list[str] = []
        """Of the streams met so far."""

    def columns(self, stream: int) -> list[str]:
        return self._reader.names if self._joint else [self._parts[stream % len(self._parts)]]

    def __iter__(self) -> Iterator[Batch]:
        """Batches of one observation a row, by row and then by column. `keys` are into `names`."""
        width = len(self._parts)
        for batch in self._reader.batches:
            self._name_new_streams()
            count = len(batch.lines)
            keys = np.zeros(count, np.int64) if batch.keys is None else batch.keys
            streams = (keys[:, None] * width + np.arange(width)).ravel()
            values = batch.values.reshape(count * width, -1)
            if width > 1:
                batch = batch._replace(values=batch.values[:, :0])
                batch = batch.take(np.repeat(np.arange(count), width))
            yield batch._replace(values=values, keys=streams)

    def _name_new_streams(self) -> None:
        if not self._reader.keys:
            self.names[:] = self._parts
        for key in self._reader.keys[len(self.names) // len(self._parts) :]:
            self.names += [f"{key}/{part}" for part in self._parts] if self._parts[1:] else [key]


def _joint_name(columns: list[str]) -> str:
    if len(columns) <= _NAMED_COLUMNS:
        return "+".join(columns)
    return "+".join([*columns[: _NAMED_COLUMNS - 1], f"{len(columns) - _NAMED_COLUMNS + 1} more"])


def rows_by_stream(observations: Batch) -> dict[int, Ints]:
    """The positions of each stream's observations."""
    assert observations.keys is not None
    order = np.argsort(observations.keys, kind="stable")
    streams, starts = np.unique(observations.keys[order], return_index=True)
    return dict(zip(streams.tolist(), np.split(order, starts[1:]), strict=True))
