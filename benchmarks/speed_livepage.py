"""How long the live page's requests take among many streams, and how long they hold detection."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlencode

import numpy as np

from benchmarks.harness import Limit, race
from streamreg.live.labels import join_labels
from streamreg_connectors.livepage.app import live_page
from streamreg_connectors.processing.pipeline import Pipeline
from streamreg_connectors.processing.records import Source
from streamreg_connectors.processing.settings import ServiceSettings
from streamreg_connectors.processing.status import Status


class _Timed(Pipeline):
    held = 0.0

    @contextmanager
    def reading(self) -> Iterator[bool]:
        with super().reading() as is_still:
            start = time.perf_counter()
            yield is_still
            self.held = time.perf_counter() - start


def _key(number: int) -> str:
    labels = {"instance": f"10.0.{number % 997}.7:8080", "job": f"job-{number % 20}"}
    return join_labels(f"http_server_requests_{number // 997}_seconds", labels)


def _fill(pipeline: Pipeline, keys: list[str]) -> None:
    """One in a hundred has an open page, and the first has a daily cycle too."""
    noise, detector = np.random.default_rng(0).normal, pipeline.detector
    detector.update_many(keys, noise(size=len(keys)), np.zeros(len(keys)))
    times = 60.0 * np.arange(1, 7201)
    values = 50 * np.sin(2 * np.pi * times / 86_400) + noise(size=7200) + 20 * (times > 426_000)
    alerts = detector.update_many(keys[0], values, times)
    for key in keys[100::100]:
        alerts += detector.update_many(key, noise(size=80) + np.repeat([0, 20], 40), times[:80])
    for alert in alerts:
        pipeline.mark_change(alert, time.time(), 3600.0)


def rows(quick: bool = False) -> Iterator[Limit]:
    count, status = 2_000 if quick else 100_000, Status(ServiceSettings())
    pipeline = _Timed("metrics", status.settings.messages, status.settings.detector)
    status.pipelines[Source("metrics", 0)] = pipeline
    keys, application = [_key(number) for number in range(count)], live_page(status)
    _fill(pipeline, keys)
    for work, route, query, field in (
        ("the latest changes", "changes", {}, "changes"),
        ("an empty search", "search", {}, "streams"),
        ("a search for three words", "search", {"q": "http seconds job-7"}, "streams"),
        ("a search for a label", "search", {"q": 'job="job-7"'}, "streams"),
        ("a stream with a cycle", "stream", {"stream": keys[0]}, "cycle"),
    ):
        environ = {"REQUEST_METHOD": "GET", "PATH_INFO": f"/live/{route}"}
        environ["QUERY_STRING"], holds = urlencode(query), []

        def ask(environ: dict[str, str] = environ, holds: list[float] = holds) -> bytes:
            body = b"".join(application(environ, lambda *_: None))
            holds.append(pipeline.held)
            return body

        if not json.loads(body := ask()).get(field):
            raise AssertionError(f"{work} gave {body[:200]!r}")
        (seconds,) = race(ask)
        work = f"live page, {count:,} streams: {work}"
        yield Limit(f"{work} ({len(body) / 1000:.0f} kB)", 1000 * seconds, "ms", 200.0)
        yield Limit(f"{work}, detection held", 1000 * min(holds), "ms", 10.0)
    pipeline.close()
