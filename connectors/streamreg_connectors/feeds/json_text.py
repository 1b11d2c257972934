"""What every reader of JSON needs: a limit on depth, and a little forgiveness."""

import re
from typing import Any

import msgspec
import numpy as np

from streamreg_connectors.feeds.points import RefusedError

MAX_DEPTH = 64
"""Deeper than any real message. Without a limit of its own the parser would stop at Python's,
which depends on the caller's stack, so a replay could decide otherwise."""
FAULTS = (msgspec.DecodeError, ValueError, TypeError)
BOM = b"\xef\xbb\xbf"

_OPENING = re.compile(rb"(?:" + BOM + rb")?[ \t\r\n]*+[\[{]")
_STRING = rb'"(?:[^"\\]++|\\.)*+"?'
_STRINGS = re.compile(_STRING, re.DOTALL)
_STRINGS_AND_NON_FINITE = re.compile(rb"(" + _STRING + rb")|NaN|-?Infinity", re.DOTALL)


def opens_as_json(data: bytes) -> bool:
    """Whether it begins as an object or an array does."""
    return _OPENING.match(data) is not None


def check_depth(data: bytes) -> None:
    if data.count(b"{") + data.count(b"[") <= MAX_DEPTH or not opens_as_json(data):
        return
    text = np.frombuffer(_STRINGS.sub(b"", data), np.uint8)
    steps = ((text == ord("{")) | (text == ord("["))).astype(np.int8)
    steps -= (text == ord("}")) | (text == ord("]"))
    if np.cumsum(steps).max(initial=0) > MAX_DEPTH:
        raise RefusedError(f"nested more than {MAX_DEPTH} deep", "too_deep")


def mend(data: bytes) -> bytes:
    """Forgive a byte-order mark, and the NaN and Infinity that Python's `json` writes."""
    data = data.removeprefix(BOM)
    if data.find(b"NaN") < 0 and data.find(b"Infinity") < 0:
        return data
    return _STRINGS_AND_NON_FINITE.sub(lambda match: match[1] or b"null", data)


def parse(decoder: msgspec.json.Decoder[Any], data: bytes) -> Any:
    """Decode `data`, whose depth has been checked."""
    try:
        try:
            return decoder.decode(data)
        except msgspec.DecodeError:
            return decoder.decode(mend(data))
    except FAULTS as error:
        raise RefusedError(str(error)[:200]) from None
