"""The `[registry]` table of the settings."""

from datetime import timedelta
from typing import Annotated

from pydantic import Field, SecretStr
from pydantic_settings import NoDecode

from streamreg.live.config import Duration
from streamreg_connectors.processing.tables import Listed
from streamreg_connectors.remote import Remote, Url


class RegistrySettings(Remote):
    """The schema registry of records in Confluent's framing."""

    url: Annotated[tuple[Url, ...], NoDecode, Listed] = Field(
        description="Its address, or those of its nodes. Each may hold `USER:PASSWORD@` and a path."
    )
    username: str | None = Field(default=None, description="The user or API key of a basic login.")
    password: SecretStr | None = Field(
        default=None, description="Best given as `STREAMREG_REGISTRY__PASSWORD`."
    )
    timeout: Duration = Field(
        default=timedelta(seconds=5),
        le=timedelta(minutes=1),
        description="How long one node may take to answer before the next is asked.",
    )
    cache_size: int = Field(default=1000, ge=1, description="The most schemas kept in memory.")
