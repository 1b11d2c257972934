"""Ask Prometheus's query API, and tell a wrong query from a large one and from an outage."""

import math
import re
import time
from typing import NamedTuple
from urllib.parse import urlencode

import msgspec

from streamreg_connectors.http_client import Client, LoginError, Reply, TimedOutError
from streamreg_connectors.processing.errors import NotYetError, SetupError
from streamreg_connectors.promql.answers import AnswerSeries, Family, Matrix, QueryAnswer, parse
from streamreg_connectors.promql.settings import PrometheusSettings, Query

MAX_ANSWER_BYTES = 128 << 20
_MAX_WARNINGS = 10
_RANGE = "/api/v1/query_range"
_HEADERS = {"Accept": "application/json", "Accept-Encoding": "gzip"}
_FORM = _HEADERS | {"Content-Type": "application/x-www-form-urlencoded"}
_WHOLE = {"partial_response": "false", "deny_partial_response": "1", "nocache": "1"}
"""Thanos is to fail rather than leave data out. So is VictoriaMetrics, and to skip its cache."""
_POST_REFUSED = (400, 404, 405, 501)
_TOO_MUCH = re.compile(
    r"too many (samples|points|chunks|series)|maximum resolution|exceeds the limit"
    r"|exceeded the (max|aggregated|limit)|(hit|reached) the (max|aggregated)|limit \d+ violated"
    r"|err-mimir-max-|-search\.max(Samples|Points|Unique|Memory|Series)|not enough memory"
    r"|ResourceExhausted",
    re.IGNORECASE,
)
_TOO_SLOW = re.compile(r"timed out|timeout exceeded|deadline exceeded", re.IGNORECASE)
_STORE_IS_AWAY = re.compile(
    r"rpc error|connection refused|No StoreAPIs|query was canceled"
    r"|ChunkDiskMapper closed|block is closing|TSDB not ready"
)
_AMBIGUOUS = re.compile(
    r"duplicate (output )?(time ?)?series|many-to-many matching|multiple matches|same labelset"
)
_QUOTED = re.compile(r'"(?:[^"\\]|\\.)*+"')


class QueryError(SetupError):
    """The server refuses a query, or two series would get one name."""


class TooMuchError(QueryError):
    """A shorter span may be answered."""


class AmbiguousError(QueryError):
    """At some point of the span a join, or dropping the names, meets two series for one."""


class Result(NamedTuple):
    series: list[AnswerSeries]
    warnings: list[str]


class Api:
    """Any thread may use it."""

    def __init__(self, settings: PrometheusSettings) -> None:
        (url,) = settings.urls
        self._client = Client(settings, url, "prometheus", "Prometheus", goes_elsewhere=True)
        self.who = self._client.who
        # The server is to give up when this side does. What the url says goes first.
        extras = _WHOLE | {"timeout": f"{settings.timeout.total_seconds():.3f}"}
        self._extras = {
            name: extras[name] for name in extras if name not in self._client.secrets.parameters
        }
        self._method: str | None = None
        """The one that has been answered."""
        self._hints_victoria = False
        self._is_victoria: bool | None = None
        self._lead = math.inf
        """The server's clock is at least so far ahead of `time.monotonic`."""

    def renewed(self, settings: PrometheusSettings) -> "Api":
        """With other settings or certificates. Until it is answered, it keeps this one's clock."""
        api = Api(settings)
        api._lead = self._lead
        return api

    def close(self) -> None:
        self._client.close()

    def now(self) -> float:
        """The present, never ahead of the server's clock as last seen. It makes no request."""
        return min(time.time(), time.monotonic() + self._lead)

    def check(self, query: Query) -> None:
        """Ask for one point. Raises `QueryError`, `SetupError` or `NotYetError`."""
        self.range(query, query.expression, int(self.now() * 1000) // query.step * query.step, 1)

    def range(self, query: Query, expression: str, start: int, points: int) -> Result:
        """`expression` at so many `points` of the query's grid."""
        end = start + (points - 1) * query.step
        span = {"start": f"{start / 1000:.3f}", "end": f"{end / 1000:.3f}"}
        form = urlencode({"query": expression, **span, "step": f"{query.step}ms", **self._extras})
        sent, (method, reply) = time.monotonic(), self._send(form)
        if not reply.is_whole and reply.status == 200 and reply.body.lstrip().startswith(b"{"):
            raise TooMuchError(
                f"the answer to the query {query.name} is over {MAX_ANSWER_BYTES >> 20} MiB:"
                " select fewer series"
            )
        answer = parse(reply.body, QueryAnswer[Matrix]) if reply.status == 200 else None
        if not (answer and answer.status == "success" and answer.data):
            raise self._fault(query, reply)
        self._method = method
        self._hints_victoria |= "X-Server-Hostname" in reply.headers
        self._set_clock(reply, sent)
        notes = [*(answer.warnings or ()), *(answer.infos or ())][:_MAX_WARNINGS]
        if answer.is_partial:
            if "deny_partial_response" in self._extras:
                raise NotYetError(f"{self.who} gives a partial answer: some of its storage is away")
            notes.append("the answer is partial")
        warnings = [f"the server says: {self._client.secrets.quotable(each)}" for each in notes]
        return Result(answer.data.result or [], warnings)

    def is_victoria(self, query: Query) -> bool:
        """Whether its answers so far show that it is VictoriaMetrics. It may ask, once."""
        if self._hints_victoria and self._is_victoria is None:
            try:
                self.check(query._replace(expression="default_rollup(vector(1)[1m])"))
                self._is_victoria = True
            except QueryError:
                self._is_victoria = False
        return bool(self._is_victoria)

    def about(self, query: Query, expression: str, start: int, points: int) -> list[AnswerSeries]:
        """`range` for an `expression` about the query's samples, which a server may not know.

        A fault of the storage is a 422 too, so a refusal counts only if it comes again while the
        query itself is answered.
        """
        for is_last in (False, True):
            try:
                return self.range(query, expression, start, points).series
            except QueryError as error:
                if isinstance(error, TooMuchError) and points > 2:
                    raise
            if not is_last:
                self.range(query, query.expression, start, points)
        return []

    def types(self, name: str | None) -> dict[str, set[str]]:
        """What the targets call that metric, or every one. Empty if the server does not tell."""
        path = "/api/v1/metadata" + (f"?{urlencode({'metric': name})}" if name else "")
        try:
            reply = self._client.request("GET", path, None, _HEADERS, limit=MAX_ANSWER_BYTES)
        except LoginError:
            return {}  # A proxy may let only queries through.
        if reply.status == 429 or (reply.status >= 500 and reply.status != 501):
            raise NotYetError(
                f"{self.who} gives HTTP {reply.status} for metadata", reply.retry_after
            )
        answer = parse(reply.body, QueryAnswer[dict[str, list[Family]]])
        families = (answer.data if answer else None) or {}
        return {name: {each.type for each in listed} for name, listed in families.items()}

    def _send(self, form: str) -> tuple[str, Reply]:
        """By POST, which has room for any query, unless a proxy lets only GET through."""
        if self._method:
            return self._method, self._request(self._method, form)
        try:
            reply = self._request("POST", form)
            if reply.status not in _POST_REFUSED or parse(reply.body, QueryAnswer[msgspec.Raw]):
                return "POST", reply
        except LoginError:
            pass
        return "GET", self._request("GET", form)

    def _request(self, method: str, form: str) -> Reply:
        request, limit = self._client.request, MAX_ANSWER_BYTES
        try:
            if method == "GET":
                return request(method, f"{_RANGE}?{form}", None, _HEADERS, limit=limit)
            return request(method, _RANGE, form.encode(), _FORM, limit=limit)
        except LoginError as error:
            raise LoginError(f"{error}; a tenant goes in prometheus.headers") from None

    def _fault(self, query: Query, reply: Reply) -> Exception:
        status, answer = reply.status, parse(reply.body, QueryAnswer[msgspec.Raw])
        error = answer.error if answer else ""
        # Only the API's own words are quoted: a proxy's page can repeat the request's headers.
        said = f"(HTTP {status})" + (f": {self._client.secrets.quotable(error)}" if error else "")
        words = _QUOTED.sub("", (error or reply.body[:2000].decode(errors="replace"))[-100_000:])
        refusal = f"{self.who} refuses the query {query.name} {said}"
        if status != 429:
            is_too_much = status >= 400 and _TOO_MUCH.search(words)
            if status == 413 or (is_too_much and status < 500):
                return TooMuchError(refusal)
            if status == 422 and _AMBIGUOUS.search(words):
                return AmbiguousError(refusal)
            if status in (408, 504) or is_too_much or (error and _TOO_SLOW.search(words)):
                return TimedOutError(f"{self.who} gives up on the query {query.name} {said}")
        if status in (414, 431) or (
            error and status in (200, 400, 422) and not _STORE_IS_AWAY.search(words)
        ):
            return QueryError(refusal)
        if error or status == 429 or status >= 500:
            return NotYetError(f"{self.who} cannot answer now {said}", reply.retry_after)
        # Once the address has been right, this is a proxy whose server is away.
        return (NotYetError if self._method else SetupError)(
            f"{self.who} does not answer as its query API {said}: check the path prefix in"
            f" prometheus.url, which is what comes before {_RANGE}, and any login"
        )

    def _set_clock(self, reply: Reply, sent: float) -> None:
        """`Date` is cut to seconds, so the best bound so far is kept while it can be true."""
        if (date := reply.date) is not None:
            least, most = date - time.monotonic(), date + 1 - sent
            self._lead = self._lead if least <= self._lead <= most else least
