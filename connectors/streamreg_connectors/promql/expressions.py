"""The little that is read from the text of a PromQL expression."""

import json
import re
from collections.abc import Iterable
from typing import NamedTuple

_STRING = r""""(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|`[^`]*+`"""
_BRACES = rf"""\{{(?:{_STRING}|[^{{}}"'`])*+\}}"""
_UNNAMED = re.compile(rf"{_BRACES}|{_STRING}|#.*")
_COMMENT = re.compile(rf"({_STRING})|#.*")
_OUTSIDE_BRACES = re.compile(rf"({_STRING})|{_BRACES}")
_UNITS = {"ms": 1, "s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000}
_UNITS |= {"w": 7 * _UNITS["d"], "y": 365 * _UNITS["d"]}
_SPAN = rf"(\d{{1,9}})({'|'.join(_UNITS)})"
_SELECTOR = re.compile(
    rf"[\s(]*+(?P<name>[A-Za-z_:][\w:]*+)?\s*+(?P<braces>{_BRACES})?"
    rf"\s*+(?:(?i:offset)\s++(?P<offset>(?:{_SPAN})++))?[\s)]*+",
    re.ASCII,
)
_RENAMING = re.compile(r"\b(__name__|(?i:keep_metric_names|timestamp_with_name|alias\s*\())")
_TOKEN = re.compile(
    rf"{_STRING}|\[[^]:]*+\]|[\d.][\w.]*+"
    r"|(?i:by|without|on|ignoring|group_left|group_right)\s*+\([^)]*+\)"
    rf"|(?=[A-Za-z_:{{])(?P<name>[A-Za-z_:][\w:]*+)?\s*+(?P<braces>{_BRACES})?"
    r"(?=(?P<call>\(|(?i:by|without)\b)?)|(?P<other>[@[])",
    re.ASCII,
)
_OPERATORS = {"and", "or", "unless", "bool", "atan2", "group_left", "group_right", "inf", "nan"}
_NOT_FOLLOWING = {"offset", "vector", "absent", "absent_over_time", "default", "with"}
_LONGEST_NAME = 90

NAME_LABEL = "__streamreg_name__"
"""Holds a series' name through `timestamp`, which drops it, and `or`, which overlooks it."""


def name_for(expression: str) -> str:
    """Its words, without matchers: `rate(errors_total{a="b"}[5m])` is `rate_errors_total_5m`."""
    words = re.findall(r"[\w:]+", _UNNAMED.sub(" ", expression), re.ASCII)
    name = "_".join(words)[:_LONGEST_NAME]
    return name if re.match("[A-Za-z_]", name) else f"query_{name}".rstrip("_")


class Selector(NamedTuple):
    """An expression that gives stored samples as they are."""

    name: str
    braces: str
    offset: int
    """In milliseconds."""
    window: int = 0
    """How far back to look, for MetricsQL, which would else guess that from the span's samples."""

    def _text(self) -> str:
        window = f"[{self.window}ms]" if self.window else ""
        offset = f" offset {self.offset}ms" if self.offset else ""
        return f"{self.name}{self.braces}{window}{offset}"

    def values(self) -> str:
        return f"default_rollup({self._text()})" if self.window else self._text()

    def times(self) -> str:
        """Gives the time of each sample, if all the series have one name."""
        return f"timestamp({self._text()})"

    def times_of(self, names: Iterable[str]) -> str:
        """The same for the series with these `names`, each with its own in `NAME_LABEL`."""
        parts = []
        for name in names:
            quoted = json.dumps(name, ensure_ascii=False)
            times = self._replace(braces=f"{{__name__={quoted},{self.braces[1:]}").times()
            literal = quoted.replace("$", "$$")
            parts.append(f'label_replace({times}, "{NAME_LABEL}", {literal}, "", "")')
        return " or ".join(parts)


def as_selector(expression: str) -> Selector | None:
    match = _SELECTOR.fullmatch(_COMMENT.sub(r"\1", expression))
    if not match:
        return None
    name, braces = match["name"] or "", match["braces"] or ""
    if not braces and name.lower() in ("", "nan", "inf"):
        return None
    if re.search(r"(?i)\sor\s", re.sub(_STRING, " ", braces)):
        return None  # MetricsQL's alternatives: one more matcher would bind only the first.
    spans = re.findall(_SPAN, match["offset"] or "")
    return Selector(name, braces, sum(int(count) * _UNITS[unit] for count, unit in spans))


def keeps_meaning(expression: str) -> bool:
    """Whether a series of its result that has a counter's name holds that counter's totals.

    PromQL drops the name from whatever it computes, unless the expression sets or keeps it.
    """
    return not _RENAMING.search(_OUTSIDE_BRACES.sub(r"\1", _COMMENT.sub(r"\1", expression)))


def sources_of(expression: str) -> list[str]:
    """The selectors that its value follows. None if it looks at other times, or at gaps."""
    found = []
    for token in _TOKEN.finditer(_COMMENT.sub(r"\1", expression)):
        name, braces = token["name"] or "", token["braces"] or ""
        if name.lower() in _NOT_FOLLOWING or token["other"]:
            return []
        is_metric = bool(braces or not token["call"]) and name.lower() not in _OPERATORS
        found.append(name * is_metric + braces)
    return list(dict.fromkeys(filter(None, found)))
