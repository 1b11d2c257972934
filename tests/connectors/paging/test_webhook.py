"""What a webhook is sent, and how any receiver's answers are taken."""

import json
import threading
from itertools import chain, repeat

import pytest

from streamreg_connectors.paging import pusher
from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.records import alert_to_json
from tests.connectors.paging.helpers import alert, ended, page, settings, streams, told
from tests.servers.alertmanager import Webhook
from tests.servers.processes import wait_for


def answers(*first):
    statuses = chain(first, repeat(200))
    return lambda body: next(statuses)


def test_a_page_and_its_end(start, hook):
    worker = start(hook, pages={"labels": {"team": "db"}})
    opened, back = page('cpu{job="db"}'), alert('cpu{job="db"}', 200)
    worker.send(opened, ended(opened, by=back))
    worker.until_empty()

    firing, resolved = hook.bodies
    words = 'cpu{job="db"} up 100%, from 100 to 200, since 2023-11-14 22:13:20 UTC'
    link = "http://127.0.0.1:9753/?stream=cpu%7Bjob%3D%22db%22%7D"
    assert firing == json.loads(alert_to_json(opened.alert, opened.source)) | {
        "status": "firing",
        "starts": opened.starts,
        "ends": opened.starts + 3600,
        "ending": None,
        "ended_by": None,
        "page_labels": {"severity": "warning", "team": "db"},
        "summary": words,
        "link": link,
        "text": f"{words}\n{link}",
        "mrkdwn": False,
    }
    assert (resolved["id"], resolved["status"]) == (opened.alert.id, "resolved")
    assert (resolved["ending"], resolved["ended_by"]["id"]) == ("returned", back.id)
    assert resolved["summary"] == f"Resolved, as the stream has returned: {words}"
    assert len({call.headers["Idempotency-Key"] for call in hook.calls}) == 2
    assert worker.metric("sent_total", receiver="webhook", status="resolved") == 1
    assert worker.metric("last_success_timestamp_seconds") >= opened.starts


@pytest.mark.parametrize("moment", [None, 1e300, -1e18])
def test_with_no_date_the_row_is_given(start, hook, moment):
    worker = start(hook)
    worker.send(page(index=1502, change_time=moment))
    worker.until_empty()
    assert hook.bodies[0]["summary"].endswith(", since row 1,500")


def test_hostile_text_stays_text(start, hook):
    worker = start(hook)
    worker.send(page('a{b="<!channel> @here [x](y) & \\ud800"}'), page("line\nbreak\0\udfff"))
    worker.until_empty()
    first, second = hook.bodies
    assert first["labels"] == {"b": "<!channel> @here [x](y) & \\ud800"}
    assert first["text"].startswith('a{b="&lt;!channel&gt; @\u200bhere [x]\u200b(y) &amp; ')
    assert second["summary"].startswith("line\\nbreak\\x00\\udfff up")
    json.dumps(hook.bodies, ensure_ascii=False).encode()


def test_one_id_in_two_topics_is_two_pages(start, hook):
    worker = start(hook)
    worker.send(page(topic="a"), page(topic="b"), page(topic="a"))
    worker.until_empty()
    assert [body["topic"] for body in hook.bodies] == ["a", "b"]


@pytest.mark.parametrize("status", [401, 403, 404, 408, 429, 500, 503])
def test_a_failure_is_tried_again_in_order(start, hook, status, caplog):
    hook.answer, worker = answers(status, status), start(hook)
    worker.send(page("a"), page("b"))
    worker.until_empty()
    assert streams(hook) == ["a", "b"]
    assert len({call.headers["Idempotency-Key"] for call in hook.calls[:3]}) == 1
    assert (worker.metric("failed_attempts_total"), worker.metric("dropped_total")) == (2, 0)
    assert f"HTTP {status}" in caplog.text


@pytest.mark.parametrize("status", [400, 413, 422])
def test_a_refused_page_is_dropped_alone(start, hook, status, caplog):
    hook.answer, worker, bad = answers(200, status), start(hook), page("b")
    worker.send(page("a"), bad, page("c"))
    worker.until_empty()
    assert streams(hook) == ["a", "c"]
    assert worker.metric("dropped_total", reason="refused") == 1
    assert worker.metric("last_drop_timestamp_seconds") >= bad.starts
    assert f"HTTP {status} for {bad.alert.id}" in caplog.text


@pytest.mark.parametrize("header", ["300", "9" * 400, "Fri, 01 Jan 2100 00:00:00 GMT"])
def test_retry_after_outlasts_the_backoff_and_the_drain(start, hook, stack, header):
    hook.answer = answers((429, {"Retry-After": header}))
    clock = stack.enter_context(Webhook(answers(*[503] * 5)))
    worker = start(hook, alertmanager={"url": clock.url})
    worker.send(page())
    worker.until("failed_attempts_total", 1, receiver="webhook")
    worker.until("sent_total", 1, receiver="alertmanager")
    worker.stop()
    assert len(hook.calls) == 1


def test_a_retry_after_that_cannot_be_read_is_passed_over(start, hook):
    headers = "soon", "-1", "²", "Thu, 01 Jan 99999999999999 00:00:00 GMT"
    hook.answer = answers(*((503, {"Retry-After": each}) for each in headers))
    worker = start(hook)
    worker.send(page())
    worker.until_empty()
    assert streams(hook) == ["cpu"]


def test_a_receiver_that_hangs_holds_up_nothing(start, hook, stack, monkeypatch):
    monkeypatch.setattr(pusher, "DRAIN_SECONDS", 0.05)
    entered, freed = threading.Event(), threading.Event()
    hung = stack.enter_context(Webhook(lambda body: entered.set() or (freed.wait() and 200)))
    stack.callback(freed.set)
    worker = start(hook, alertmanager={"url": hung.url, "timeout": "1h"})
    worker.send(page("a"))
    entered.wait()
    worker.send(page("b"))
    wait_for(lambda: streams(hook) == ["a", "b"], "the other receiver")
    worker.stop()
    assert not hung.calls


def test_a_full_queue_drops_the_oldest(start, down):
    worker = start(down, pages={"queue_size": 3})
    worker.send(*map(page, "abcd"))
    worker.send(page("e"))
    assert (worker.metric("waiting"), worker.metric("dropped_total", reason="overflow")) == (3, 2)
    worker.stop()
    worker = start(down, pages={"queue_size": 2})
    assert worker.metric("dropped_total", reason="overflow") == 1
    down.start()
    worker.until_empty()
    assert streams(down) == ["d", "e"]


def test_a_stop_sends_what_waits_on_one_connection(start, hook):
    worker, names = start(hook), [f"s{n}" for n in range(100)]
    worker.send(*map(page, names))
    worker.stop()
    assert streams(hook) == names
    assert len({call.peer for call in hook.calls}) == 1


def test_a_webhook_is_not_reminded(start, hook):
    worker = start(hook)
    worker.status.desk.pager.remind([page("a")])
    for name in "bc":
        worker.send(page(name))
        worker.until_empty()
    assert told(hook) == [("b", "firing"), ("c", "firing")]


def test_a_corrected_address_or_login_gets_what_waited(start, hook, down):
    hook.answer, worker = lambda body: 401, start(down)
    worker.send(page("a"), page("b"))
    worker.reload(webhook={"url": f"{hook.url}/old", "token": "wrong"})
    worker.until("failed_attempts_total", 1, address=f"127.0.0.1:{hook.port}")
    worker.reload(webhook={"url": f"{hook.url}/new", "token": "right"})
    wait_for(lambda: hook.calls[-1].path == "/new", "the new path")
    hook.answer = answers()
    worker.until_empty()
    assert streams(hook) == ["a", "b"]
    assert hook.calls[-1].headers["Authorization"] == "Bearer right"
    assert not worker.metric("dropped_total")


def test_receivers_are_added_and_removed(start, down, tmp_path):
    worker = start()
    assert not worker.status.desk.pager.is_wanted
    worker.reload(pages={"queue_size": 5})
    assert not (tmp_path / "state").exists()
    assert all(line.startswith("#") for line in worker.scrape().splitlines())

    worker.reload(webhook={"url": down.url})
    worker.send(page())
    worker.reload()
    assert not worker.status.desk.pager.is_wanted
    assert worker.metric("dropped_total", reason="removed") == 1
    worker.stop()
    assert not start(down).metric("waiting")


def test_settings_that_cannot_be_used_change_nothing(start, hook, tmp_path):
    worker, authority = start(hook), tmp_path / "ca.pem"
    authority.write_text("no certificate")
    with pytest.raises(SetupError, match=r"webhook\.tls"):
        worker.reload(webhook={"url": "https://127.0.0.1:1", "tls": {"ca_file": authority}})
    worker.send(page())
    worker.until_empty()
    assert streams(hook) == ["cpu"]


@pytest.mark.parametrize("name", ["a.b", "1st", "", "é", "a\n", "stream", "alert_id"])
def test_a_label_that_would_spoil_every_page_is_refused(tmp_path, name):
    with pytest.raises(SetupError, match=r"pages\.labels"):
        settings(tmp_path, pages={"labels": {name: "x"}})
