"""The `[registry]` table of the settings."""

from pydantic import Field

from streamreg_connectors.processing.tables import Table


class RegistrySettings(Table):
    """The schema registry of records in Confluent's framing."""

    url: str = Field(description="Its address.")
