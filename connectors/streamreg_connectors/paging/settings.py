"""The `[pages]`, `[alertmanager]` and `[webhook]` tables of the settings."""

import re
from datetime import timedelta
from typing import Annotated

from pydantic import AfterValidator, Field
from pydantic_settings import NoDecode

from streamreg.live.config import Duration
from streamreg_connectors.processing.tables import Listed, SettingsTable
from streamreg_connectors.remote import Remote, Url

LABEL_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)
OWN_LABELS = ("alert_id", "change", "direction", "metric", "stream", "topic")
"""Those that come from the alert."""


def _check_labels(labels: dict[str, str]) -> dict[str, str]:
    for name in labels:
        if not LABEL_NAME.fullmatch(name):
            raise ValueError(f"{name!a} is no label's name: use letters, _ and then digits too")
        if name in OWN_LABELS:
            raise ValueError(f"each page has its own `{name}`, so choose another name")
    return labels


class PageSettings(SettingsTable):
    """Which alerts page, and for how long."""

    resolve_after: Duration = Field(
        default=timedelta(hours=1),
        le=timedelta(days=3650),
        description="When a page resolves if its stream has not returned.",
    )
    max_age: Duration | None = Field(
        default=None,
        description="An alert on an observation older than this is written, but pages nobody.",
    )
    queue_size: int = Field(
        default=10_000, ge=1, description="The most pages kept for a receiver that is down."
    )
    labels: Annotated[dict[str, str], AfterValidator(_check_labels)] = Field(
        default_factory=dict, description="Added to each pushed page, such as `severity`."
    )


class AlertmanagerSettings(Remote):
    """The Alertmanager that pages are pushed to."""

    url: Annotated[tuple[Url, ...], NoDecode, Listed] = Field(
        description="Its address, or those of all its cluster. Each may hold a login and a path."
    )
    min_firing: Duration = Field(
        default=timedelta(seconds=40),
        description="The least time for which a page fires there. Keep it above `group_wait` and"
        " `group_interval`, or a short page may notify nobody.",
    )


class WebhookSettings(Remote):
    """The webhook that pages are posted to."""

    url: Url = Field(description="Its address. Only the host and the port are ever logged.")
