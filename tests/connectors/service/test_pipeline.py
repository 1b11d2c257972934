import json
import random

import pytest

from streamreg import Config, Detector
from streamreg_connectors.feeds.settings import MessageSettings
from streamreg_connectors.processing import pipeline as pipeline_module
from streamreg_connectors.processing.errors import ServiceError
from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.records import Output, Source, alert_to_json
from streamreg_connectors.processing.saved import Saved
from tests.connectors.service.helpers import as_messages, pipeline, records
from tests.live.streams import stepped
from tests.servers.deployment import observations, uninterrupted


def counts_for(times, **settings):
    messages = [{"value": 1, "time": time} for time in times]
    counts = pipeline(**settings).process(records(messages)).counts
    return [counts[name] for name in ("observations", "late", "repeated", "clock_reset")]


def test_late_and_repeated_times_are_dropped_or_kept_and_counted_either_way():
    times = [1, 2, 5, 5, 3, 4, 6]
    assert counts_for(times) == [4, 2, 1, 0]
    assert counts_for(times, out_of_order="keep") == [7, 2, 1, 0]


def test_records_stamped_in_the_same_millisecond_are_not_repeats():
    assert counts_for([None] * 5) == [5, 0, 0, 0]


def test_a_time_far_in_the_future_does_not_silence_a_stream():
    assert counts_for([1, 2, 4e9, 3, 4, 4]) == [5, 0, 1, 1]


def test_a_refused_row_leaves_no_trace():
    messages = [{"value": 1, "time": 1}, {"value": [1, 2], "time": 9}, {"value": 1, "time": 2}]
    output = pipeline().process(records(messages))
    assert [(each.offset, each.refusal.reason) for each in output.dead_letters] == [(1, "refused")]
    assert (output.counts["observations"], output.counts["late"]) == (2, 0)


def test_the_first_streams_to_arrive_are_the_ones_admitted():
    limited = pipeline({"max_streams": 3})
    output = limited.process(records([{"key": key, "value": 1} for key in "abacdbed"]))
    assert limited.keys == {"a", "b", "c"}
    assert [each.offset for each in output.dead_letters] == [4, 6, 7]
    assert {each.refusal.reason for each in output.dead_letters} == {"limit"}


def test_alerts_are_the_detectors():
    rows = [row for tick in range(400) for row in observations(tick, 3)]
    alerts = pipeline().process(records(as_messages(rows))).alerts
    assert alerts
    assert [alert.to_dict() for alert in alerts] == uninterrupted(rows)


def test_an_alert_says_what_changed_and_names_the_fields_of_a_joint_stream():
    values = stepped((0, 0), columns=2)
    values[300:, 1] -= 9
    messages = [{"cpu": a, "net": {"in": b}} for a, b in values.tolist()]
    (alert,) = (
        pipeline(value_fields=["cpu", "net.in"], joint=True).process(records(messages)).alerts
    )
    sent = json.loads(alert_to_json(alert, Source("topic", 0)))
    assert [sent[name] for name in ("version", "change", "direction", "columns")] == [
        1,
        "level",
        "down",
        ["net.in"],
    ]
    assert [*sent["expected"], *sent["observed"]] == pytest.approx([0, 0, 0, -9], abs=1.5)


def test_ignored_keys_take_no_room_and_make_no_dead_letters():
    limited = pipeline({"ignore": "go_*", "max_streams": 1, "max_key_length": 20})
    for start in (0, 4):
        keys = ["go_gc", "cpu", "go_gc", "go_" + "x" * 30]
        output = limited.process(
            records([{"key": x, "value": 1, "time": start} for x in keys], start)
        )
        assert (output.dead_letters, output.counts["repeated"]) == ([], 0)
        assert (output.counts["observations"], output.counts["ignored"]) == (1, 3)
    assert limited.save(8, "").header.keys == limited.detector.keys() == ["cpu"]


def test_one_field_of_several_can_be_ignored_and_its_stored_stream_then_goes():
    running, messages = pipeline(value_fields=["a", "b"]), [{"key": "k", "a": 1, "b": 2}]
    running.process(records(messages))
    resets = running.reconfigure(MessageSettings(value_fields=["a", "b"]), Config(ignore="*/b"))
    assert running.process(records(messages, 1)).counts["ignored"] == 1
    assert (set(resets), running.keys) == ({"k/b"}, {"k/a"})


def test_the_detector_is_given_the_offset_of_each_zoned_time(monkeypatch):
    given, update_many = [], Detector.update_many

    def spy(detector, keys, values, times):
        given.extend(zip(times.times % 86_400, times.offsets, strict=True))
        return update_many(detector, keys, values, times)

    monkeypatch.setattr(Detector, "update_many", spy)
    clocks = ["01:30+01:00", "00:00-00:10", "03:30+02:00", "00:00-03:30", "04:00Z", "05:00"]
    times = [*(f"2024-03-31T{clock}" for clock in clocks), 1711864800]
    restored = Pipeline.restore("topic", pipeline().save(0, ""))
    restored.process(records([{"value": 1, "time": time} for time in times]))
    hours = [(0.5, 1), (1.5, 2), (3.5, -3.5), (4, 0), (5, 0), (6, 0)]  # The second was late.
    assert given == [(3600 * time, 3600 * offset) for time, offset in hours]


def unruly_messages():
    chance, messages = random.Random(0), []
    for tick in range(400):
        for message in as_messages(observations(tick, 4)):
            messages.append(message)
            if chance.random() < 0.2:
                late = message | {"time": message["time"] - chance.randrange(3)}
                passing = message | {"key": f"passing-{chance.randrange(40)}"}
                wide = message | {"value": [1, 2], "time": message["time"] + 0.5}
                messages.append(chance.choice([late, passing, passing, wide, b"{"]))
    return messages


@pytest.mark.parametrize(
    "limits",
    [{}, {"idle_timeout": "20s"}, {"ignore": "passing-1*", "direction": "up", "min_change": 3}],
    ids=["full", "evicting", "choosy"],
)
def test_no_decision_depends_on_batches_or_restores(limits, monkeypatch):
    monkeypatch.setattr(pipeline_module, "PRUNE_RECORDS", 97)
    messages = unruly_messages()

    def run(sizes):
        running, output, start = pipeline({"max_streams": 9} | limits), Output(), 0
        while start < len(messages):
            batch = records(messages[start : start + sizes()], start)
            output.add(running.process(batch))
            start = batch.end
            if start % 5 == 0:
                saved = Saved.from_bytes(running.save(start, "").to_bytes())
                running = Pipeline.restore("topic", saved)
        letters = [(each.offset, each.refusal.reason) for each in output.dead_letters]
        counts = [output.counts[name] for name in ("observations", "late", "repeated")]
        counts += [output.counts["ignored"], output.counts["held_back"]]
        return output.alerts, letters, counts, list(running.keys)

    whole = run(lambda: len(messages))
    assert all(map(len, whole))
    assert {reason for _, reason in whole[1]} == {"limit", "refused", "malformed"}
    assert len(whole[3]) < 20, "the times of evicted streams are forgotten"
    chance = random.Random(1)
    assert run(lambda: 1) == whole
    assert run(lambda: chance.randrange(1, 200)) == whole


def test_other_value_fields_reset_only_their_own_streams():
    running = pipeline(value_fields=["a", "b"])
    running.process(records([{"key": "k", "a": 1, "b": 2}]))
    assert set(running.reconfigure(MessageSettings(value_fields=["a", "c"]), Config())) == {"k/b"}
    assert running.keys == {"k/a"}


def test_a_detector_that_cannot_be_read_is_not_taken_for_damage():
    saved = pipeline().save(0, "")._replace(detector=b"from another release")
    with pytest.raises(ServiceError, match="cannot read the saved state") as caught:
        Pipeline.restore("topic", saved)
    assert caught.type is ServiceError
