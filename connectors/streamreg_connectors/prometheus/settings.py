"""The `[metrics]` table of the settings."""

from typing import Self

from pydantic import Field, FilePath, SecretStr, model_validator

from streamreg_connectors.processing.tables import SettingsTable
from streamreg_connectors.remote import Token


class ServerTlsSettings(SettingsTable):
    """The certificate that the HTTP server shows. It then speaks only TLS, 1.2 or later."""

    certificate_file: FilePath = Field(description="The certificate and its chain, as PEM.")
    key_file: FilePath | None = Field(
        default=None, description="Its private key, unless `certificate_file` holds it."
    )
    key_password: SecretStr | None = Field(default=None, description="The password of the key.")


class MetricsSettings(SettingsTable):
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
    username: str | None = Field(
        default=None,
        description="The user of a basic login, which all but `/healthz` and `/readyz` then need.",
    )
    password: SecretStr | None = Field(default=None, description="Best given as a variable.")
    token: Token | None = Field(
        default=None, description="A bearer token, beside the basic login or in its place."
    )
    tls: ServerTlsSettings | None = Field(default=None, description="Serve over TLS.")

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if (self.username is None) != (self.password is None):
            raise ValueError("give both `username` and `password`, or neither")
        if self.username is not None and not (self.username and self.password):
            raise ValueError("neither `username` nor `password` may be empty")
        if ":" in (self.username or ""):
            raise ValueError("a basic login cannot have a colon in `username`")
        return self
