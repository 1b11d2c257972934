"""Wrong clocks, messages that are sent again, and events that share a time."""

import numpy as np
import pytest
from msgspec.structs import replace

from streamreg import Config
from streamreg_connectors.feeds.settings import MessageSettings
from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.saved import Saved
from tests.connectors.service.helpers import pipeline, records

T, HOUR = 1_798_000_000, 3600
NAMES = ("observations", "late", "repeated", "clock_reset")


def counts(messages, **settings):
    """The same whether they come in one batch, or singly with a restore after each."""
    whole = pipeline(**settings).process(records(messages)).counts
    running, singly = pipeline(**settings), np.zeros(len(NAMES))
    for offset, message in enumerate(messages):
        found = running.process(records([message], offset)).counts
        singly += [found[name] for name in NAMES]
        running = Pipeline.restore("topic", Saved.from_bytes(running.save(0, "").to_bytes()))
    assert singly.tolist() == [whole[name] for name in NAMES]
    return singly.tolist()


def at(times):
    return [{"value": 1, "time": T + time} for time in times]


@pytest.mark.parametrize("ahead", [300, HOUR, 23 * HOUR])
@pytest.mark.parametrize(("first", "wrong"), [(0, 1), (0, 5), (1, 1), (10, 1), (10, 8)])
def test_a_stream_goes_on_two_rows_after_its_clock_was_ahead(ahead, first, wrong):
    times = 10.0 * np.arange(30)
    times[first : first + wrong] += ahead
    assert counts(at(times)) == [28, 2, 0, 1]


def test_a_second_leap_is_mended_too_and_so_is_one_after_an_outage():
    times = 10.0 * np.arange(40)
    times[10:] += 20 * HOUR
    times[[15, 30]] += HOUR
    assert counts(at(times)) == [36, 4, 0, 2]


def test_rows_that_are_sent_again_are_dropped_however_many_and_across_an_outage():
    times = [*range(15), *range(HOUR, HOUR + 15)]
    assert counts(at(times + times)) == [30, 29, 1, 0]


def test_a_rate_goes_on_after_a_time_that_was_ahead():
    totals = np.cumsum(np.random.default_rng(0).poisson(np.repeat([500, 800], 200)))
    messages = [{"value": int(total), "time": T + tick} for tick, total in enumerate(totals)]
    messages[100]["time"] += 23 * HOUR
    (alert,) = pipeline({"transform": "rate"}).process(records(messages)).alerts
    assert alert.change_time == T + 200


def trade(number, time=0):
    return {"s": "BTC", "T": T * 1000 + time, "t": number, "p": "1.5"}


TRADES = {"key_fields": "s", "time_field": "T", "value_fields": "p"}


def test_trades_that_share_a_millisecond_all_count_and_one_sent_twice_does_not():
    messages = [trade(0), trade(1), trade(1), trade(2), trade(0), trade(3, 1), trade(3, 1)]
    assert counts(messages, **TRADES) == [4, 0, 3, 0]
    assert counts(messages, **TRADES, same_time="repeat") == [2, 0, 5, 0]


def test_equal_trades_in_one_record_all_count_and_the_record_sent_twice_does_not():
    assert counts([[trade(0)] * 3] * 2, **TRADES) == [3, 0, 3, 0]


def test_the_default_shape_and_metrics_have_one_value_a_time():
    messages = [{"time": T, "value": value} for value in (1, 2)]
    assert counts(messages) == [1, 0, 1, 0]
    assert counts(messages, same_time="event") == [2, 0, 0, 0]
    assert counts([b"m x=1 5", b"m x=2 5"], same_time="event") == [1, 0, 1, 0]


def test_an_earlier_releases_snapshot_is_replayed_under_its_rules_and_no_further():
    saved = pipeline(**TRADES).save(0, "")
    running = Pipeline.restore("topic", saved._replace(header=replace(saved.header, clocks=None)))
    times = [0, 0, 1, 2, HOUR * 1000, 3, 4, 5]
    messages = [b"m x=1", *(trade(number, time) for number, time in enumerate(times))]
    output = running.process(records(messages))
    assert [output.counts[name] for name in NAMES] == [4, 3, 1, 0]
    assert len(output.dead_letters) == 1

    settings = MessageSettings(**TRADES), Config()
    assert not running.uses(*settings)
    assert running.reconfigure(*settings) == {}
    output = running.process(records([b"m x=1", *(trade(9, time) for time in range(6, 10))], 9))
    assert [output.counts[name] for name in NAMES] == [5, 0, 0, 1]


def test_rows_sent_again_after_an_upgrade_are_dropped():
    running = pipeline()
    running.process(records(at(range(10))))
    saved = running.save(10, "")
    running = Pipeline.restore("topic", saved._replace(header=replace(saved.header, clocks=None)))
    running.reconfigure(MessageSettings(), Config())
    found = running.process(records(at([10, 11, *range(13)]), 10)).counts
    assert [found[name] for name in NAMES] == [3, 11, 1, 0]
