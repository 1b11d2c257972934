from contextlib import ExitStack

import pytest

from tests.connectors.queries.timeline import Timeline


@pytest.fixture
def timeline(tmp_path):
    with ExitStack() as stack:
        yield Timeline(tmp_path, stack)
