"""Where a bank keeps the cycles of its streams, and the fits that wait for their swap points."""

from typing import Any

import numpy as np

from streamreg._types import Bytes
from streamreg.live._views import Item, Items
from streamreg.live.refit.workers import Job
from streamreg.live.state.tables import GROWTH, resize


class Cycles:
    """Only streams that have a cycle have a row of `pool`. Their `search` says which."""

    def __init__(self, kind: np.dtype[Any]) -> None:
        self.kind = kind
        self.pool: Bytes = np.zeros((0, kind.itemsize), np.uint8)
        self.jobs: dict[str, Job] = {}
        """By key. A result is None, or an array of one cycle."""
        self._free: list[int] = []

    def of(self, record: Item) -> Item | None:
        """A stream's cycle. The view is good until another stream gets one, or is removed."""
        slot = int(record["search"]["slot"])
        return np.frombuffer(self.pool[slot - 1], self.kind)[0] if slot else None

    def give(self, record: Item, cycle: Item | None = None) -> Item:
        """Give a stream a copy of this cycle, or a blank one."""
        if not record["search"]["slot"]:
            if not self._free:
                used = len(self.pool)
                resize(self, "pool", used + used // GROWTH + 1)
                self._free = list(range(len(self.pool), used, -1))
            record["search"]["slot"] = self._free.pop()
        stored = self.pool[record["search"]["slot"] - 1]
        stored[:] = 0 if cycle is None else self.as_bytes(cycle)
        return stored.view(self.kind)[0]

    def as_bytes(self, cycle: Item) -> Bytes:
        """With zeros between its parts, where a copy by numpy may leave anything."""
        clean = np.zeros(1, self.kind)
        for part in self.kind.names or ():
            clean[part] = cycle[part]
        return clean.view(np.uint8)

    def release(self, record: Item) -> None:
        if record["search"]["slot"]:
            self._free.append(int(record["search"]["slot"]))
            record["search"]["slot"] = 0

    def pack(self, streams: Items) -> Bytes:
        """The cycles in the order of the bank's `streams`, with no free row.

        They stay in that order, and `pool` stays the same array.
        """
        slots = streams["search"]["slot"]
        used, order = slots[slots > 0], np.arange(1, np.count_nonzero(slots) + 1)
        if (used != order).any():
            self.pool[: len(used)] = self.pool[used - 1]
            slots[slots > 0] = order
        self._free = list(range(len(self.pool), len(used), -1))
        return self.pool[: len(used)]

    def shrink(self, streams: Items) -> None:
        """Give back the free rows, if they are the greater part."""
        if len(self._free) > len(self.pool) // 2:
            used = len(self.pack(streams))
            resize(self, "pool", used)
            self._free = []

    def unpack(self, packed: Bytes) -> None:
        """Begin from a copy of what `pack` gave."""
        if packed.shape[1:] != self.pool.shape[1:]:
            raise ValueError("the streams' cycles do not have the size that their settings give")
        self.pool, self._free = packed.copy(), []
