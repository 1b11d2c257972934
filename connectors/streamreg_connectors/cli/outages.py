"""A server that is not there ends a run at once. One that is busy, or drops out, is waited for."""

import time
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import timedelta
from typing import TypeVar

from streamreg_connectors.http_client import Client, LoginError
from streamreg_connectors.processing.errors import NotYetError, ServiceError
from streamreg_connectors.promql.settings import PrometheusSettings

_PAUSES, _LONGEST_PAUSE = (1.0, 2.0, 4.0, 8.0), 120.0
_FIRST_TIMEOUT = timedelta(seconds=10)
"""The usual one allows for a heavy query, and is too long to wait at a wrong address."""
_Result = TypeVar("_Result")


def check_reachable(settings: PrometheusSettings) -> None:
    """Any answer will do: the queries show whether the path and the login are right."""
    if "timeout" not in settings.model_fields_set:
        settings = settings.model_copy(update={"timeout": _FIRST_TIMEOUT})
    client = Client(settings, settings.urls[0], "prometheus", "Prometheus", goes_elsewhere=True)
    try:
        with closing(client), suppress(LoginError):
            client.request("GET", "/api/v1/status/buildinfo")
    except NotYetError as error:
        raise ServiceError(str(error)) from None


def patiently(ask: Callable[[], _Result], note: Callable[[str], None]) -> _Result:
    pauses = iter(_PAUSES)
    while True:
        try:
            return ask()
        except NotYetError as error:
            if error.retry_after > _LONGEST_PAUSE:
                wait = f"it asks for a wait of {error.retry_after:,.0f} s"
                raise ServiceError(f"{error}; {wait}") from None
            if (pause := next(pauses, None)) is None:
                raise ServiceError(f"{error}; gave up after {len(_PAUSES) + 1} tries") from None
            pause = max(pause, error.retry_after)
            note(f"{error}; trying again in {pause:.0f} s")
            time.sleep(pause)
