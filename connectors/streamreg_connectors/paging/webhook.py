"""Pages as JSON, one to a POST."""

import html
import json
from collections.abc import Mapping, Sequence
from typing import Any

from streamreg.live.alert import Alert
from streamreg_connectors.http_client import Reply
from streamreg_connectors.paging.messages import PageMessage, Seen
from streamreg_connectors.paging.receiver import SEVERITY, Receiver
from streamreg_connectors.paging.words import ENDINGS, as_text, summary
from streamreg_connectors.processing.records import Source, alert_to_json

_UNSEEN = "\N{ZERO WIDTH SPACE}"


class Webhook(Receiver):
    def post(self, messages: Sequence[PageMessage], seen: Mapping[str, Seen]) -> Reply:
        (message,) = messages
        page, words = message.page, summary(message.page)
        if page.ending:
            words = f"Resolved, as {ENDINGS[page.ending]}: {words}"
        body = _fields(page.alert, page.source) | {
            "status": message.status,
            "starts": page.starts,
            "ends": max(page.ends, page.starts),
            "ending": page.ending,
            "ended_by": page.ended_by and _fields(page.ended_by, page.source),
            "page_labels": {k: v for k, v in (SEVERITY | message.labels).items() if v},
            "summary": words,
            "link": page.link,
            "text": f"{_for_chat(words)}\n{page.link}",
            "mrkdwn": False,
        }
        headers = {"Content-Type": "application/json", "Idempotency-Key": message.key}
        text = json.dumps(body, ensure_ascii=False).encode(errors="replace")
        return self.client.request("POST", "", text, headers)


def _fields(alert: Alert, source: Source) -> dict[str, Any]:
    fields: dict[str, Any] = json.loads(alert_to_json(alert, source))
    return fields | {"labels": {name: as_text(each) for name, each in fields["labels"].items()}}


def _for_chat(text: str) -> str:
    """So that a label can neither call a whole channel nor pose as a link."""
    return html.escape(text, quote=False).replace("@", f"@{_UNSEEN}").replace("](", f"]{_UNSEEN}(")
