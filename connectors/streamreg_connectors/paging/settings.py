"""The `[pages]`, `[alertmanager]` and `[webhook]` tables of the settings."""

from datetime import timedelta
from typing import Annotated

from pydantic import Field
from pydantic_settings import NoDecode

from streamreg.live.config import Duration
from streamreg_connectors.processing.tables import Listed, Table
from streamreg_connectors.remote import Remote, Url


class PageSettings(Table):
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
    labels: dict[str, str] = Field(
        default_factory=dict, description="Added to each pushed page, such as `severity`."
    )


class AlertmanagerSettings(Remote):
    """The Alertmanager that pages are pushed to."""

    url: Annotated[tuple[Url, ...], NoDecode, Listed] = Field(
        description="Its address, or those of all its cluster. Each may hold a login and a path."
    )


class WebhookSettings(Remote):
    """The webhook that pages are posted to."""

    url: Url = Field(description="Its address. Only the host and the port are ever logged.")
