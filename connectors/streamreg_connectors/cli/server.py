"""`streamreg detect --prometheus`: check the server and its queries, and then read the span."""

from contextlib import closing
from functools import partial

from streamreg.live.config import Config
from streamreg_connectors.cli.detect import run_detect
from streamreg_connectors.cli.feeding import SavedStart
from streamreg_connectors.cli.options import OutputOptions, ServerOptions
from streamreg_connectors.cli.outages import check_reachable, patiently
from streamreg_connectors.cli.span import read_moment, span_of
from streamreg_connectors.cli.terminal import Commentary
from streamreg_connectors.promql.api import Api
from streamreg_connectors.promql.settings import PrometheusSettings


def detect_on_server(
    settings: PrometheusSettings,
    configs: list[Config],
    server: ServerOptions,
    output: OutputOptions,
    start: SavedStart | None,
) -> None:
    since, until = read_moment("--since", server.since), read_moment("--until", server.until)
    commentary = Commentary(output.quiet)
    with closing(Api(settings)) as api:
        commentary.status(f"asking {api.who}", at_once=True)
        check_reachable(settings)
        for query in settings.resolved.values():
            patiently(partial(api.check, query), commentary.note)
        # The answers have shown the server's clock.
        span = span_of(since, until, api.now(), settings)
        commentary.note(f"reading {span}")
        # Only now, so that a wrong set-up is refused without waiting for numba.
        from streamreg_connectors.cli.queries import QueryInput

        input = QueryInput(api, settings, configs, span, commentary, is_drawn=bool(output.report))
        run_detect(input, output, commentary, start)
