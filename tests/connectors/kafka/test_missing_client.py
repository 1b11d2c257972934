"""With no confluent-kafka, the error gives a command that works from any package index."""

import sys

import pytest

from streamreg_connectors.processing.errors import SetupError
from streamreg_connectors.processing.settings import load_settings


def test_the_library_to_install_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "confluent_kafka", None)
    with pytest.raises(SetupError, match=r"`confluent` extra: pip install confluent-kafka$"):
        load_settings(None, {"kafka": {"client": "confluent", "properties": {"client.id": "a"}}})
