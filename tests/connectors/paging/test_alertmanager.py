"""Pages as a real Alertmanager takes them."""

import json
import time
from datetime import datetime
from email.utils import formatdate
from functools import partial

import pytest

from streamreg.live.labels import join_labels
from tests.connectors.paging.helpers import alert, ended, page
from tests.servers.alertmanager import Alertmanager, Webhook
from tests.servers.processes import wait_for
from tests.servers.service import get, samples

pytestmark = pytest.mark.xdist_group("paging")


@pytest.fixture
def push(start, alertmanager):
    def push(min_firing="0.01s", url=alertmanager.url, **tables):
        return start(alertmanager={"url": url, "min_firing": min_firing}, **tables)

    return push


def notified(alertmanager, page, status="firing"):
    find = partial(alertmanager.hook.alerts, status=status, alert_id=page.alert.id)
    return wait_for(find, f"a {status} notification", pause=0.01)[0]


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def test_what_a_page_says(push, alertmanager):
    stream = 'load{instance="a:1",job="node",severity="own",team="x",topic="t"}'
    opened, back = page(stream, topic="loads"), alert(stream, 200)
    worker = push(pages={"labels": {"severity": "critical", "team": "db"}})
    worker.send(opened)
    firing = notified(alertmanager, opened)
    assert firing["labels"] == {
        "alertname": "StreamregRegimeShift",
        "alert_id": opened.alert.id,
        "stream": stream,
        "metric": "load",
        "topic": "loads",
        "change": "level",
        "direction": "up",
        "severity": "critical",
        "team": "db",
        "instance": "a:1",
        "job": "node",
        "exported_severity": "own",
        "exported_team": "x",
        "exported_topic": "t",
    }
    assert firing["annotations"] == {
        "summary": f"{stream} up 100%, from 100 to 200, since 2023-11-14 22:13:20 UTC",
        "id": opened.alert.id,
        "expected": "100",
        "observed": "200",
        "since": "2023-11-14 22:13:20 UTC",
        "link": opened.link,
    }
    assert firing["generatorURL"] == opened.link
    (held,) = alertmanager.active(stream=stream)
    assert seconds(held["endsAt"]) == pytest.approx(opened.starts + 3600, abs=0.002)

    # The page keeps the labels that it opened with, or this would end another alert.
    worker.stop()
    worker = push(pages={"labels": {"team": "web"}})
    worker.status.desk.pager.remind([opened])
    worker.send(ended(opened, by=back))
    notes = notified(alertmanager, opened, "resolved")["annotations"]
    assert (notes["resolution"], notes["ended_by"]) == ("the stream has returned", back.id)
    assert not alertmanager.active(stream=stream)


def test_no_text_gets_a_page_refused(push, alertmanager):
    texts = ['"a"\\', "a\nb", "{{ .Labels }}", "<script>alert(1)</script>", "a\0b", "é😀"]
    names = {"a.b": "dot", "a_b": "plain", "a-b": "dash", "9": "digit", "é": "accent"}
    names |= {"alertname": "own", "exported_alertname": "taken", "empty": ""}
    pages = [page(join_labels("m", {"text": text})) for text in texts]
    pages += [page(join_labels("m", names)), page('m{text="\\ud800"}'), page("\udfff{")]
    pages += [page(join_labels("m", {"text": "x" * 10**6}))]
    addresses = ["http://a b", "http://host/%zz", "http://[::1]:1", "http://é/", ""]
    pages += [page(f"link {n}", address=each) for n, each in enumerate(addresses)]
    worker = push()
    worker.send(*pages)
    found = [notified(alertmanager, each)["labels"] for each in pages]
    assert not worker.metric("dropped_total")
    assert [each["text"] for each in found[: len(texts)]] == texts
    renamed, surrogate, _, long = found[len(texts) : len(texts) + 4]
    assert {name: value for name, value in renamed.items() if value in names.values()} == {
        "a_b": "plain",
        "exported_a_b": "dash",
        "exported_exported_a_b": "dot",
        "_9": "digit",
        "_": "accent",
        "exported_alertname": "taken",
        "exported_exported_alertname": "own",
    }
    assert (surrogate["text"], long["text"]) == ("\\ud800", "x" * 1023 + "…")


def test_a_late_resolve_does_not_end_a_newer_page(push, alertmanager):
    old, new, worker = page("twice"), page("twice", index=200), push()
    worker.send(old, new, ended(old, "replaced", new.alert))
    worker.until_empty()
    assert [each["labels"]["alert_id"] for each in alertmanager.active(stream="twice")] == [
        new.alert.id
    ]


def test_a_short_or_late_page_still_notifies(push, alertmanager, down):
    """Alertmanager itself drops one that has ended before its `group_wait`."""
    over, expired, brief, stopped = (
        page(f'{name}{{job="patient"}}', age)
        for name, age in [("over", 60), ("expired", 7200), ("brief", 0), ("stopped", 0)]
    )
    worker = push("2s", down.url)
    worker.send(over, ended(over), expired)
    worker.stop()
    worker = push("2s")
    worker.send(brief, stopped)
    worker.until("sent_total", 4, status="firing")
    worker.send(ended(brief))
    other = push("2s")
    other.send(ended(stopped))
    other.stop()
    assert other.metric("sent_total", status="resolved") == 1
    for each in (over, expired, brief, stopped):
        notified(alertmanager, each)
        notified(alertmanager, each, "resolved")


def test_a_held_resolve_holds_up_no_other_page(push, alertmanager):
    first, second, worker = page("held"), page("behind"), push("10m")
    worker.send(first)
    worker.until_empty()
    worker.send(ended(first), second)
    worker.until("sent_total", 2, status="firing")
    assert worker.metric("waiting") == 1
    worker.stop()
    (held,) = alertmanager.active(stream="held")
    assert seconds(held["endsAt"]) == pytest.approx(first.starts + 600, abs=120)


def test_a_cluster_and_reminders(push, alertmanager, stack, tmp_path):
    """A member that comes back is told what is open, and does not page again for what is over."""
    peer = Alertmanager(tmp_path)
    stack.callback(peer.stop)
    over, still, worker = page("was open"), page("is open"), push(url=[alertmanager.url, peer.url])
    worker.send(over, still, ended(over))
    worker.until("sent_total", 3)
    peer.start()
    worker.until_empty()
    assert [each["labels"]["stream"] for each in peer.active()] == ["is open"]

    peer.stop()
    peer.start()
    assert not peer.active()
    wait_for(lambda: worker.status.desk.pager.remind([over, still]) or peer.active(), "a reminder")
    assert [each["labels"]["stream"] for each in peer.active()] == ["is open"]
    assert not alertmanager.active(stream="was open")
    assert worker.metric("sent_total") == 6


def test_a_reminder_does_not_revive_a_page_that_another_worker_opened(push, alertmanager):
    moved, still, worker = page("moved here", age=900), page("reminded"), push("10m")
    worker.send(ended(moved))
    worker.until_empty()
    worker.status.desk.pager.remind([still, moved])
    notified(alertmanager, still)
    assert not alertmanager.active(stream="moved here")


def test_a_late_member_is_never_told_that_an_ended_page_fires(push, alertmanager, down):
    over, worker = page("ended for all"), push(url=[alertmanager.url, down.url])
    worker.send(over, ended(over))
    worker.until("sent_total", 2)
    started = time.time()
    down.start()
    worker.until_empty()
    assert all(seconds(each["endsAt"]) <= started for (each,) in down.bodies)


def test_a_member_that_is_taken_out_passes_nothing_on(start, hook, down):
    worker = start(alertmanager={"url": [down.url, hook.url]})
    worker.send(page())
    worker.until("sent_total", 1)
    worker.stop()
    worker = start(alertmanager={"url": [hook.url]})
    assert (worker.metric("waiting"), worker.metric("dropped_total", reason="removed")) == (0, 1)


def test_a_resolve_is_in_the_past_of_a_slow_clock(push, stack):
    """Alertmanager keeps the later of two ends that are both in its future."""
    slow = stack.enter_context(
        Webhook(lambda body: (200, {"Date": formatdate(time.time() - 90, usegmt=True)}))
    )
    opened, worker = page(age=600), push(url=slow.url)
    worker.send(opened, ended(opened))
    worker.until_empty()
    assert seconds(slow.bodies[-1][0]["endsAt"]) <= time.time() - 90


def test_a_refused_batch_loses_only_the_page_at_fault(push, hook):
    hook.answer = lambda body: 400 if '"s13"' in json.dumps(body) else 413 if body[9:] else 200
    worker, names = push(url=hook.url), [f"s{n}" for n in range(40)]
    worker.send(*map(page, names))
    worker.until_empty()
    names.remove("s13")
    assert [each["labels"]["stream"] for body in hook.bodies for each in body] == names
    assert worker.metric("dropped_total", reason="refused") == 1


def test_a_server_that_refuses_even_no_pages_is_set_up_wrongly(push, hook, alertmanager, caplog):
    hook.answer, worker, opened = lambda body: 400, push(url=hook.url), page("misdirected")
    worker.send(opened)
    worker.until("failed_attempts_total", 2)
    assert "HTTP 400: check alertmanager.url" in caplog.text
    worker.reload(alertmanager={"url": alertmanager.url})
    notified(alertmanager, opened)


def test_a_storm_goes_out_in_batches(push, alertmanager):
    def count(name, **labels):
        found = samples(get(f"{alertmanager.url}/metrics")[1])
        return sum(e.value for e in found if e.name == name and labels.items() <= e.labels.items())

    names = "alertmanager_alerts_received_total", "alertmanager_http_request_duration_seconds_count"
    before, worker = (count(names[0]), count(names[1], method="post")), push()
    worker.send(*(page(f'm{{job="storm",n="{n}"}}') for n in range(2_500)))
    worker.until_empty()
    assert count(names[0]) - before[0] == worker.metric("sent_total") == 2_500
    assert count(names[1], method="post") - before[1] <= 10
