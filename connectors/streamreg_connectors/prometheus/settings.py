"""The `[metrics]` table of the settings."""

from pydantic import Field

from streamreg_connectors.processing.tables import Table


class MetricsSettings(Table):
    """The HTTP server for the live page, `/metrics`, `/healthz` and `/readyz`."""

    host: str = Field(default="127.0.0.1", description="The address to bind; `0.0.0.0` for all.")
    port: int = Field(default=9753, ge=0, le=65535, description="The port; 0 picks a free one.")
    max_streams: int = Field(
        default=1000,
        ge=0,
        description="The most streams with series of their own, latest changes first.",
    )
    external_url: str | None = Field(
        default=None,
        pattern=r"^https?://[^\s/?#@]+(/[^\s?#]*)?$",
        description="Where people reach this server, for the links in pages. Unset, its own"
        " address.",
    )
