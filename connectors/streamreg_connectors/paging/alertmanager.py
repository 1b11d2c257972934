"""Pages as alerts of Alertmanager's API.

It notifies nobody of an alert that has ended by its group's next flush. So a page fires for a least
time from when a member of the cluster first took it, however short or late it is.
"""

import json
import re
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from streamreg.live.labels import split_labels
from streamreg_connectors.http_client import Client, Reply
from streamreg_connectors.paging.messages import PageMessage, Seen, key_of
from streamreg_connectors.paging.receiver import REFUSALS, SEVERITY, Receiver
from streamreg_connectors.paging.settings import LABEL_NAME
from streamreg_connectors.paging.words import ENDINGS, as_text, cut, numbers, since, summary
from streamreg_connectors.remote import URL

_NOT_IN_NAME = re.compile(r"\W|^(?=\d)", re.ASCII)
_STRAY_PERCENT = re.compile("%(?![0-9A-Fa-f]{2})")


class Alertmanager(Receiver):
    batch = 256
    holds_pages = True

    def __init__(self, client: Client, min_firing: float) -> None:
        super().__init__(client)
        self._min_firing = min_firing
        self._behind = 1.0
        """The most that its clock can be behind this one, by its last reply."""

    def due(self, message: PageMessage, seen: Mapping[str, Seen]) -> float:
        page = message.page
        if not page.ending:
            return 0.0
        known = seen.get(key_of(page))
        return ((known and known.accepted) or page.starts) + self._min_firing

    def post(self, messages: Sequence[PageMessage], seen: Mapping[str, Seen]) -> Reply:
        now = time.time()
        reply = self._post([_alert(each, self._end(each, seen, now)) for each in messages])
        # At shutdown a resolve goes before it is due. Only an end in the past replaces a later one,
        # so the page was ended above, and here fires again for the rest of its least time.
        early = [_alert(each, due) for each in messages if (due := self.due(each, seen)) > now]
        return self._post(early) if early and reply.status < 300 else reply

    def refuses_everything(self) -> bool:
        return self._post([]).status in REFUSALS

    def _end(self, message: PageMessage, seen: Mapping[str, Seen], now: float) -> float:
        page = message.page
        if page.ending:
            return min(page.ends, now - self._behind)
        if (known := seen.get(key_of(page))) is None:
            return page.ends
        return max(known.ended or page.ends, (known.accepted or now) + self._min_firing)

    def _post(self, alerts: list[dict[str, Any]]) -> Reply:
        body, headers = json.dumps(alerts).encode(), {"Content-Type": "application/json"}
        reply = self.client.request("POST", "/api/v2/alerts", body, headers)
        if date := reply.date:
            self._behind = max(0.0, time.time() - date)
        return reply


def labels_of(message: PageMessage) -> dict[str, str]:
    alert = message.page.alert
    metric, own = split_labels(alert.stream)
    labels = {
        "alertname": "StreamregRegimeShift",
        **SEVERITY,
        **message.labels,
        "alert_id": alert.id,
        "change": alert.change,
        "direction": alert.direction,
        "metric": metric,
        "stream": alert.stream,
        "topic": message.page.source.topic,
    }
    # Those that can keep their names go first.
    for name in sorted(own, key=lambda name: name in labels or not LABEL_NAME.fullmatch(name)):
        valid = _NOT_IN_NAME.sub("_", name)
        while valid in labels:
            valid = f"exported_{valid}"
        labels[valid] = own[name]
    return {name: cut(as_text(value)) for name, value in labels.items() if value}


def _alert(message: PageMessage, ends: float) -> dict[str, Any]:
    page, alert = message.page, message.page.alert
    annotations = {
        "summary": summary(page),
        "id": alert.id,
        "expected": numbers(alert.expected),
        "observed": numbers(alert.observed),
        "since": since(alert),
        "link": page.link,
    }
    if page.ending:
        annotations["resolution"] = ENDINGS[page.ending]
    if page.ended_by:
        annotations["ended_by"] = page.ended_by.id
    fields = {
        "labels": labels_of(message),
        "annotations": annotations,
        "startsAt": _moment(page.starts),
        "endsAt": _moment(max(ends, page.starts)),
    }
    # One that it cannot parse would have the page refused.
    is_valid = URL.fullmatch(page.link) and not _STRAY_PERCENT.search(page.link)
    return fields | {"generatorURL": page.link} if is_valid else fields


def _moment(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
