"""Call kafka-python safely: with the settings, a deadline, and errors sorted by remedy."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from streamreg_connectors.kafka.client import MAX_BACKOFF_SECONDS as MAX_BACKOFF_SECONDS
from streamreg_connectors.kafka.client import AbortedError, OutOfRangeError, UnavailableError
from streamreg_connectors.kafka.hiding import hidden, hide_settings
from streamreg_connectors.kafka.link import Link
from streamreg_connectors.kafka.oauth import tokens_for
from streamreg_connectors.kafka.properties import Role
from streamreg_connectors.kafka.python_options import python_options
from streamreg_connectors.kafka.refusals import refusal
from streamreg_connectors.kafka.settings import KafkaSettings
from streamreg_connectors.processing.errors import ServiceError, SetupError

Result = TypeVar("Result")

CALL_SECONDS = 15.0
"""How long any one request may take before the broker counts as away."""
CLOSE_SECONDS = 3.0

_ROLES: dict[Any, Role] = {KafkaConsumer: "consumer", KafkaProducer: "producer"}


class _Relay(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        log = logging.getLogger(__name__)
        if log.isEnabledFor(logging.DEBUG):
            log.debug("kafka-python: %s", hidden(record.getMessage()))


# Its warnings become the service's debug lines. Its own, which quote passwords, are never made.
_library_log = logging.getLogger("kafka")
_library_log.setLevel(logging.WARNING)
_library_log.propagate = False
_library_log.addHandler(_Relay())


def connect(factory: Callable[..., Result], settings: KafkaSettings, **options: Any) -> Result:
    """Make a consumer, a producer or an admin client. The users' properties override `options`."""
    hide_settings(settings)
    kind = next((each for each in getattr(factory, "__mro__", ()) if each in _ROLES), None)
    known = (kind or KafkaAdminClient).DEFAULT_CONFIG
    link = options.setdefault("kafka_client", Link())
    for name, value in python_options(settings, _ROLES.get(kind, "admin")).items():
        (options if name in known else link.extra)[name] = value
    started = time.time()
    tokens = tokens_for(settings.sasl.oauth) if settings.sasl and settings.sasl.oauth else None
    if tokens:
        tokens.get()
    while True:
        hang_ups = link.hang_ups
        try:
            return call(lambda: factory(**options))
        except UnavailableError as error:
            cause = link.diagnose(settings) or error
        close_quietly(link.close)
        # With a long back-off or a slow broker, one try is too short to tell a refusal.
        if isinstance(cause, SetupError) or link.hang_ups <= hang_ups:
            break
    # It may have been revoked, or signed with a key that is no longer in use.
    if isinstance(cause, SetupError) and tokens and tokens.discard(started):
        raise UnavailableError(f"{cause}, unless a new token is taken")
    raise cause


@contextmanager
def translated() -> Iterator[None]:
    """Raise the library's errors as ours."""
    try:
        yield
    except (ServiceError, UnavailableError, AbortedError):
        raise
    except (errors.OffsetOutOfRangeError, errors.LogTruncationError) as error:
        raise OutOfRangeError(str(error)) from error
    except errors.KafkaConfigurationError as error:
        raise SetupError(f"kafka-python refuses the properties: {hidden(error)}") from None
    except errors.UnsupportedCodecError as error:
        raise SetupError(
            f"{error}: streamreg installs lz4, python-snappy and zstandard; install it again"
        ) from None
    except errors.CorruptRecordError as error:
        raise ServiceError(f"cannot read from Kafka: {hidden(error)}") from None
    except Exception as error:
        code = error.errno if isinstance(error, errors.BrokerResponseError) else None
        raise refusal(code, error) or UnavailableError(hidden(str(error) or repr(error))) from None


def call(function: Callable[[], Result], seconds: float = CALL_SECONDS) -> Result:
    """Call with a deadline, which the library's transactions and admin requests lack."""
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            with translated():
                outcome.set_result(function())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    try:
        return outcome.result(seconds)
    except TimeoutError:
        raise UnavailableError(f"no answer in {seconds:.0f} s") from None


def close_quietly(close: Callable[[], object]) -> None:
    with suppress(UnavailableError, ServiceError):
        call(close, CLOSE_SECONDS)
