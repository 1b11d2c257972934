"""A stand-in for Prometheus's query API, in this process, with faults on request."""

import json
import re
import time
from email.utils import formatdate
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

import numpy as np

from streamreg.live.labels import split_labels
from tests.servers.loopback import LoopbackServer

STALE = -1.2345e300
"""As a sample's value, it marks the series as gone."""
_LOOKBACK = 300_000
_STRING = r'"(?:[^"\\]|\\.)*"'
_MATCHER = rf"(\w+)\s*(=~|!~|!=|=)\s*({_STRING})"
_SELECTOR = rf"([A-Za-z_:][\w:]*)?(?:\{{((?:\s*{_MATCHER}\s*,?)*)\}})?"
_LABELLED = rf'label_replace\((.*), "(\w+)", ({_STRING}), "", ""\)'


def labels_of(key):
    if not isinstance(key, str):
        return dict(key)
    name, labels = split_labels(key)
    return ({"__name__": name} if name else {}) | labels


def milliseconds(times):
    return np.rint(np.asarray(times, float) * 1000).astype(np.int64)


def fault(status, text, kind="execution"):
    """An error as the API words it, for `faults` or `intercept`."""
    return status, {"status": "error", "errorType": kind, "error": text}


class Request(NamedTuple):
    method: str
    path: str
    parameters: dict
    """From the address and from the form."""
    headers: dict


class FakePrometheus(LoopbackServer):
    """It evaluates selectors, their `timestamp`, and the `expressions` that it is told of."""

    def __init__(self, series=None, metadata=None, expressions=None, **options):
        super().__init__(**options)
        self.series = {}
        self.metadata = dict(metadata or {})
        """Types by metric name, such as `counter`."""
        self.expressions = dict(expressions or {})
        """Each gives the series of the selector that it maps to, without their name."""
        self.faults = []
        """Answers to the next range queries, in turn: (status, body[, headers]), or None."""
        self.intercept = None
        """Called with each `Request`. It may answer, as a fault does."""
        self.extras = {}
        """More fields of each answer, such as `warnings`."""
        self.max_samples = 50_000_000
        self.clock = time.time
        """Gives the `Date` of its answers."""
        self.write(series or {})

    def write(self, series):
        """Add series, or samples to them. A sample replaces one of the same time."""
        for key, (times, values) in series.items():
            old_times, old_values = self.series.get(key, (np.zeros(0, np.int64), []))
            times, places = np.unique(np.r_[milliseconds(times), old_times], return_index=True)
            # A new dict, since a request may be going through the old one.
            self.series = self.series | {key: (times, np.r_[values, old_values][places])}

    @property
    def ranges(self):
        """The parameters of each range query so far."""
        return [each.parameters for each in self.requests if each.path.endswith("/query_range")]

    def date(self):
        return formatdate(self.clock(), usegmt=True)

    def respond(self, handler, body):
        parts = urlsplit(handler.path)
        parameters = dict(parse_qsl(parts.query) + parse_qsl(body.decode()))
        request = Request(handler.command, parts.path, parameters, handler.headers)
        self.requests.append(request)
        if answer := self.intercept and self.intercept(request):
            return answer
        if not self.admits(handler):
            return 401, b"Unauthorized"
        if request.path == f"{self.prefix}/api/v1/metadata":
            asked = parameters.get("metric")
            known = {name: kind for name, kind in self.metadata.items() if asked in (None, name)}
            data = {name: [{"type": kind, "help": "", "unit": ""}] for name, kind in known.items()}
            return 200, {"status": "success", "data": data}
        if request.path != f"{self.prefix}/api/v1/query_range":
            return 404, b"404 page not found"
        return (self.faults and self.faults.pop(0)) or self._range(parameters)

    def _range(self, parameters):
        start, end = milliseconds([parameters["start"], parameters["end"]])
        step = int(parameters["step"].removesuffix("ms"))
        if (end - start) // step > 11_000:
            return fault(400, "exceeded maximum resolution of 11,000 points", "bad_data")
        try:
            found = list(self._evaluate(parameters["query"], np.arange(start, end + 1, step)))
        except SyntaxError:
            return fault(400, "1:1: parse error: unexpected character", "bad_data")
        if sum(len(times) for _, times, _ in found) > self.max_samples:
            return fault(422, "query processing would load too many samples into memory")
        result = [{"metric": labels, "values": _pairs(*each)} for labels, *each in found]
        data = {"resultType": "matrix", "result": result}
        return 200, {"status": "success", "data": data} | self.extras

    def _evaluate(self, text, grid):
        if text in self.expressions:
            for labels, times, values, _ in self._select(self.expressions[text], grid):
                yield _nameless(labels), times, values
        elif " unless " in text:
            return  # The question of when an expression only repeats itself: here, never.
        elif len(parts := re.split(r" or (?=label_replace\()", text)) > 1:
            for part in parts:
                yield from self._evaluate(part, grid)
        elif match := re.fullmatch(_LABELLED, text, re.DOTALL):
            for labels, times, values in self._evaluate(match[1], grid):
                yield labels | {match[2]: json.loads(match[3])}, times, values
        elif match := re.fullmatch(r"timestamp\((.*)\)", text, re.DOTALL):
            for labels, times, _, sampled in self._select(match[1], grid):
                yield _nameless(labels), times, sampled / 1000
        else:
            yield from (each[:3] for each in self._select(text, grid))

    def _select(self, text, grid):
        if not (match := re.fullmatch(_SELECTOR, text.strip("() "))) or (
            text.count("(") != text.count(")")
        ):
            raise SyntaxError
        matchers = [("__name__", "=", f'"{match[1]}"')] if match[1] else []
        matchers += re.findall(_MATCHER, match[2] or "")
        for key, (times, values) in self.series.items():
            labels = labels_of(key)
            if len(times) and all(_matches(labels, *each) for each in matchers):
                last = np.searchsorted(times, grid, "right") - 1
                seen = (last >= 0) & (grid - times[last] <= _LOOKBACK) & (values[last] != STALE)
                if seen.any():
                    yield labels, grid[seen], values[last[seen]], times[last[seen]]


def _matches(labels, name, operator, quoted):
    wanted, value = json.loads(quoted), labels.get(name, "")
    found = bool(re.fullmatch(wanted, value, re.DOTALL)) if "~" in operator else wanted == value
    return found != operator.startswith("!")


def _nameless(labels):
    return {name: value for name, value in labels.items() if name != "__name__"}


def _pairs(times, values):
    words = {"nan": "NaN", "inf": "+Inf", "-inf": "-Inf"}
    texts = (words.get(text, text) for text in map(repr, values.tolist()))
    return list(zip((times / 1000).tolist(), texts, strict=True))
