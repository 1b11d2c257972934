"""Ask a schema registry over HTTP, and tell an outage from an answer."""

import msgspec

from streamreg_connectors.feeds.points import RefusedError
from streamreg_connectors.feeds.registry_settings import RegistrySettings
from streamreg_connectors.http_client import Client, LoginError
from streamreg_connectors.processing.errors import NotYetError, SetupError

MAX_ANSWER_BYTES = 8 << 20
_ABSENT = {40401, 40402, 40403}
"""The registry's codes for no such subject, version and schema."""
_UNSUPPORTED = {400, 422, 501}
_HEADERS = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}


class Reference(msgspec.Struct, frozen=True):
    name: str
    subject: str
    version: int


class RegistryAnswer(msgspec.Struct, frozen=True, rename={"text": "schema", "kind": "schemaType"}):
    text: str
    kind: str | None = None
    references: list[Reference] | None = None


class _Fault(msgspec.Struct):
    error_code: int


class AbsentError(Exception):
    """The registry says that it has no such thing."""


class UnsupportedError(NotYetError):
    """The registry does not take the request's parameters."""


class Nodes:
    """The nodes of one registry. The one that answered last is asked first."""

    def __init__(self, settings: RegistrySettings) -> None:
        self._nodes = [
            Client(settings, url, "registry", "the schema registry", shows_path=True)
            for url in settings.urls
        ]
        self._first = 0

    def close(self) -> None:
        for node in self._nodes:
            node.close()

    def rotate(self) -> None:
        self._first = (self._first + 1) % len(self._nodes)

    def get(self, path: str) -> RegistryAnswer:
        faults: list[Exception] = []
        first, count = self._first, len(self._nodes)
        for index in (turn % count for turn in range(first, first + count)):
            try:
                answer = self._ask(self._nodes[index], path)
            except (NotYetError, SetupError) as fault:
                faults.append(fault)
            except AbsentError:
                self._first = index
                raise
            else:
                self._first = index
                return answer
        # One node with a wrong set-up does not stop the service while another may come back.
        kinds = set(map(type, faults))
        kind = kinds.pop() if len(kinds) == 1 else NotYetError
        raise kind("; ".join(map(str, faults)))

    def _ask(self, node: Client, path: str) -> RegistryAnswer:
        who = node.who
        try:
            status, _, body, is_whole = node.request(
                "GET", path, headers=_HEADERS, limit=MAX_ANSWER_BYTES
            )
        except LoginError as error:
            raise SetupError(f"{error}, and the right to read schemas") from None
        if not is_whole:
            if status == 200 and body.startswith(b"{") and b'"schema"' in body:
                raise RefusedError(f"the schema is over {MAX_ANSWER_BYTES >> 20} MiB")
            raise NotYetError(f"{who} does not answer as one (too long): check registry.url")
        try:
            if status == 200:
                return msgspec.json.decode(body, type=RegistryAnswer)
            if status == 404 and msgspec.json.decode(body, type=_Fault).error_code in _ABSENT:
                raise AbsentError
        except (msgspec.DecodeError, ValueError, RecursionError):
            pass
        # The body is never quoted: a proxy's error page can repeat the request's headers.
        if status in (200, 404):
            raise NotYetError(f"{who} does not answer as one (HTTP {status}): check registry.url")
        kind = UnsupportedError if status in _UNSUPPORTED else NotYetError
        raise kind(f"{who} answers HTTP {status}")
