"""Alerts, pages and pushers for tests in one process."""

import time
from hashlib import blake2b

import msgspec
from prometheus_client import CollectorRegistry, generate_latest

from streamreg.live.alert import Alert, Summary
from streamreg_connectors.paging.metrics import PagingCollector
from streamreg_connectors.processing.pages import Page, link_to
from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.settings import load_settings
from streamreg_connectors.processing.status import Status
from tests.servers.processes import wait_for
from tests.servers.service import samples

CHANGED_AT = 1_700_000_000.0
"""2023-11-14 22:13:20 UTC."""


def alert(stream="cpu", index=100, previous=0, regime=1, before=(100, 1), after=(200, 1), **fields):
    """`before` and `after` are each a level and a spread."""
    before, after = (
        Summary(*(each if isinstance(each, tuple) else float(each) for each in side))
        for side in (before, after)
    )
    fields = {"time": CHANGED_AT + 2, "change_time": CHANGED_AT} | fields
    change, name = fields.pop("change", "level"), ascii((stream, index)).encode()
    return Alert(
        id=blake2b(name, digest_size=12).hexdigest(),
        stream=stream,
        kind="new_regime",
        index=index,
        change_index=index - 2,
        previous=previous,
        regime=regime,
        probability=1.0,
        before=before,
        after=after,
        model_version=0,
        change=change,
        **fields,
    )


def page(stream="cpu", age=0.0, topic="input", address="http://127.0.0.1:9753", **fields):
    """One that opened `age` seconds ago, for an hour."""
    starts, words = time.time() - age, " up 100%, from 100 to 200"
    link = link_to(address, stream)
    return Page(Source(topic, 0), alert(stream, **fields), words, starts, starts + 3600, link)


def ended(page, ending="returned", by=None):
    return msgspec.structs.replace(page, ends=time.time(), ending=ending, ended_by=by)


def settings(directory, **tables):
    return load_settings(None, {"state": {"directory": directory}, **tables})


class Worker:
    """A pusher, seen through its metrics."""

    def __init__(self, directory, **tables):
        self.directory, self.status = directory, Status(settings(directory, **tables))
        self._registry = CollectorRegistry()
        self._registry.register(PagingCollector(self.status))

    def send(self, *pages):
        self.status.desk.pager.send(pages)

    def reload(self, **tables):
        self.status.desk.pager.prepare(settings(self.directory, **tables))()

    def stop(self):
        self.status.desk.pager.close()

    def scrape(self):
        return generate_latest(self._registry).decode()

    def metric(self, name, **labels):
        found = (each for each in samples(self.scrape()) if each.name == f"streamreg_pages_{name}")
        return sum(each.value for each in found if labels.items() <= each.labels.items())

    def until(self, name, least, **labels):
        wait_for(lambda: self.metric(name, **labels) >= least, f"{name} at {least}", pause=0.01)

    def until_empty(self):
        wait_for(lambda: not self.metric("waiting"), "empty queues", pause=0.01)


def told(hook):
    return [(body["stream"], body["status"]) for body in hook.bodies]


def streams(hook):
    return [body["stream"] for body in hook.bodies]
