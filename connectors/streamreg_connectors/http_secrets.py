"""Keep what a server was sent out of its quoted words, and out of a redirect to another."""

import re
from collections.abc import Iterable
from urllib.parse import quote, quote_plus, unquote, unquote_plus

from urllib3.util import parse_url

from streamreg._printing import printable

_LONGEST_QUOTE = 500
_SHORT = 4
"""A shorter secret is hidden only as a whole word, or `1` would be cut out of every number."""


class Secrets:
    def __init__(self, texts: Iterable[str], query: str) -> None:
        """`query` is what follows `?` in the url. All of it is secret."""
        pairs = [each.partition("=") for each in query.split("&") if each]
        self.parameters = {unquote_plus(name) for name, _, _ in pairs}
        """The names of those in the url."""
        self._in_url = [value or name for name, _, value in pairs]
        self._texts = [*texts, *self._in_url]
        self._tokens: tuple[str, ...] = ()

    def add_token(self, token: str) -> None:
        """The one before it is kept, since a request with that may be under way."""
        if token not in self._tokens:
            self._tokens = (token, *self._tokens[:1])

    def quotable(self, text: str) -> str:
        """The server's words on one short line, without any secret."""
        forms: set[str] = set()
        for secret in (*self._texts, *self._tokens):
            # A header such as `Basic abc` may be repeated without its scheme.
            for part in (secret, secret.partition(" ")[2], unquote(secret), unquote_plus(secret)):
                escaped = part.replace("\\", "\\\\").replace('"', '\\"')
                forms |= {part, escaped, quote(part, safe=""), quote_plus(part)}
        patterns = [
            re.escape(form) if len(form) >= _SHORT else rf"(?<!\w)(?<!\d\.){re.escape(form)}(?!\w)"
            for form in sorted(filter(str.strip, forms), key=len, reverse=True)
        ]
        text = re.sub("|".join(patterns), "***", text) if patterns else text
        text = " ".join(text.split())
        if len(text) > _LONGEST_QUOTE:  # The cause is often last, after the query.
            text = f"{text[: _LONGEST_QUOTE // 2]} ... {text[-_LONGEST_QUOTE // 2 :]}"
        return printable(text)

    def stripped(self, url: str) -> str:
        """A redirect often repeats the request's parameters, or its whole address in one."""
        parts = parse_url(url)
        values = [unquote_plus(each) for each in self._in_url if len(each) >= _SHORT]

        def is_secret(pair: str) -> bool:
            once = unquote_plus(pair)
            holds_one = any(each in once or each in unquote_plus(once) for each in values)
            return holds_one or once.partition("=")[0] in self.parameters

        kept = [pair for pair in (parts.query or "").split("&") if not is_secret(pair)]
        return parts._replace(auth=None, query="&".join(kept) or None).url
