from contextlib import ExitStack

import pytest

from streamreg_connectors.paging import pusher, sender
from tests.connectors.paging.helpers import Worker
from tests.servers.alertmanager import Alertmanager, Webhook


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def hook(stack):
    return stack.enter_context(Webhook())


@pytest.fixture
def down(stack):
    """A webhook that has yet to be started."""
    hook = Webhook()
    stack.callback(hook.stop)
    return hook


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts workers that share a state directory, and that pause only briefly."""
    monkeypatch.setattr(sender, "FIRST_PAUSE", 0.005)
    monkeypatch.setattr(sender, "LONGEST_PAUSE", 0.02)
    monkeypatch.setattr(pusher, "TEND_SECONDS", 0.02)
    with ExitStack() as running:

        def start(hook=None, **tables):
            tables |= {"webhook": {"url": hook.url}} if hook else {}
            worker = Worker(tmp_path / "state", **tables)
            running.enter_context(pusher.pushing(worker.status))
            return worker

        yield start


@pytest.fixture(scope="module")
def alertmanager(tmp_path_factory):
    routes = [
        {"receiver": "db", "matchers": ['job="db"', 'instance="db-1:9100"']},
        {"receiver": "patient", "matchers": ['job="patient"'], "group_wait": "500ms"},
        {"receiver": "storm", "matchers": ['job="storm"'], "group_by": ["job"], "group_wait": "1h"},
    ]
    with Alertmanager(tmp_path_factory.mktemp("alertmanager"), routes) as running:
        yield running
