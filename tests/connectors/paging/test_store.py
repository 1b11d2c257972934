"""Waiting pages through restarts, other workers and a failing disk."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from streamreg_connectors.paging import outbox, slot
from tests.connectors.paging.helpers import ended, page, streams, told
from tests.servers.processes import wait_for

FIXTURE = Path(__file__).parents[2] / "fixtures" / "pages_v1.sql"


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "state" / "pages"


def leave(start, hook, *pages):
    worker = start(hook)
    worker.send(*pages)
    worker.stop()


def run_sql(path, script):
    path.parent.mkdir(parents=True, exist_ok=True)
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def test_a_restart_sends_what_waited_and_nothing_twice(start, hook, down):
    first, second = page("a"), page("b\ud800", before=((1.0, 2.0),) * 2, after=((1.0, 9.0),) * 2)
    leave(start, hook, first)
    leave(start, down, second, ended(first))
    worker = start(hook)
    worker.send(first, second, ended(first), page("c"))
    worker.until_empty()
    assert told(hook) == [("a", "firing"), ("b?", "firing"), ("a", "resolved"), ("c", "firing")]
    assert hook.bodies[1]["observed"] == [1.0, 9.0]


def test_pages_are_on_disk_when_send_returns(start, hook, down, folder, tmp_path):
    worker = start(down)
    worker.send(page())
    shutil.copytree(folder, tmp_path / "at the crash")
    worker.stop()
    shutil.rmtree(folder)
    (tmp_path / "at the crash").rename(folder)
    start(hook).until_empty()
    assert streams(hook) == ["cpu"]


def test_the_first_stored_format(start, hook, folder):
    run_sql(folder / "0.sqlite", FIXTURE.read_text())
    worker = start(hook)
    worker.send(page("delivered"))
    worker.until_empty()
    assert told(hook) == [('cpu{job="db"}', "firing"), ('cpu{job="db"}', "resolved")]
    resolved = hook.bodies[1]
    assert (resolved["starts"], resolved["ends"]) == (1_700_000_003, 1_700_000_060)
    assert (resolved["ended_by"]["index"], resolved["page_labels"]["team"]) == (200, "db")
    assert not worker.metric("store_errors_total")


def test_a_worker_takes_over_the_pages_of_one_that_has_gone(start, down, folder):
    first, second = start(down), start(down)
    moved, both = page("moved"), page("both")
    first.send(moved, both)
    second.send(both, ended(moved))
    assert (first.metric("waiting"), second.metric("waiting")) == (2, 2)
    first.stop()
    second.until("waiting", 3)
    wait_for(lambda: not (folder / "0.sqlite").exists(), "the slot to be cleared")
    second.stop()
    down.start()
    start(down).until_empty()
    assert told(down) == [("moved", "firing"), ("both", "firing"), ("moved", "resolved")]


def test_a_later_format_is_left_alone(start, hook, folder, caplog):
    run_sql(folder / "0.sqlite", "PRAGMA user_version = 2; CREATE TABLE waiting (other)")
    before, worker = (folder / "0.sqlite").read_bytes(), start(hook)
    worker.send(page())
    worker.stop()
    assert streams(hook) == ["cpu"]
    assert (folder / "0.sqlite").read_bytes() == before
    assert "has format version 2" in caplog.text
    assert (worker.metric("store_errors_total"), worker.metric("durable")) == (1, 1)


@pytest.mark.parametrize("damage", ["overwritten", "cut short", "a table", "a row", "not UTF-8"])
def test_a_damaged_store_is_set_aside(start, hook, down, folder, damage, caplog):
    leave(start, down, page("a"), page("b"))
    path, last = folder / "0.sqlite", "WHERE rowid = 2"
    match damage:
        case "overwritten":
            path.write_bytes(b"x" * 9000)
        case "cut short":
            path.write_bytes(path.read_bytes()[:5000])
        case "a table":
            run_sql(path, "DROP TABLE waiting")
        case "a row":
            run_sql(path, f"UPDATE waiting SET message = '{{}}' {last}")
        case _:
            run_sql(path, f"UPDATE waiting SET message = CAST(x'ff' AS TEXT) {last}")
    worker = start(down)
    assert (worker.metric("store_errors_total"), worker.metric("durable")) == (1, 1)
    assert "0.sqlite is damaged" in caplog.text
    assert (folder / "0.damaged").exists()
    worker.send(page("c"))
    worker.stop()
    start(hook).until_empty()
    assert streams(hook) == (["a", "c"] if damage in ("a row", "not UTF-8") else ["c"])


def test_with_no_folder_to_write_in_pages_still_go_out(start, hook, down, tmp_path, caplog):
    (tmp_path / "state").write_text("in the way")
    worker = start(hook)
    worker.send(page("a"))
    worker.until_empty()
    assert (streams(hook), worker.metric("durable")) == (["a"], 0)
    assert [each.levelname for each in caplog.records if "would lose" in each.message] == ["ERROR"]

    worker.reload(webhook={"url": down.url})
    worker.send(page("b"))
    (tmp_path / "state").unlink()
    worker.until("durable", 1)
    worker.stop()
    start(hook).until_empty()
    assert streams(hook) == ["a", "b"]


@pytest.mark.parametrize("fault", ["max_page_count = 1", "query_only = 1"])
def test_a_full_or_read_only_disk_is_caught_up_with(start, hook, down, monkeypatch, fault):
    """SQLite's own limits raise what such a disk would."""
    connect, pragmas = sqlite3.connect, []

    class Limited(sqlite3.Connection):
        def execute(self, statement, *rest):
            for pragma in pragmas if statement == "BEGIN" else ():
                super().execute(f"PRAGMA {pragma}")
            return super().execute(statement, *rest)

    monkeypatch.setattr(slot.sqlite3, "connect", lambda *a, **k: connect(*a, **k, factory=Limited))
    worker, names = start(down), [f"s{n}" for n in range(40)]
    pragmas.append(fault)
    worker.send(*map(page, names))
    worker.until("store_errors_total", 2)
    assert (worker.metric("durable"), worker.metric("waiting")) == (0, 40)
    pragmas.clear()
    worker.until("durable", 1)
    worker.stop()
    start(hook).until_empty()
    assert streams(hook) == names


def test_a_deleted_folder_is_written_again(start, hook, down, folder, tmp_path):
    worker = start(down)
    worker.send(page())
    folder.rename(tmp_path / "deleted")
    wait_for((folder / "0.sqlite").exists, "a new store")
    worker.stop()
    start(hook).until_empty()
    assert streams(hook) == ["cpu"]


def test_the_store_does_not_grow(start, hook, folder, monkeypatch):
    monkeypatch.setattr(outbox, "_LEAST_REMEMBERED", 8)
    worker = start(hook, pages={"queue_size": 2})
    for number in range(20):
        worker.send(page(f"s{number}"))
    worker.stop()
    with closing(sqlite3.connect(folder / "0.sqlite")) as database:
        query = "SELECT (SELECT count(*) FROM waiting), (SELECT count(*) FROM seen)"
        assert database.execute(query).fetchone() == (0, 8)
