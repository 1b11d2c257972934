"""Each query's state: a state directory of its own, under `queries/`."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import msgspec

from streamreg_connectors.processing.errors import DamagedStateError
from streamreg_connectors.promql.settings import Query
from streamreg_connectors.service.directory import Position, StateDirectory

_RETIRED, _COUNTERS = "retired", "counters.json"


class Asked(msgspec.Struct, frozen=True):
    """What a query's streams were read with. As JSON, it is the `log_id` of their offsets."""

    expression: str
    step: int
    metric: str
    quiet_until: int = 0
    """Nothing before this time is told."""

    @classmethod
    def of(cls, query: Query, quiet_until: int) -> "Asked":
        return cls(query.expression, query.step, query.metric, quiet_until)

    @classmethod
    def from_text(cls, log_id: str) -> "Asked":
        return msgspec.json.decode(log_id, type=cls)

    def to_text(self) -> str:
        return msgspec.json.encode(self).decode()

    def query(self, name: str) -> Query:
        return Query(name, self.expression, self.step, self.metric)


class QueryDirectory(StateDirectory):
    @property
    def is_retired(self) -> bool:
        """Whether the service has run without this query since it was saved."""
        return (self.path / _RETIRED).exists()

    def end_retirement(self) -> None:
        (self.path / _RETIRED).unlink(missing_ok=True)

    def read_counters(self) -> dict[str, bool]:
        """Which metrics were taken for counters. The server's metadata goes with its targets."""
        try:
            return msgspec.json.decode(self._read(_COUNTERS) or b"{}", type=dict[str, bool])
        except msgspec.DecodeError:
            raise DamagedStateError(f"{_COUNTERS} is unreadable") from None

    def write_counters(self, counters: Mapping[str, bool]) -> None:
        self._replace(_COUNTERS, msgspec.json.encode(counters))


class QueryDirectories:
    """The caller holds the lock of `root`."""

    def __init__(self, root: Path) -> None:
        self._folder = root / "queries"
        self._folder.mkdir(exist_ok=True)

    def open(self, name: str) -> QueryDirectory:
        return QueryDirectory(self._folder / name)

    def last_asked(self, name: str) -> Query | None:
        """The query as it was when it last was live."""
        with suppress(OSError, msgspec.DecodeError):
            data = (self._folder / name / "position.json").read_bytes()
            return Asked.from_text(msgspec.json.decode(data, type=Position).log_id).query(name)
        return None

    def arrange(self, queries: Mapping[str, Query]) -> None:
        """A query that was only renamed takes its directory along. The others are retired."""
        present = sorted(path.name for path in self._folder.iterdir() if path.is_dir())
        homeless = [query for name, query in queries.items() if name not in present]
        for name in (each for each in present if each not in queries):
            old = self.last_asked(name)
            if heirs := [new for new in homeless if old and new.expression == old.expression]:
                homeless.remove(heirs[0])
                (self._folder / name).rename(self._folder / heirs[0].name)
            else:
                (self._folder / name / _RETIRED).touch()
