"""Keep secrets out of what the client libraries say, before it is logged or raised."""

import re
from collections import deque
from urllib.parse import unquote, urlsplit

from streamreg_connectors.kafka.settings import KafkaSettings

_settings: frozenset[str] = frozenset()
_tokens: deque[str] = deque(maxlen=8)


def hide_settings(settings: KafkaSettings) -> None:
    """From now on, hide its passwords and its properties' values, but for plain numbers."""
    global _settings
    sasl, tls = settings.sasl, settings.tls
    secrets = [
        tls and tls.key_password,
        sasl and sasl.password,
        sasl and sasl.oauth and sasl.oauth.client_secret,
    ]
    found = {secret.get_secret_value() for secret in secrets if secret}
    for table in (settings.properties, settings.consumer_properties, settings.producer_properties):
        for name, secret in table.items():
            value = secret.get_secret_value()
            is_plain = name == "debug" or re.fullmatch(r"-?\d+|true|false", value)
            if not is_plain or re.search("pass|secret|key|token", name):
                found |= {value, *value.splitlines()}
            if name == "proxy.url" and (password := urlsplit(value).password):
                found |= {password, unquote(password)}
    _settings |= {each.strip() for each in found} - {""}


def hide_token(token: str) -> None:
    if token not in tuple(_tokens):
        _tokens.append(token)


def hidden(said: object) -> str:
    text = str(said)
    for secret in sorted([*_settings, *_tokens], key=len, reverse=True):
        if secret in text:
            # A short one is also a part of many words, and to blank those would spell it out.
            whole = re.escape(secret) if len(secret) > 7 else rf"(?<!\w){re.escape(secret)}(?!\w)"
            text = re.sub(whole, "[hidden]", text)
    return text
