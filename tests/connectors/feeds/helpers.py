"""Decode records as the service does, and look at what comes of them."""

import math
import re
import tomllib
from pathlib import Path
from typing import NamedTuple

from streamreg_connectors.feeds.settings import MessageSettings
from streamreg_connectors.processing.decode import Decoder
from tests.connectors.service.helpers import records

PAGE = Path(__file__).parents[3] / "docs" / "feeds.md"


class Read(NamedTuple):
    rows: list
    """(key, value, time), with None for NaN and for a time that the message did not state."""
    refusals: dict
    skipped: dict

    @property
    def values(self):
        return {key: value for key, value, _ in self.rows}

    @property
    def reasons(self):
        return {row: refusal.reason for row, refusal in self.refusals.items()}


def read(*messages, key=None, registry=None, longest=512, **options):
    decoder = Decoder(MessageSettings(**options), "topic", longest, lambda _: False, registry)
    decoded, found = decoder.decode(records(messages, key=key)), []
    for rows in decoded.runs:
        for name, values, time, stated in zip(
            rows.keys, rows.values.tolist(), rows.times.tolist(), rows.stated, strict=True
        ):
            values = [None if math.isnan(each) else each for each in values]
            found.append(
                (name, values[0] if len(values) == 1 else values, time if stated else None)
            )
    return Read(found, decoded.refusals, dict(+decoded.skipped))


def snippet(heading):
    """The first block of settings under a heading of the manual's page on feeds."""
    section = PAGE.read_text("utf-8").split(f"# {heading}\n")[1]
    return re.search(r"```(?:toml|yaml)\n(.*?)```", section, re.DOTALL)[1]


def documented(heading):
    return tomllib.loads(snippet(heading))["messages"]
