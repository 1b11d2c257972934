"""The schemas of a registry: fetched once, with their references, and kept."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import quote

from streamreg_connectors.feeds.points import RefusedError
from streamreg_connectors.feeds.registry_http import (
    AbsentError,
    Nodes,
    Reference,
    RegistryAnswer,
    UnsupportedError,
)
from streamreg_connectors.feeds.registry_settings import RegistrySettings
from streamreg_connectors.processing.errors import NotYetError, SetupError

WAIT_SECONDS = 2.0
"""How long a caller is kept. The fetch goes on behind it, and a later call takes the result."""
LAG_SECONDS = 0.5
"""How far a follower may be behind the node that a producer registered with."""
REMEMBER_SECONDS = 30.0
"""How long a refusal stands, and the period in which unknown ids are counted."""
MAX_PAUSES = 4
FLOOD = 20
MAX_REFUSALS = 10_000
MAX_REFERENCES = 200
MAX_REFERENCE_DEPTH = 32
MAX_CHARACTERS = 16 << 20
"""The most in the texts of all the schemas that are kept."""
_MAX_FETCHES = 8
_FAULTS = (NotYetError, SetupError)
_ADVICE = (
    "check that the producer uses this registry, and puts the id in the record, not in a header"
)
_NEAR = 1000
_LARGE = 1 << 24
"""Registries count up from 1 or from 100,001, while nearly all random ids are above this."""

Reader = Callable[[bytes], object]
"""Reads a whole framed record."""


class RegisteredSchema(NamedTuple):
    kind: str
    text: str
    references: dict[str, str]
    """By name, the text of each schema that it needs, directly or not."""


class RegistryClient:
    """It opens no connection until a schema is needed. Threads may share it."""

    def __init__(self, settings: RegistrySettings) -> None:
        self._nodes = Nodes(settings)
        self._cache_size = settings.cache_size
        self._lock = threading.Lock()
        self._readers: dict[int, Reader] = {}
        self._sizes: dict[int, int] = {}
        self._refusals: dict[int, tuple[float, str]] = {}
        self._fetches: dict[int, Future[Reader]] = {}
        # When ids were found absent. Those near a known id are counted apart, so that garbage
        # does not use up the patience that a new schema needs.
        self._misses = {near: deque[float](maxlen=FLOOD) for near in (False, True)}
        self._slow_at = -REMEMBER_SECONDS
        self._closed = threading.Event()

    def close(self) -> None:
        self._closed.set()
        self._nodes.close()

    def reader(self, schema_id: int, build: Callable[[RegisteredSchema], Reader]) -> Reader:
        """What `build` makes of that schema. It runs once, in a thread with an empty stack."""
        if reader := self._readers.get(schema_id):
            return reader
        with self._lock:
            if reader := self._readers.get(schema_id):
                return reader
            fetch = self._fetches.get(schema_id)
            # Only a fault is left for a caller to take. The caches say how long the rest stands.
            if not fetch or (fetch.done() and not isinstance(fetch.exception(), _FAULTS)):
                fetch = self._start(schema_id, build)
        if not wait([fetch], WAIT_SECONDS).done:
            self._slow_at = time.monotonic()
            raise NotYetError(f"the schema registry has not yet given schema {schema_id}")
        with self._lock:
            if self._fetches.get(schema_id) is fetch:
                del self._fetches[schema_id]
        return fetch.result()

    def _start(self, schema_id: int, build: Callable[[RegisteredSchema], Reader]) -> Future[Reader]:
        if schema_id in self._refusals:
            since, detail = self._refusals[schema_id]
            # A batch that is retried must get past its bad ids before the first is forgotten.
            if time.monotonic() < max(since, self._slow_at) + REMEMBER_SECONDS:
                raise RefusedError(detail)
            del self._refusals[schema_id]
        if schema_id >= 1 << 31:
            raise RefusedError(f"{schema_id} is too large for a schema id: {_ADVICE}")
        near = any(abs(schema_id - known) <= _NEAR for known in self._readers)
        since = time.monotonic() - REMEMBER_SECONDS
        misses = sum(moment > since for moment in self._misses[near])
        if misses >= FLOOD and schema_id >= _LARGE and not near:
            raise RefusedError(
                f"schema {schema_id} was not looked up: many ids are unknown to the registry,"
                f" and this one is far from those that it knows: {_ADVICE}"
            )
        self._fetches = {key: each for key, each in self._fetches.items() if not each.done()}
        if self._closed.is_set() or len(self._fetches) >= _MAX_FETCHES:
            raise NotYetError(f"the schema registry cannot be asked for schema {schema_id} now")
        fetch: Future[Reader] = Future()

        def run() -> None:
            try:
                fetch.set_result(self._load(schema_id, build, near, misses < MAX_PAUSES))
            except Exception as error:
                fetch.set_exception(error)

        threading.Thread(target=run, name="streamreg-registry", daemon=True).start()
        self._fetches[schema_id] = fetch
        return fetch

    def _load(
        self, schema_id: int, build: Callable[[RegisteredSchema], Reader], near: bool, patient: bool
    ) -> Reader:
        try:
            schema = self._schema(schema_id, patient)
            reader = build(schema)
        except _FAULTS:
            raise
        except AbsentError:
            with self._lock:
                self._misses[near].append(time.monotonic())
            detail = f"the registry has no schema {schema_id}: {_ADVICE}"
        except Exception as error:
            # The libraries raise errors of many kinds for a wrong schema.
            cause = error if isinstance(error, RefusedError) else f"{type(error).__name__}: {error}"
            detail = f"schema {schema_id} cannot be used: {cause}"[:400]
        else:
            self._keep(schema_id, reader, sum(map(len, [schema.text, *schema.references.values()])))
            return reader
        with self._lock:
            self._refusals[schema_id] = time.monotonic(), detail
            if len(self._refusals) > MAX_REFUSALS:
                del self._refusals[next(iter(self._refusals))]
        raise RefusedError(detail)

    def _keep(self, schema_id: int, reader: Reader, size: int) -> None:
        """The oldest goes first, so that a hit needs neither a lock nor a write."""
        with self._lock:
            while self._sizes and (
                len(self._sizes) >= self._cache_size
                or sum(self._sizes.values()) + size > MAX_CHARACTERS
            ):
                oldest = next(iter(self._sizes))
                del self._readers[oldest], self._sizes[oldest]
            self._readers[schema_id], self._sizes[schema_id] = reader, size

    def _schema(self, schema_id: int, patient: bool) -> RegisteredSchema:
        root = self._get(f"/schemas/ids/{schema_id}", patient)
        kind = root.kind or "AVRO"
        texts: dict[str, str] = {}
        done: dict[tuple[str, int], str] = {}

        def gather(references: list[Reference] | None, above: list[tuple[str, int]]) -> None:
            for reference in references or ():
                place = subject, version = reference.subject, reference.version
                if place in above:
                    raise RefusedError(f"its references to {subject!r} form a cycle")
                if len(above) >= MAX_REFERENCE_DEPTH:
                    raise RefusedError(f"its references go over {MAX_REFERENCE_DEPTH} deep")
                if place not in done:
                    if len(done) >= MAX_REFERENCES:
                        raise RefusedError(f"it has over {MAX_REFERENCES} references")
                    path = f"/subjects/{quote(subject, safe='')}/versions/{version}?deleted=true"
                    try:
                        answer = self._get(path, patient=True)
                    except AbsentError:
                        detail = f"the registry lacks its reference {subject!r}, version {version}"
                        raise RefusedError(detail) from None
                    done[place] = answer.text
                    if len(root.text) + sum(map(len, done.values())) > MAX_CHARACTERS:
                        raise RefusedError(
                            f"with its references it is over {MAX_CHARACTERS:,} long"
                        )
                    gather(answer.references, [*above, place])
                texts.setdefault(reference.name, done[place])

        if kind != "JSON":
            gather(root.references, [])
        return RegisteredSchema(kind, root.text, texts)

    def _get(self, path: str, patient: bool) -> RegistryAnswer:
        try:
            answer = self._nodes.get(path)
        except AbsentError:
            if not patient:
                raise
            self._closed.wait(LAG_SECONDS)
            self._nodes.rotate()
            answer = self._nodes.get(path)
        # Asked apart, since some registries fail on this format for the other kinds of schema.
        if answer.kind == "PROTOBUF":
            with suppress(UnsupportedError, AbsentError):
                return self._nodes.get(f"{path}{'&' if '?' in path else '?'}format=serialized")
        return answer
