"""The peer of `speed_kafka`: Quix Streams counting each key's records, exactly once.

It runs in an environment of its own: python count.py BROKER TOPIC GROUP STATE_DIRECTORY COUNT
"""

import sys

from quixstreams import Application

broker, topic, group, directory, last = sys.argv[1:]
total = int(last)
started = False


def count(value, state):
    global started
    if not started:
        started = True
        print("started", flush=True)
    seen = state.get("count", 0) + 1
    state.set("count", seen)
    return seen


application = Application(
    broker,
    consumer_group=group,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    # As streamreg does when it has no alert. The default, 5 s, would be timed as work at the end.
    commit_interval=1.0,
    state_dir=directory,
    loglevel="ERROR",
)
counts = application.dataframe(application.topic(topic)).apply(count, stateful=True)
counts.filter(lambda seen: seen == total).to_topic(application.topic(f"{group}-counts"))
application.run()
