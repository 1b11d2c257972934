"""What the release left behind in `make_upgrade_fixtures.py`, and what an upgrade must keep to."""

import json
import lzma
from itertools import pairwise

from tests.servers.make_upgrade_fixtures import FOLDER, LEVELS, levels

LEFT = json.loads(lzma.decompress((FOLDER / "service.xz").read_bytes()))
"""By `kafka` or `directory`, and then by `stop` or `kill`."""


def check_changes(alerts):
    """Every change is announced once, and no id stands for two levels."""
    for key, plan in LEVELS.items():
        own = [alert for alert in alerts if alert["stream"] == key]
        starts = [tick - min(plan) for tick in plan][1:]
        found = [alert["change_index"] for alert in own]
        assert len(found) == len(starts), f"{key} changes at {starts}, not at {found}"
        assert all(abs(a - b) <= 1 for a, b in zip(found, starts, strict=True)), (key, found)
        meanings = {0: levels(key)[0]}
        for alert, (left, entered) in zip(own, pairwise(plan.values()), strict=True):
            for regime, level in ((alert["previous"], left), (alert["regime"], entered)):
                assert meanings.setdefault(regime, level) == level, (key, regime, meanings)


def check_names(alerts):
    """Each alert leaves the regime that the last one entered, and a level keeps its id."""
    for key, plan in LEVELS.items():
        own = [alert for alert in alerts if alert["stream"] == key]
        regimes = [0, *(alert["regime"] for alert in own)]
        assert [alert["previous"] for alert in own] == regimes[:-1], key
        assert len(set(regimes)) == len(set(plan.values())), (key, regimes)
