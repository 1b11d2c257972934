"""One worker's waiting pages on disk: an SQLite file, and the lock that says it has an owner."""

import fcntl
import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

from streamreg_connectors.paging.messages import Contents, PageMessage, Seen
from streamreg_connectors.processing.errors import DamagedStateError, check_version

VERSION = 1
SUFFIX = ".sqlite"
_TABLES = {
    "receivers": "name TEXT PRIMARY KEY",
    "waiting": "receiver TEXT, key TEXT, message TEXT, PRIMARY KEY (receiver, key)",
    "seen": "key TEXT PRIMARY KEY, seen TEXT",
}
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class WorkerSlot:
    """Raises `BlockingIOError` if another worker holds it.

    Its methods raise `DamagedStateError`, or for a failing disk `OSError` or `sqlite3.Error`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._connection: sqlite3.Connection | None = None
        # This file is never removed, or two workers could each lock one of that name.
        self._lock = path.with_suffix(".lock").open("ab")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            self._lock.close()
            raise

    def read(self, into: Contents) -> None:
        """What was read before any damage stays in `into`. A later format is a `ServiceError`."""
        with self._connected() as database:
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if not version:
                return
            check_version(str(self.path), version, VERSION)
            for (name,) in database.execute("SELECT name FROM receivers"):
                into.waiting[name] = []
            unreadable = 0
            for name, text in database.execute("SELECT receiver, message FROM waiting"):
                try:
                    message = msgspec.convert(json.loads(text), PageMessage)
                    into.waiting[name].append(message)
                except (KeyError, TypeError, ValueError, msgspec.ValidationError):
                    unreadable += 1
            for key, text in database.execute("SELECT key, seen FROM seen ORDER BY rowid"):
                try:
                    into.seen[key] = msgspec.convert(json.loads(text), Seen)
                except (TypeError, ValueError, msgspec.ValidationError):
                    unreadable += 1
        if unreadable:
            raise DamagedStateError(f"{unreadable} of its rows cannot be read")

    def replace(self, contents: Contents) -> None:
        with self._connected() as database:
            database.execute("PRAGMA journal_mode = WAL")
        with self._transaction(is_urgent=True) as database:
            for table, columns in _TABLES.items():
                database.execute(f"DROP TABLE IF EXISTS {table}")
                database.execute(f"CREATE TABLE {table} ({columns})")
            database.execute(f"PRAGMA user_version = {VERSION}")
            database.executemany("INSERT INTO receivers VALUES (?)", zip(contents.waiting))
            _insert(database, contents)

    def change(
        self, added: Contents, removed: Iterable[tuple[str, str]], forgotten: Iterable[str]
    ) -> None:
        """`removed` are pairs of a receiver and a message's key; `forgotten`, keys of `seen`."""
        # A removal that a power cut undoes only repeats a message.
        with self._transaction(is_urgent=bool(added.waiting)) as database:
            _insert(database, added)
            database.executemany("DELETE FROM waiting WHERE receiver = ? AND key = ?", removed)
            database.executemany("DELETE FROM seen WHERE key = ?", zip(forgotten))

    def set_aside(self) -> None:
        self._disconnect()
        with suppress(FileNotFoundError):
            self.path.replace(self.path.with_suffix(".damaged"))
        self.delete()

    def delete(self) -> None:
        self._disconnect()
        for ending in ("-wal", "-journal", ""):
            Path(f"{self.path}{ending}").unlink(missing_ok=True)

    def close(self) -> None:
        self._disconnect()
        self._lock.close()

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    @contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        try:
            if self._connection is None:
                self._connection = sqlite3.connect(
                    self.path, timeout=0, isolation_level=None, check_same_thread=False
                )
                # A write-ahead log then needs no shared memory, which a network file system lacks.
                self._connection.execute("PRAGMA locking_mode = EXCLUSIVE")
            yield self._connection
        except sqlite3.Error as error:
            self._disconnect()
            # Text that is not UTF-8 gives an error with no code.
            if getattr(error, "sqlite_errorcode", _DAMAGE[0]) & 0xFF in _DAMAGE:
                raise DamagedStateError(ascii(str(error)[:100])) from None
            raise

    @contextmanager
    def _transaction(self, is_urgent: bool) -> Iterator[sqlite3.Connection]:
        with self._connected() as database:
            database.execute(f"PRAGMA synchronous = {'FULL' if is_urgent else 'NORMAL'}")
            database.execute("BEGIN")
            with database:
                yield database


def _insert(database: sqlite3.Connection, contents: Contents) -> None:
    database.executemany(
        "INSERT OR REPLACE INTO waiting VALUES (?, ?, ?)",
        ((name, each.key, _text(each)) for name, some in contents.waiting.items() for each in some),
    )
    database.executemany(
        "INSERT OR REPLACE INTO seen VALUES (?, ?)",
        ((key, _text(each)) for key, each in contents.seen.items()),
    )


def _text(value: PageMessage | Seen) -> str:
    # msgspec's own encoder refuses a lone surrogate.
    return json.dumps(msgspec.to_builtins(value), separators=(",", ":"))
