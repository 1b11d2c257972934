"""The little that is read from the text of a PromQL expression."""

import re

_STRING = r""""(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|`[^`]*+`"""
_UNNAMED = re.compile(rf"""\{{(?:{_STRING}|[^{{}}"'`])*+\}}|{_STRING}|#.*""")
_LONGEST_NAME = 90


def name_for(expression: str) -> str:
    """Its words, without matchers: `rate(errors_total{a="b"}[5m])` is `rate_errors_total_5m`."""
    words = re.findall(r"[\w:]+", _UNNAMED.sub(" ", expression), re.ASCII)
    name = "_".join(words)[:_LONGEST_NAME]
    return name if re.match("[A-Za-z_]", name) else f"query_{name}".rstrip("_")
