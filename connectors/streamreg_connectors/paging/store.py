"""The folder of waiting pages, which workers may share. No fault of the disk gets past here."""

import itertools
import logging
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from streamreg_connectors.paging.messages import Contents
from streamreg_connectors.paging.slot import SUFFIX, WorkerSlot
from streamreg_connectors.processing.errors import DamagedStateError, ServiceError
from streamreg_connectors.processing.status import Status

log = logging.getLogger(__name__)


class Store:
    """A copy of what is in memory. After a fault it is written anew, whole."""

    def __init__(self, status: Status) -> None:
        self._status, self._folder = status, status.settings.state.directory / "pages"
        self._own: WorkerSlot | None = None
        self._adopted: list[WorkerSlot] = []
        """Their contents are in memory, and they are deleted once those are in `_own`."""
        self._too_new: set[Path] = set()
        self.is_current = False
        self.is_failing = False
        self.errors = 0

    def gather(self) -> list[Contents]:
        """Take a slot, if none is held yet. Gives what is in it, and in those with no owner."""
        found: list[Contents] = []
        with self._guarded():
            if self._own and not self._own.path.with_suffix(".lock").exists():
                self.close()  # The folder has been deleted.
            self._folder.mkdir(parents=True, exist_ok=True)
            paths = (self._folder / f"{number}{SUFFIX}" for number in itertools.count())
            while self._own is None:
                self._own = self._open(next(paths), found)
            for path in sorted(self._folder.glob(f"*{SUFFIX}")):
                try:
                    self._adopted += filter(None, [self._open(path, found)])
                except (OSError, sqlite3.Error) as error:
                    self._complain("unread", f"cannot read the pages in {path} ({_cause(error)})")
        return found

    def _open(self, path: Path, found: list[Contents]) -> WorkerSlot | None:
        if path in self._too_new:
            return None
        try:
            slot, contents = WorkerSlot(path), Contents()
        except BlockingIOError:
            return None
        try:
            try:
                slot.read(contents)
            except DamagedStateError as error:
                self._set_aside(slot, error, "some of its pages may be lost")
        except ServiceError as error:
            slot.close()
            self._too_new.add(path)
            self._complain(str(path), f"{error}. Its pages are left where they are")
            return None
        except BaseException:
            slot.close()
            raise
        found.append(contents)
        return slot

    def replace(self, contents: Contents) -> None:
        if self._own is None:
            return
        with self._guarded():
            try:
                self._own.replace(contents)
            except DamagedStateError as error:
                self._set_aside(self._own, error, "it is written anew")
                self._own.replace(contents)
            while self._adopted:
                self._adopted[-1].delete()
                self._adopted.pop().close()
            if self.is_failing:
                log.info("waiting pages are kept in %s again", self._folder)
            self.is_current, self.is_failing = True, False

    def change(
        self, added: Contents, removed: Iterable[tuple[str, str]], forgotten: Iterable[str] = ()
    ) -> None:
        if self._own and self.is_current:
            with self._guarded():
                self._own.change(added, removed, forgotten)

    def close(self) -> None:
        for slot in filter(None, [self._own, *self._adopted]):
            with suppress(sqlite3.Error):
                slot.close()
        self._own, self._adopted, self.is_current = None, [], False

    def _set_aside(self, slot: WorkerSlot, error: DamagedStateError, outcome: str) -> None:
        slot.set_aside()
        problem = f"{slot.path} is damaged ({error}): {outcome}. It is kept as .damaged"
        self._complain(str(slot.path), problem)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error, DamagedStateError) as error:
            self.is_current, self.is_failing = False, True
            self._complain(
                "unwritten",
                f"cannot keep waiting pages in {self._folder} ({_cause(error)}): they are still"
                " sent, but a restart would lose them; see state.directory",
            )

    def _complain(self, subject: str, problem: str) -> None:
        self.errors += 1
        self._status.warn(f"pages {subject}", "%s", problem, level=logging.ERROR)


def _cause(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
