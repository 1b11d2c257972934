"""Tokens for an OAUTHBEARER login: from a token endpoint (RFC 6749, section 4.4), or a file."""

import base64
import json
import logging
import math
import re
import ssl
import threading
import time
from functools import cache
from typing import Any, NamedTuple
from urllib.parse import quote_plus, urlencode

import urllib3
from pydantic import SecretStr

from streamreg_connectors.kafka.client import UnavailableError
from streamreg_connectors.kafka.hiding import hidden, hide_token
from streamreg_connectors.kafka.settings import OAuthSettings
from streamreg_connectors.processing.errors import SetupError

log = logging.getLogger(__name__)

_MAX_BYTES = 1 << 20
_REQUEST_SECONDS = 5.0
"""kafka-python sends no heartbeat while it waits for a token."""
_RETRY_SECONDS = 1.0
_UNSTATED_SECONDS = 60.0
"""How long a token counts as good if nothing says, and how long one from a file does at most."""


class Token(NamedTuple):
    value: SecretStr
    obtained: float
    expires: float
    """Both are in seconds since the epoch."""


class Tokens:
    """Shared by all of a worker's connections, on any thread."""

    def __init__(self, settings: OAuthSettings) -> None:
        self._settings = settings
        self._lock = threading.Lock()
        self._token: Token | None = None
        self._renew_at = 0.0

    def get(self) -> Token:
        """One that has not expired. While the last one lasts, a failure only warns."""
        with self._lock:
            old = self._token
            if old and time.time() < min(self._renew_at, old.expires):
                return old
            try:
                self._token = self._read() if self._settings.token_file else self._request()
            except (UnavailableError, SetupError) as error:
                if not old or time.time() >= old.expires:
                    raise
                log.warning("the token in use could not be renewed: %s", error)
                self._renew_at = time.time() + _RETRY_SECONDS
                return old
            # The libraries log in again after four fifths of its life, and must get another then.
            halfway = (self._token.obtained + self._token.expires) / 2
            self._renew_at = 0.0 if self._settings.token_file else halfway
            return self._token

    def discard(self, obtained_before: float) -> bool:
        """Forget an old token that a broker has refused. Returns whether there was one."""
        with self._lock:
            if self._token and self._token.obtained < obtained_before:
                self._token = None
                return True
            return False

    def _read(self) -> Token:
        # Whatever renews the file may be late, or half-way through, so it is waited for.
        assert self._settings.token_file
        what = "kafka.sasl.oauth.token_file"
        try:
            with self._settings.token_file.open("rb") as file:
                text = file.read(_MAX_BYTES + 1).decode("utf-8-sig", "replace").strip()
        except OSError as error:
            raise UnavailableError(f"cannot read {what}: {error.strerror}") from None
        if not text:
            raise UnavailableError(f"{what} is empty")
        if not _is_token(text):
            raise SetupError(f"{what} must hold a token and nothing else")
        now = time.time()
        expires = min(_expiry(text) or math.inf, now + _UNSTATED_SECONDS)
        if expires <= now:
            raise UnavailableError(f"the token in {what} has expired")
        hide_token(text)
        return Token(SecretStr(text), now, expires)

    def _request(self) -> Token:
        now = time.time()
        status, body = self._post()
        answer = _object(body)
        if status in (408, 425, 429) or status >= 500:
            raise UnavailableError(f"the token endpoint answers HTTP {status}")
        if status != 200:
            # Only the code: a description may quote the request.
            code = answer.get("error")
            told = f", {hidden(code)}" if re.fullmatch("[a-z]+(_[a-z]+)+", str(code)) else ""
            raise SetupError(
                f"the token endpoint refused the login (HTTP {status}{told}): check token_url,"
                " client_id, client_secret and scope in kafka.sasl.oauth"
            )
        text = answer.get("access_token")
        if not isinstance(text, str) or not _is_token(text):
            raise SetupError("kafka.sasl.oauth.token_url gives no access_token: check it")
        hide_token(text)
        seconds = _positive(answer.get("expires_in"))
        expires = now + seconds if seconds else _expiry(text) or now + _UNSTATED_SECONDS
        if expires <= time.time():
            raise UnavailableError("the token endpoint gives expired tokens; check the clocks")
        return Token(SecretStr(text), now, expires)

    def _post(self) -> tuple[int, bytes]:
        settings = self._settings
        assert settings.token_url
        assert settings.client_id
        assert settings.client_secret
        login = map(quote_plus, (settings.client_id, settings.client_secret.get_secret_value()))
        headers = urllib3.make_headers(basic_auth=":".join(login))
        headers["Content-Type"] = "application/x-www-form-urlencoded"
        headers["Accept"] = "application/json"
        form = {"grant_type": "client_credentials"}
        form |= {"scope": settings.scope} if settings.scope else {}
        form |= {"audience": settings.audience} if settings.audience else {}
        try:
            context = ssl.create_default_context(cafile=settings.ca_file)
        except OSError as error:
            raise SetupError(f"cannot load kafka.sasl.oauth.ca_file ({error})") from None
        try:
            with urllib3.PoolManager(ssl_context=context) as pool:
                response = pool.request(
                    "POST",
                    settings.token_url,
                    urlencode(form),
                    headers=headers,
                    timeout=urllib3.Timeout(total=_REQUEST_SECONDS),
                    retries=False,
                    redirect=False,  # The secret goes nowhere else.
                    preload_content=False,
                )
                with response:
                    return response.status, response.read(_MAX_BYTES)
        except urllib3.exceptions.HTTPError as error:
            cause = error.args[0] if error.args else None
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise SetupError(
                    f"the token endpoint is not trusted ({cause}): check kafka.sasl.oauth.ca_file"
                ) from None
            if isinstance(cause, ssl.SSLError) and cause.reason == "WRONG_VERSION_NUMBER":
                raise SetupError("kafka.sasl.oauth.token_url does not speak TLS") from None
            raise UnavailableError(f"no answer from the token endpoint: {hidden(error)}") from None


@cache
def tokens_for(settings: OAuthSettings) -> Tokens:
    return Tokens(settings)


def _is_token(text: str) -> bool:
    return len(text) <= _MAX_BYTES and re.fullmatch(r"[\w.~+/=-]+", text, re.ASCII) is not None


def _object(data: bytes) -> dict[str, Any]:
    try:
        found = json.loads(data)
    except (ValueError, RecursionError):
        return {}
    return found if isinstance(found, dict) else {}


def _positive(value: Any) -> float | None:
    """Some endpoints put numbers in quotes."""
    try:
        return float(value) if 0 < float(value) < 1e11 else None
    except (TypeError, ValueError, OverflowError):
        return None


def _expiry(token: str) -> float | None:
    """The `exp` claim, if it is a JWT. Checking its signature is the broker's job."""
    try:
        _, claims, _ = token.split(".")
        return _positive(_object(base64.urlsafe_b64decode(claims + "==")).get("exp"))
    except ValueError:
        return None
