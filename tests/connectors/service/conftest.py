from contextlib import ExitStack

import pytest

from tests.servers.service import Service


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:

        def start(stdin=None, patches=(), **settings):
            service = Service(tmp_path, settings, stdin=stdin, patches=patches)
            stack.callback(service.kill)
            return service

        yield start
