"""Hold records against stencils in one kernel, and take out what is in the holes."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from streamreg._types import Bytes, Floats, Ints
from streamreg.live._native import inline, outer, whole
from streamreg_connectors.feeds.stencils import (
    DATE,
    DECIMAL,
    END,
    NAME,
    QUOTED,
    TIME,
    UNUSED,
    WORD,
    Stencil,
)
from streamreg_connectors.processing.packed import Blobs, Packed

MOST_STENCILS = 32

_NEWLINE, _SPACE, _QUOTE, _PLUS, _COMMA, _MINUS, _POINT, _ZERO, _BACKSLASH, _E = b'\n "+,-.0\\e'
_POWERS = np.array([float(10**power) for power in range(23)])
"""Those that a double holds exactly. So a product or quotient with one is rounded only once."""
_EXACT, _FULL = 1 << 53, 9 * 10**17
_LONGEST_NUMBER = 64
_NAMES, _DATES, _LONG = range(3)
_NUMBERS = msgspec.json.Decoder(list[float])
_NO_KEYS = Packed.of([])


class Scanned(NamedTuple):
    """Of the records that fit a stencil, in their order."""

    rows: Ints
    stencils: Ints
    names: list[bytes]
    """The same for two records only if they are of the same stencil and streams."""
    numbers: Floats
    """Each one's time, or NaN, and then its values."""
    dates: list[bytes]
    """The times of those that have them as text."""


class Scanner:
    def __init__(self, stencils: Sequence[Stencil], longest: int) -> None:
        """No record fits that is longer than `longest`."""
        holes = [hole for stencil in stencils for hole in stencil.holes]
        self._literals = Packed.of([hole.before for hole in holes])
        self._holes = np.column_stack([self._literals.spans, [hole[1:] for hole in holes]])
        firsts = np.cumsum([0, *(len(stencil.holes) for stencil in stencils[:-1])])
        shapes = [(1 + stencil.values, stencil.is_keyed) for stencil in stencils]
        self._stencils = np.column_stack([firsts, shapes])
        self._widest, self._is_keyed = map(max, zip(*shapes, strict=True))
        self._longest = longest

    def scan(self, values: Packed, record_keys: Blobs) -> Scanned:
        keys, count = Packed.of(record_keys) if self._is_keyed else _NO_KEYS, len(values)
        size = int(values.lengths.sum() + keys.lengths.sum()) + 4 * count
        room = min(count * self._widest, size + self._widest)
        chosen, numbers, long = np.empty(count, np.int64), np.empty(room), np.empty(room, np.int64)
        texts = np.empty((3, size), np.uint8)
        filled, longs, *lengths = _scan(
            np.frombuffer(values.data, np.uint8),
            np.ascontiguousarray(values.spans),
            np.frombuffer(keys.data, np.uint8),
            np.ascontiguousarray(keys.spans),
            np.frombuffer(self._literals.data, np.uint8),
            self._holes,
            self._stencils,
            self._longest,
            chosen,
            numbers,
            long,
            texts,
        )
        names, dates, digits = (each[:n].tobytes() for each, n in zip(texts, lengths, strict=True))
        if longs:
            numbers[long[:longs]] = _NUMBERS.decode(b"[%s]" % digits[:-1])
        rows = np.flatnonzero(chosen >= 0)
        return Scanned(rows, chosen[rows], _lines(names), numbers[:filled], _lines(dates))


def _lines(text: bytes) -> list[bytes]:
    lines = text.split(b"\n")
    lines.pop()
    return lines


@inline
def _digits(data: Bytes, at: int, end: int, total: int) -> tuple[int, int]:
    """Where they end, and `total` with them appended; -1 once that would overflow."""
    while at < end and _ZERO <= data[at] <= _ZERO + 9:
        total = total * 10 + data[at] - _ZERO if 0 <= total < _FULL else -1
        at += 1
    return at, total


@inline
def _number(data: Bytes, start: int, end: int, is_decimal: bool) -> tuple[int, float]:
    """Where it ends, or -1 if it will not do; and its value, or NaN if that is hard to round."""
    is_negative = is_decimal and start < end and data[start] == _MINUS
    first = start + is_negative
    at, total = _digits(data, first, end, whole(0))
    is_sound = at == first + 1 or (at > first and data[first] != _ZERO)
    integer_end, power = at, 0
    if is_decimal and at < end and data[at] == _POINT:
        at, total = _digits(data, at + 1, end, total)
        power = integer_end + 1 - at
        is_sound &= power < 0
    if is_decimal and at + 1 < end and data[at] | 0x20 == _E:
        sign = data[at + 1]
        first = at + 1 + (sign == _MINUS) + (sign == _PLUS)
        at, exponent = _digits(data, first, end, whole(0))
        power += -exponent if sign == _MINUS else exponent
        is_sound &= first < at <= first + 2
    value = np.nan
    if at == integer_end:
        # The formats disagree on the sign of "-0", and on integers of more than 64 bits.
        value, is_sound = float(total), is_sound and total >= is_negative
    elif 0 <= total <= _EXACT and abs(power) < len(_POWERS):
        value = total / _POWERS[-power] if power < 0 else total * _POWERS[power]
    is_sound &= at - start <= _LONGEST_NUMBER
    return at if is_sound else -1, -value if is_negative else value


@inline
def _copy(data: Bytes, start: int, stop: int, text: Bytes, at: int, ending: int) -> int:
    for place in range(stop - start):
        text[at + place] = data[start + place]
    text[at + stop - start] = ending
    return at + stop - start + 1


@outer
def _scan(
    data: Bytes,
    spans: Ints,
    key_data: Bytes,
    key_spans: Ints,
    literals: Bytes,
    holes: Ints,
    stencils: Ints,
    longest: int,
    chosen: Ints,
    numbers: Floats,
    long: Ints,
    texts: Bytes,
) -> tuple[int, int, int, int, int]:
    """Fill in each record's stencil, or -1, and append its holes to `numbers` and the `texts`.

    A row of `holes` is the span of the literal before it, what it takes and its role. One of
    `stencils` is its first hole, how many numbers it gives, and whether it is keyed. A number that
    is hard to round is given as text, with its place in `long`. Returns how much is filled of
    `numbers`, `long` and each text.
    """
    kept = (0, 0, 0, 0, 0)
    stencil = 0
    for row in range(len(spans)):
        begin, end = spans[row, 0], spans[row, 1]
        chosen[row] = -1
        for _ in range(len(stencils) if 0 < end - begin <= longest else 0):
            filled, longs, names, dates, digits = kept
            hole, at = stencils[stencil, 0], begin
            numbers[filled + TIME] = np.nan
            texts[_NAMES, names] = _SPACE + stencil
            names += 1
            while at >= 0:
                first, length = holes[hole, 0], holes[hole, 1] - holes[hole, 0]
                takes, role, same = holes[hole, 2], holes[hole, 3], 0
                while same < min(length, end - at) and data[at + same] == literals[first + same]:
                    same += 1
                start = at = at + length if same == length else -1
                if at < 0 or takes == END:
                    break
                text = _NAMES if role == NAME else _DATES if role == DATE else -1
                if takes in (QUOTED, WORD):
                    stop = _QUOTE if takes == QUOTED else _SPACE
                    highest = 0x7F if role == UNUSED else 0xFF  # Nobody would check its UTF-8.
                    while at < end and data[at] != stop and data[at] != _BACKSLASH:
                        if not _SPACE <= data[at] <= highest:
                            break
                        at += 1
                else:
                    at, value = _number(data, start, end, takes == DECIMAL)
                    if role >= TIME:
                        numbers[filled + role] = value
                        text = _LONG if np.isnan(value) else -1
                if at >= 0 and text == _NAMES:
                    names = _copy(data, start, at, texts[text], names, whole(0))
                elif at >= 0 and text == _DATES:
                    dates = _copy(data, start, at, texts[text], dates, whole(_NEWLINE))
                elif at >= 0 and text == _LONG:
                    digits = _copy(data, start, at, texts[text], digits, whole(_COMMA))
                    long[longs] = filled + role
                    longs += 1
                hole += 1
            if at == end and stencils[stencil, 2]:
                texts[_NAMES, names] = key_spans[row, 0] <= key_spans[row, 1]
                names += 1
                for place in range(key_spans[row, 0], key_spans[row, 1]):
                    texts[_NAMES, names] = key_data[place]
                    names += 1
                    at = -1 if key_data[place] == _NEWLINE else at
            if at == end:
                texts[_NAMES, names] = _NEWLINE
                kept = (filled + stencils[stencil, 1], longs, names + 1, dates, digits)
                chosen[row] = stencil
                break
            stencil = stencil + 1 if stencil + 1 < len(stencils) else 0
    return kept
