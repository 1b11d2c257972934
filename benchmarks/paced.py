"""Sends records to a single broker at a fixed pace, for next to no CPU.

A Python producer at a quarter of a million records a second needs most of a core, which the worker
being timed would then lack. So the records are encoded beforehand.
"""

import socket
import struct
import time
from collections.abc import Iterable, Sequence

from kafka.record.memory_records import MemoryRecordsBuilder

_PRODUCE, _VERSION, _NULL, _NO_ACKNOWLEDGEMENT = 0, 3, -1, 0


def encode(records: Sequence[tuple[bytes, bytes]], partitions: int) -> bytes:
    """The end of a Produce request. The keys and values go to the partitions in turn."""
    body, now = struct.pack(">i", partitions), int(1000 * time.time())
    for partition in range(partitions):
        batch = MemoryRecordsBuilder(magic=2, compression_type=0, batch_size=1 << 20)
        for key, value in records[partition::partitions]:
            assert batch.append(now, key, value)
        batch.close()
        body += struct.pack(">ii", partition, batch.size_in_bytes()) + batch.buffer()
    return body


def send(address: str, topic: str, bodies: Iterable[bytes], start: float, seconds: float) -> None:
    """The first at `start` on the performance counter, and the others `seconds` apart."""
    head = struct.pack(">hhih", _PRODUCE, _VERSION, 0, _NULL)
    head += struct.pack(">hhii", _NULL, _NO_ACKNOWLEDGEMENT, 30_000, 1)
    head += struct.pack(">h", len(topic)) + topic.encode()
    host, port = address.rsplit(":", 1)
    with socket.create_connection((host, int(port))) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for number, body in enumerate(bodies):
            time.sleep(max(start + number * seconds - time.perf_counter(), 0))
            connection.sendall(struct.pack(">i", len(head) + len(body)) + head + body)
        # The broker hangs up once it has read them all.
        connection.shutdown(socket.SHUT_WR)
        connection.recv(1)
