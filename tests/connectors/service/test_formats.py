"""Each stored format reads a file of each of its versions, and refuses a newer one.

The detector's own snapshot is an opaque payload here: it has versions and fixtures of its own.
"""

import json
import shutil
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from streamreg_connectors.kafka.chunks import (
    Metadata,
    SnapshotMissingError,
    Upload,
    download,
    key_prefix,
)
from streamreg_connectors.processing.errors import DamagedStateError, ServiceError
from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.saved import Header, Saved
from streamreg_connectors.service.directory import Position, StateDirectory

FIXTURES = Path(__file__).parents[2] / "fixtures/service-v1"
SAVED = Saved(Header(42, "log", "{}", "{}", 40, ["a", "b"], [7.5, None], {"a": 9.0}), b"payload")
PREFIX = key_prefix("group", Source("input", 3))


def stored(messages):
    """Messages as a consumer would give them."""
    return [
        SimpleNamespace(key=each.key, value=each.value, partition=0, offset=offset)
        for offset, each in enumerate(messages)
    ]


def fetch(records, wanted):
    steps = download([[record] for record in records], PREFIX, wanted)
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value


def upload(data, previous=None, prefix=PREFIX):
    going = Upload(data, prefix, Source("state", 0), 0, 4, previous)
    return going.pointer, going.messages(going.pointer.chunks)


def test_version_1_of_the_state_directory(tmp_path):
    shutil.copytree(FIXTURES, tmp_path, dirs_exist_ok=True)
    with closing(StateDirectory(tmp_path)) as directory:
        assert directory.read_snapshot() == SAVED
        assert directory.read_position() == Position(50, "log")


def test_version_1_of_the_state_topic():
    topic = json.loads((FIXTURES / "topic.json").read_text())
    pairs = topic["records"].items()
    records = stored(SimpleNamespace(key=k.encode(), value=bytes.fromhex(v)) for k, v in pairs)
    _, data = fetch(records, Metadata.from_text(topic["metadata"]).snapshot)
    assert Saved.from_bytes(data) == SAVED


def test_newer_versions_are_refused_and_not_taken_for_damage(tmp_path):
    def newer(data):
        return data[:5] + b"\x02" + data[6:]

    pointer, (chunk,) = upload(b"data")
    (tmp_path / "position.json").write_text('{"version": 2}')
    with closing(StateDirectory(tmp_path)) as directory:
        for read in (
            directory.read_position,
            lambda: Saved.from_bytes(newer(SAVED.to_bytes())),
            lambda: Metadata.from_text('{"streamreg": 2}'),
            lambda: fetch(stored([chunk._replace(value=newer(chunk.value))]), pointer),
        ):
            with pytest.raises(ServiceError, match="format version 2") as caught:
                read()
            assert caught.type is ServiceError


def test_any_damage_to_a_snapshot_is_noticed():
    data = SAVED.to_bytes()
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises(ServiceError):
                Saved.from_bytes(damaged)


@pytest.mark.parametrize("text", ["", "[]", "{}", "by another tool"])
def test_a_commit_that_is_not_ours_has_no_pointer(text):
    assert Metadata.from_text(text) is None


def test_snapshots_take_turns_and_an_unfinished_one_does_not_count():
    first, first_chunks = upload(b"the first state")
    second, second_chunks = upload(b"the second state", first)
    _, unfinished = upload(b"the third state", second)
    _, foreign = upload(b"another partition", prefix=key_prefix("group", Source("input", 30)))
    deleted = {each.key for each in second_chunks if each.value is None}
    assert deleted == {each.key for each in first_chunks}
    assert not {each.key for each in second_chunks if each.value} & deleted

    # A transaction that is tried again may write its chunks twice.
    log = stored([*first_chunks, *second_chunks[:2], *second_chunks[1:], *unfinished[:2], *foreign])
    assert fetch(log, first)[1] == b"the first state"
    assert fetch(log, second)[1] == b"the second state"
    found, data = fetch(log, None)
    assert (found.id, found.slot, data) == (second.id, 1, b"the second state")


def test_a_snapshot_with_a_hole_is_damaged_and_one_with_no_chunks_is_missing():
    pointer, chunks = upload(b"a dozen byte")
    with pytest.raises(DamagedStateError, match="chunk 1 of the snapshot's 3 is missing"):
        fetch(stored(chunks[::2]), pointer)
    with pytest.raises(SnapshotMissingError):
        fetch([], pointer)
