"""`--since` and `--until`: which stretch of a server's past to read."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from pydantic import TypeAdapter

from streamreg.errors import InputError
from streamreg.live.config import Duration
from streamreg_connectors.files.table import quoted
from streamreg_connectors.promql.grid import EPOCH, MILLISECOND, written
from streamreg_connectors.promql.settings import PrometheusSettings

Moment = datetime | timedelta
"""A time, or how long before the present."""

_LONGEST = timedelta(days=3650)
_DURATION: TypeAdapter[timedelta] = TypeAdapter(Duration)
_FORMS = "give a duration such as 7d, a time such as 2026-03-01T14:00Z, or seconds since 1970"


class Span(NamedTuple):
    """Milliseconds since the epoch. Both ends are in it."""

    first: int
    last: int

    def __str__(self) -> str:
        return f"from {written(self.first)} to {written(self.last)}"


def read_moment(flag: str, text: str | None) -> Moment | None:
    """A time with no zone is in UTC, as the alerts' times are."""
    if text is None:
        return None
    if text == "now":
        return timedelta(0)
    with suppress(ValueError, OverflowError):
        if re.fullmatch(r"\d+(\.\d+)?", text):
            return EPOCH + timedelta(seconds=float(text))
        if re.fullmatch(r"[\d.]+[smhdw]", text):
            return _DURATION.validate_python(text)
        time = datetime.fromisoformat(text)
        return time if time.tzinfo else time.replace(tzinfo=UTC)
    raise InputError(f"{flag} cannot be {quoted(text)}: {_FORMS}")


def span_of(
    since: Moment | None, until: Moment | None, now: float, settings: PrometheusSettings
) -> Span:
    """It ends no later than the delay before `now`, since later samples may be yet to come."""
    present = timedelta(seconds=now)

    def since_epoch(moment: Moment) -> timedelta:
        age = moment if isinstance(moment, timedelta) else EPOCH + present - moment
        return present - min(age, present)

    if (beginning := settings.history if since is None else since) is None:
        raise InputError("prometheus.history is 0; say how far back to read, as --since 7d")
    start, latest = since_epoch(beginning), since_epoch(settings.delay or timedelta())
    end = latest if until is None else min(since_epoch(until), latest)
    span = Span(-(-start // MILLISECOND), end // MILLISECOND)
    if start > end:
        first = "the span would begin prometheus.history ago," if since is None else "--since is"
        last = "--until" if end < latest else "the present less prometheus.delay"
        raise InputError(f"{first} after {last}, {written(span.last)}; give an earlier --since")
    if end - start > _LONGEST:
        raise InputError(f"the span {span} is past the limit of {_LONGEST.days:,} days; {_FORMS}")
    return span
