"""The `[registry]` table of the settings."""

import re
from datetime import timedelta
from typing import Annotated, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator
from pydantic_settings import NoDecode

from streamreg.live.config import Duration
from streamreg_connectors.processing.tables import Listed, Table
from streamreg_connectors.tls import TlsSettings

URL = re.compile(
    r"(?P<scheme>https?://)(?:(?P<login>[^\s/?#]*)@)?"
    r"(?P<host>[\w-]{1,63}(?:\.[\w-]{1,63})*\.?|\[[0-9A-Fa-f:.]+\])(?P<port>:\d{1,5})?"
    r"(?P<path>/[\w.~%:+=/-]*)?",
    re.ASCII,
)


def _check_url(url: SecretStr) -> SecretStr:
    match = URL.fullmatch(url.get_secret_value())
    if not match or not 0 < int((match["port"] or ":80")[1:]) < 65536:
        raise ValueError(
            "give a registry as http://HOST:PORT or https://HOST:PORT, with a path if it has one;"
            " in a login before the host, percent-encode any of / ? # , and spaces"
        )
    return url


def _check_token(token: SecretStr) -> SecretStr:
    # A token that was read from a file often ends in a newline.
    text = token.get_secret_value().strip()
    if not re.fullmatch(r"[!-~]+", text):
        raise ValueError("give the token alone, in ASCII, with no `Bearer` before it")
    return SecretStr(text)


_Url = Annotated[SecretStr, AfterValidator(_check_url)]


class RegistrySettings(Table):
    """The schema registry of records in Confluent's framing."""

    url: Annotated[tuple[_Url, ...], NoDecode, Listed] = Field(
        description="Its address, or those of its nodes. Each may hold `USER:PASSWORD@` and a path."
    )
    username: str | None = Field(default=None, description="The user or API key of a basic login.")
    password: SecretStr | None = Field(
        default=None, description="Best given as `STREAMREG_REGISTRY__PASSWORD`."
    )
    token: Annotated[SecretStr, AfterValidator(_check_token)] | None = Field(
        default=None, description="A bearer token, in place of a basic login."
    )
    timeout: Duration = Field(
        default=timedelta(seconds=5),
        le=timedelta(minutes=1),
        description="How long one node may take to answer before the next is asked.",
    )
    cache_size: int = Field(default=1000, ge=1, description="The most schemas kept in memory.")
    tls: TlsSettings | None = Field(default=None, description="TLS to an `https` address.")

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        urls = [url.get_secret_value() for url in self.url]
        if not urls:
            raise ValueError("`url` is empty")
        if (self.username is None) != (self.password is None):
            raise ValueError("give both `username` and `password`, or neither")
        if sum(map(bool, (self.password, self.token, any("@" in url for url in urls)))) > 1:
            raise ValueError("give one login: in `url`, as `username` and `password`, or `token`")
        if self.tls and not all(url.startswith("https:") for url in urls):
            raise ValueError("`tls` is set, so each `url` must begin with https://")
        return self
