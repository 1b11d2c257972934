"""Start the service, and end it with an exit code and a last line that says why."""

import gc
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from streamreg_connectors.processing.errors import ServiceError
from streamreg_connectors.processing.settings import ServiceSettings, load_settings
from streamreg_connectors.prometheus.access import check_port_settings
from streamreg_connectors.service.control import Control
from streamreg_connectors.tls import TlsSettings, tls_context

if TYPE_CHECKING:
    from streamreg_connectors.processing.status import Status

log = logging.getLogger(__name__)


def serve(
    config_path: Path | None = None,
    *,
    input_path: Path | None = None,
    state_directory: Path | None = None,
    brokers: str | None = None,
    topics: Sequence[str] = (),
    host: str | None = None,
    port: int | None = None,
    check: bool = False,
    preview: bool = False,
    prometheus: str | None = None,
    queries: Sequence[str] = (),
    step: str | None = None,
    history: str | None = None,
    past: str | None = None,
    alertmanager: Sequence[str] = (),
    webhook: str | None = None,
) -> int:
    """Run until SIGTERM, SIGINT or the end of standard input. Call it from the main thread.

    The arguments override the `STREAMREG_*` variables, which override the TOML file; SIGHUP reads
    that again. `check` only reads the settings, and `preview` only prints the streams that the
    source gives. Returns the exit code: 0 for a clean end, 2 for a wrong set-up, and else 1.
    """
    flags = {
        "input": input_path,
        "state": {"directory": state_directory},
        "kafka": {"brokers": brokers, "topics": tuple(topics) or None},
        "metrics": {"host": host, "port": port},
        "prometheus": {
            "url": prometheus,
            "queries": tuple(queries) or None,
            "step": step,
            "history": history,
        },
        "past": past,
        "alertmanager": {"url": tuple(alertmanager) or None},
        "webhook": {"url": webhook},
    }
    with _logging() as logger:
        try:
            settings = load_settings(config_path, flags)
            logger.setLevel(settings.log_level.upper())
            if check:
                _check(settings)
            elif preview:
                from streamreg_connectors.service.preview import run_preview

                run_preview(settings)
            else:
                control = Control(settings.shutdown_timeout.total_seconds())
                with control.listening():
                    _run(settings, control, partial(load_settings, config_path, flags))
        except ServiceError as error:
            log.error("%s", error)
            return error.exit_code
        except BrokenPipeError:
            # The reader has gone, as `head` does. Python would complain again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except OSError as error:
            log.error("%s", error)
            return 1
    return 0


def _check(settings: ServiceSettings) -> None:
    """Load the files that the settings name. Nothing connects."""
    for table in ("kafka", "registry", "prometheus", "alertmanager", "webhook"):
        if remote := getattr(settings, table):
            tls_context(remote.tls or TlsSettings(), f"{table}.tls")
    check_port_settings(settings)
    log.info("the settings are valid")


def _run(settings: ServiceSettings, control: Control, load: Callable[[], ServiceSettings]) -> None:
    # Imported late, so that a wrong setting is refused before numba has loaded.
    from streamreg_connectors.compiling import compile_notice
    from streamreg_connectors.paging.pusher import pushing
    from streamreg_connectors.processing.status import Status, open_registry
    from streamreg_connectors.prometheus.server import serve_metrics
    from streamreg_connectors.service.reload import Reloader

    # A poll makes many short-lived objects, and none in a cycle. At the default threshold the
    # collector would walk numba's large heap again and again.
    gc.set_threshold(100_000)
    with (
        open_registry(settings) as registry,
        serve_metrics(status := Status(settings, registry)) as port,
        pushing(status) as pusher,
        compile_notice(log.info),
        (reloader := Reloader(status, control, load, [port.prepare, pusher.prepare])).listening(),
    ):
        _read(status, control.stop)
        while reloader.go_on():
            _read(status, control.stop)
    status.unmatched.warn_if_due(is_ending=True)
    log.info("stopped")


def _read(status: "Status", stop: threading.Event) -> None:
    if status.settings.kafka.brokers:
        from streamreg_connectors.kafka.connection import run_kafka
        from streamreg_connectors.kafka.spread import watching_for_spread

        with watching_for_spread(status):
            run_kafka(status, stop)
    elif status.settings.prometheus:
        from streamreg_connectors.service.queries import run_queries

        run_queries(status, stop)
    else:
        from streamreg_connectors.service.local import run_local

        run_local(status, stop)


@contextmanager
def _logging() -> Iterator[logging.Logger]:
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logger = logging.getLogger("streamreg_connectors")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield logger
    finally:
        logger.removeHandler(handler)
