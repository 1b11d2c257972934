"""InfluxDB's line protocol, which is what Telegraf sends by default.

    measurement,tag=text,tag=text field=1.5,field=2i,field=true,field="text" 1700000000000000000

Outside quotes, a backslash escapes a comma, a space or an equals sign, and is otherwise itself.
"""

import re

from streamreg_connectors.feeds.names import Series, label_text, remembered, telegraf_series
from streamreg_connectors.feeds.points import Point, Points, RefusedError
from streamreg_connectors.feeds.times import read_time

_NAME = r"(?:[^\\ ,=\n]++|\\[ ,=]?+)++"
_TEXT = r"(?:[^\\ ,\n]++|\\[ ,]?+)++"
_QUOTED = r'"(?:[^"\\]++|\\(?s:.))*+"'
_INTEGER = r"-?[0-9]++i|[0-9]++u"
_FLOAT = r"[-+]?(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?+"
_BOOLEAN = "true|True|TRUE|t|T|false|False|FALSE|f|F"
_FIELD = rf"{_NAME}=(?>{_INTEGER}|{_FLOAT}|{_BOOLEAN}|{_QUOTED})"
_LINE = re.compile(
    rf"({_TEXT}(?:,{_NAME}={_TEXT})*+) ++({_FIELD}(?:,{_FIELD})*+)"
    r"(?: ++(-?[0-9]{1,19}+))?+[ \t\r]*+(?:\n|\Z)"
)
_BLANK = re.compile(r"(?:[ \t\r\n]++|#.*+)*+")
_FIELDS = re.compile(rf"({_NAME})=(?:{_QUOTED}|([^,]++)),?")
_MEASUREMENT = re.compile(_TEXT)
_TAGS = re.compile(rf",({_NAME})=({_TEXT})")
_ESCAPE = re.compile(r"\\([ ,=])")
_TRUTH = {word: float(word[0] in "tT") for word in _BOOLEAN.split("|")}
_MAX_BAD_LINES = 100
"""A line can run to the record's end before it fails, so there is a limit to trying the next."""


def read(data: bytes, unit: str = "auto") -> list[Point]:
    text = data.decode(errors="replace").removeprefix("\ufeff")
    points, at, bad_lines = Points(), 0, 0
    while bad_lines < _MAX_BAD_LINES and (at := _skip_blank(text, at)) < len(text):
        line = _LINE.match(text, at)
        end = line.end() if line else text.find("\n", at) + 1 or len(text)
        try:
            if line is None:
                number = text.count("\n", 0, at) + 1
                raise RefusedError(f"line {number} is not line protocol: {text[at:end][:200]!r}")
            time, _ = read_time(line[3], unit, "timestamp")
        except RefusedError as error:
            points.refuse(error)
            bad_lines += 1
        else:
            _add_fields(points, line[1], line[2], time)
        at = end
    return points.result()


def _skip_blank(text: str, at: int) -> int:
    blank = _BLANK.match(text, at)
    return blank.end() if blank else at


def _add_fields(points: Points, head: str, fields: str, time: float) -> None:
    series = _series(head)
    for field, value in _FIELDS.findall(fields):
        if value:
            key, kind = series(_unescape(field) if "\\" in field else field)
            number = _TRUTH[value] if value in _TRUTH else float(value.rstrip("iu"))
            points.add(Point(key, time, number, kind))


@remembered
def _series(head: str) -> Series:
    measurement = _MEASUREMENT.match(head)
    assert measurement is not None
    tags = _TAGS.findall(head, measurement.end())
    pairs = [(_unescape(name), _unescape(value)) for name, value in tags]
    return telegraf_series(_unescape(measurement[0]), label_text(pairs))


def _unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text)
