"""State that the release at 347510f left goes on under this one, whose rule may differ."""

import subprocess
from contextlib import ExitStack, closing

import msgspec
import pytest

from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.saved import Saved
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.shard import Shard
from streamreg_connectors.processing.status import Status
from streamreg_connectors.processing.upgrade import (
    SKIPPED_IDS,
    Delivered,
    Deliveries,
    Upgrade,
    is_outdated,
)
from streamreg_connectors.service.directory import StateDirectory
from tests.connectors.service.helpers import as_messages, pipeline, records
from tests.live.streams import stepped
from tests.servers.deployment import EPOCH, encode
from tests.servers.make_upgrade_fixtures import END, KILL, SELDOM, STOP, append, rows
from tests.servers.service import Service
from tests.servers.upgrades import LEFT, check_changes, check_names

SOURCE = Source("input", 0)
STOPPED, KILLED = (LEFT["directory"][ending]["alerts"] for ending in ("stop", "kill"))


@pytest.fixture
def start(tmp_path):
    with ExitStack() as stack:

        def start(stdin=None, **settings):
            service = Service(tmp_path, {"state": SELDOM, **settings}, stdin=stdin)
            stack.callback(service.kill)
            return service

        yield start


def inherit(home, ending):
    (home / "streamreg-state").mkdir()
    for name, content in LEFT["directory"][ending]["files"].items():
        (home / "streamreg-state" / name).write_bytes(bytes.fromhex(content))
    return home / "input.jsonl"


def test_a_directory_after_a_clean_stop(start, tmp_path):
    path = inherit(tmp_path, "stop")
    append(path, 0, END)
    service = start(input=path)
    service.until_metric("records_total", len(rows(STOP, END)))
    assert service.metric("state_resets_total") == 0
    service.stop()
    assert "WARNING" not in service.log
    check_changes(STOPPED + service.printed)
    check_names(STOPPED + service.printed)


def test_a_directory_after_a_kill_and_then_another(start, tmp_path):
    path = inherit(tmp_path, "kill")
    append(path, 0, 870)
    first = start(input=path)
    first.until_metric("records_total", len(rows(KILL, 870)))
    first.kill()
    assert "not all the alerts since its snapshot are known" in first.log
    with closing(StateDirectory(tmp_path / "streamreg-state")) as directory:
        saved = directory.read_snapshot()
    assert not is_outdated(saved)
    assert saved.header.records == len(rows(0, KILL)), "it was saved where the replay ended"

    append(path, 870, END)
    second = start(input=path)
    second.until_metric("records_total", len(rows(870, END)))
    second.stop()
    check_changes(KILLED + first.printed + second.printed)


def test_after_a_kill_a_pipe_reuses_no_id_of_the_input_that_is_lost(start, tmp_path):
    inherit(tmp_path, "kill")
    service = start(subprocess.PIPE)
    lines = [encode(*row) + b"\n" for row in rows(KILL, END) if row[0] == "roaming"]
    service.process.communicate(b"".join(lines))
    assert service.exit_code() == 0
    new = {alert["regime"] for alert in service.printed if alert["kind"] == "new_regime"}
    assert len(new) == 3
    assert not new & {alert["regime"] for alert in KILLED}


def crashed(delivered, complete=True, crash=KILL):
    """The shard that is to replay, had the release delivered these and crashed at that tick."""
    saved = Saved.from_bytes(bytes.fromhex(LEFT["directory"]["kill"]["files"]["snapshot"]))
    position, status = saved.header.offset, Status(ServiceSettings())
    deliveries = Deliveries(msgspec.convert(delivered, list[Delivered]), complete)
    return Shard(SOURCE, status, saved, position, position + len(rows(STOP, crash)), deliveries)


def upgraded(delivered, batch=1000, **circumstances):
    """The alerts from the upgrade on, with a second crash just after its snapshot."""
    with closing(crashed(delivered, **circumstances)) as shard:
        log = records(as_messages(rows(STOP, END)), shard.position)
        for part in log.slices(batch):
            shard.replay(part)
        assert (shard.live, shard.forked) == (True, True)
        late, saved = shard.pending.alerts, Saved.from_bytes(shard.snapshot(""))
    end = saved.header.offset
    with closing(Shard(SOURCE, Status(ServiceSettings()), saved, end, end)) as shard:
        for part in log.slices(batch):
            shard.feed(part)
        return [alert.to_dict() for alert in late + shard.pending.alerts]


def changed(key, change_index, **fields):
    """The delivered alerts, had the release said otherwise of one change."""
    (place,) = (
        place
        for place, alert in enumerate(KILLED)
        if (alert["stream"], alert["change_index"]) == (key, change_index)
    )
    return [*KILLED[:place], KILLED[place] | fields, *KILLED[place + 1 :]]


def at(index):
    return {"index": index, "time": float(EPOCH + index)}


@pytest.mark.parametrize("batch", [1, 37, 10_000])
def test_regimes_take_the_ids_that_were_delivered(batch):
    names = {2: 7, 3: 2}
    delivered = [
        alert | {side: names.get(alert[side], alert[side]) for side in ("previous", "regime")}
        for alert in KILLED
    ]
    alerts = upgraded(delivered, batch=batch)
    check_changes(delivered + alerts)
    check_names(delivered + alerts)
    back, new, back_again = (each["regime"] for each in alerts if each["stream"] == "roaming")
    assert (back, back_again) == (7, 2)
    assert new > 7


@pytest.mark.parametrize("index", [470, 520], ids=["sooner", "later"])
def test_a_change_is_matched_though_it_was_delivered_at_another_row(index):
    delivered = changed("roaming", 470, **at(index))
    alerts = delivered + upgraded(delivered)
    check_changes(alerts)
    check_names(alerts)


@pytest.mark.parametrize(("rows_in", "batch"), [(1, 10_000), (2, 5)])
def test_a_change_that_the_replay_has_yet_to_find_is_not_repeated(rows_in, batch):
    crash = 540 + rows_in
    delivered = changed("roaming", 540, **at(crash - 1))
    delivered = [alert for alert in delivered if alert["time"] < EPOCH + crash]
    alerts = delivered + upgraded(delivered, batch, crash=crash)
    check_changes(alerts)
    check_names(alerts)


def test_a_change_that_may_have_been_delivered_is_not_repeated():
    """Three rows are the fewest that make a regime, so the release may have announced these."""
    delivered = changed("roaming", 540, **at(542))
    delivered = [alert for alert in delivered if alert["time"] < EPOCH + 543]
    alerts = upgraded([], complete=False, crash=543)
    check_changes(delivered + alerts)


@pytest.mark.parametrize(("key", "since"), [("roaming", 540), ("young", 0)])
def test_changes_that_only_the_replay_finds_are_delivered_late(key, since):
    delivered = [each for each in KILLED if each["stream"] != key or each["change_index"] < since]
    alerts = delivered + upgraded(delivered)
    check_changes(alerts)
    check_names(alerts)


@pytest.mark.parametrize("index", [500, KILL - 1, 790])
def test_a_delivered_change_that_this_release_never_finds_is_where_the_next_alert_starts(index):
    crash = max(KILL, index + 1)
    false = {"stream": "steady", "change_index": index - 9, "previous": 1, "regime": 2}
    alerts = upgraded([*KILLED, KILLED[0] | false | at(index)], crash=crash)
    back, new = (each for each in alerts if each["stream"] == "steady")
    assert (back["previous"], back["regime"]) == (2, 0)
    assert new["regime"] > 2


def test_an_alert_from_an_earlier_life_of_a_key_is_not_taken_for_one_of_the_replay():
    earlier = KILLED[0] | {"stream": "steady", "change_index": 490, "index": 500, "time": 5.0}
    check_names(KILLED + upgraded([earlier | {"regime": 2}, *KILLED]))


@pytest.mark.parametrize("known", [0, 3], ids=["none", "the latest"])
def test_ids_skip_when_not_all_the_delivered_alerts_are_known(known):
    """The release may have used its ids in another order, so none of them may come again."""
    alerts = upgraded(KILLED[len(KILLED) - known :], complete=False)
    check_changes(KILLED + alerts)
    for key in ("roaming", "young"):
        assert min(each["regime"] for each in alerts if each["stream"] == key) > 1000


def test_ids_skip_past_those_of_changes_that_were_held_back():
    values = stepped((0, -9, -18, 9), 100).tolist()
    running = pipeline({"direction": "up"})
    assert not running.process(records(values[:300])).alerts
    Upgrade(SOURCE, running, Deliveries())
    (alert,) = running.process(records(values[300:], 300)).alerts
    assert alert.regime == 2 + SKIPPED_IDS + 1


def test_streams_stored_without_a_season_go_on_under_the_default():
    with closing(crashed(KILLED)) as shard:
        assert shard.pipeline.detector.config.season is None
        shard.replay(records(as_messages(rows(STOP, KILL)), shard.position))
        detector = shard.pipeline.detector
        assert (shard.live, detector.config.season, detector.resets) == (True, "auto", {})


def test_a_replay_that_skips_input_repeats_nothing():
    with closing(crashed(KILLED, crash=680)) as shard:
        shard.jump(shard.position + len(rows(STOP, 430)), replaced=False)
        shard.feed(records(as_messages(rows(430, 680)), shard.position))
        assert (shard.live, shard.pending.alerts) == (True, [])
