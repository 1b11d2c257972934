"""Ask the brokers something, and ride out a change of leader or the loss of one of them."""

import time
from collections.abc import Callable
from typing import TypeVar

from kafka import errors

from streamreg_connectors.kafka.calls import CALL_SECONDS, call

Result = TypeVar("Result")

BROKERS_MILLISECONDS = 2000
"""How often the admin client asks which brokers there are. It never does so after an error."""
_RETRY_SECONDS = 5.0
_PAUSE_SECONDS = 0.2


def look_up(ask: Callable[[], Result], seconds: float = CALL_SECONDS) -> Result:
    """`ask` must change nothing, since it may be called again."""
    deadline = time.monotonic() + min(seconds, _RETRY_SECONDS)

    def keep_asking() -> Result:
        while True:
            try:
                return ask()
            except (errors.RetriableError, errors.UnknownBrokerIdError) as error:
                is_gone = isinstance(error, errors.UnknownTopicOrPartitionError)
                if is_gone or time.monotonic() > deadline:
                    raise
            time.sleep(_PAUSE_SECONDS)

    return call(keep_asking, seconds)
