"""What the settings of every HTTP server that streamreg calls have in common."""

import re
from datetime import timedelta
from typing import Annotated, Self

from pydantic import AfterValidator, Field, FilePath, SecretStr, model_validator

from streamreg.live.config import Duration
from streamreg_connectors.processing.tables import SettingsTable
from streamreg_connectors.tls import TlsSettings

URL = re.compile(
    r"(?P<scheme>https?://)(?:(?P<login>[^\s/?#]*)@)?"
    r"(?P<host>[\w-]{1,63}(?:\.[\w-]{1,63})*\.?|\[[0-9A-Fa-f:.]+\])(?P<port>:\d{1,5})?"
    r"(?P<path>/[\w.~%:+=/@,;!$&'()*-]*)?(?P<query>\?[!\"$-~]*)?",
    re.ASCII,
)
_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)


def _check_url(url: SecretStr) -> SecretStr:
    match = URL.fullmatch(url.get_secret_value())
    # With a / or ? in a password, the user would be taken for the host, and sent the rest.
    is_split = (
        match and (match["port"] or match["login"]) and "@" in match.string[match.end("host") :]
    )
    if not match or is_split or not 0 < int((match["port"] or ":80")[1:]) < 65536:
        raise ValueError(
            "give the server as http://HOST:PORT or https://HOST:PORT, with a path if it has one;"
            " in a login before the host, percent-encode any of / ? # , and spaces, and after a"
            " login or a port any @"
        )
    return url


def check_token(token: SecretStr) -> SecretStr:
    # A token that was read from a file often ends in a newline.
    text = token.get_secret_value().strip()
    if not re.fullmatch(r"[!-~]+", text):
        raise ValueError("give the token alone, in ASCII, with no `Bearer` before it")
    return SecretStr(text)


def _check_headers(headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
    for name, value in headers.items():
        if not (_HEADER_NAME.fullmatch(name) and re.fullmatch("[ -~]*", value.get_secret_value())):
            raise ValueError("a header's name is one word, and its value one line of ASCII")
    return headers


Url = Annotated[SecretStr, AfterValidator(_check_url)]
Token = Annotated[SecretStr, AfterValidator(check_token)]


class Remote(SettingsTable):
    """A subclass adds `url`: one `Url`, or a tuple of them."""

    username: str | None = Field(default=None, description="The user of a basic login.")
    password: SecretStr | None = Field(default=None, description="Best given as a variable.")
    token: Token | None = Field(
        default=None, description="A bearer token, in place of a basic login."
    )
    token_file: FilePath | None = Field(
        default=None, description="A file with a bearer token, read at each request."
    )
    headers: Annotated[dict[str, SecretStr], AfterValidator(_check_headers)] = Field(
        default_factory=dict, description="More headers, such as a tenant's `X-Scope-OrgID`."
    )
    timeout: Duration = Field(
        default=timedelta(seconds=10), description="How long an answer may take."
    )
    tls: TlsSettings | None = Field(default=None, description="TLS to an `https` address.")

    @property
    def urls(self) -> list[str]:
        url = vars(self)["url"]
        return [each.get_secret_value() for each in (url if isinstance(url, tuple) else [url])]

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        parts = [match for url in self.urls if (match := URL.fullmatch(url))]
        if not parts:
            raise ValueError("`url` is empty")
        if (self.username is None) != (self.password is None):
            raise ValueError("give both `username` and `password`, or neither")
        in_url = any(each["login"] for each in parts)
        if sum(map(bool, (self.password, self.token, self.token_file, in_url))) > 1:
            raise ValueError(
                "give one login: in `url`, as `username` and `password`, `token` or `token_file`"
            )
        if self.tls and not all(each["scheme"] == "https://" for each in parts):
            raise ValueError("`tls` is set, so each `url` must begin with https://")
        return self
