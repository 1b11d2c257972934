"""The unit in a cell such as `922 MiB` or `$1.2K`, and its size in the unit without a prefix."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[¢£¤¥฿\u20a0-\u20bf]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|SEK|NOK|DKK|PLN"
    r"|kr\.?|zł|Kč|Fr\.|czk|PHP|đ|лв)"
)
# Typographic signs, no-break spaces and full-width forms. NFKC would also make 102 of ten squared.
PLAIN_FORMS = str.maketrans("\u2212\u2013\u2019\xa0\u2007\u2009\u202f\uffe5\u03bc", "--'    ¥µ") | {
    letter + 0xFEE0: letter for letter in range(ord("!"), ord("~"))
}

_MEASURE = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+]?) *(?:(?P<currency>{CURRENCY}|[mµ]BTC|R[pM]?(?=-?\d+\.)) *)?"
    r"(?P<digits>[-+]?(?:[.,]?\d(?:[\d.,' ]*\d)?(?:[eE][-+]?\d+)?|∞|Infinity|NaN))"
    r"(?P<unit> *[^\d\s.,:;()+\-'][^\d\s.,:;()]*(?: [^\d\s.,:;()]+)?)?(?(open)\))"
)
_DURATION_PART = re.compile(r"(\d+(?:\.\d+)?) ?([a-zµ]+)(?:, |[: ])?")
_LONGEST_MEASURE = 80


def _sizes(words_by_size: dict[str, str]) -> dict[str, Decimal]:
    return {word: Decimal(size) for size, words in words_by_size.items() for word in words.split()}


_SECONDS = _sizes(
    {
        "1e-9": "ns nanosecond nanoseconds",
        "1e-6": "µs us microsecond microseconds",
        "1e-3": "ms msec millisecond milliseconds",
        "1": "s sec secs second seconds",
        "60": "m min mins minute minutes",
        "3600": "h hr hrs hour hours",
        "86400": "d day days",
        "604800": "w week weeks",
        "2592000": "month months",
        "31536000": "y yr year years",
    }
)
_BINARY = {f"{letter}i": Decimal(1024**power) for power, letter in enumerate("KMGTPEZY", 1)}
_PREFIXES = (
    _sizes({"1e-15": "f", "1e-12": "p", "1e-9": "n", "1e-6": "µ u", "1e-3": "m"})
    | _sizes({"1e-2": "c", "1e2": "h", "1e3": "k"})
    | {letter: Decimal(1000**power) for power, letter in enumerate("KMGTPEZY", 1)}
    | _BINARY
)
_MULTIPLES = _BINARY | _sizes(
    {
        "1e3": "K k thousand",
        "1e6": "M Mil mn million",
        "1e9": "B G Bil bn billion",
        "1e12": "T Tri trillion",
        "1e15": "Quadr",
        "1e18": "Quint",
        "1e21": "Sext",
        "1e24": "Sept",
    }
)
_TAKES_PREFIX = re.compile(
    r"[BbWJAVFHNgmLR\u03a9\u2126]|Wh|W-Min|VA|VA[rR]|var|Ah|eV|Hz|Nm|Lm|Pa|bar|psi|dBm|FLOPS|Bq|Ci"
    r"|Gy|rad|Sv|rem|ops|req|Wh/kg|C/kg|Sv/h|(?:[BbpHc]|ops|req|io|FLOP)/s"
)
_OTHER_UNITS = re.compile(r"%H?|‰|°.*|dB|pp[mb]|rpm|px|lux|mph|\S+/\S+")
_SPELLINGS = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "ksi": "kpsi"}
_ENDINGS = (
    (re.compile(r"/sec$"), "/s"),
    (re.compile(r"[Bb]ytes?(?=$|/)"), "B"),
    (re.compile(r"bits?(?=$|/)"), "b"),
    (re.compile(r"(?<=[Bbp])ps$|(?<=B)s$"), "/s"),
)


class Measure(NamedTuple):
    """A cell taken apart. The unit keeps the space before it, and is empty for a plain number."""

    number: str
    unit: str


def split_unit(cell: str) -> Measure | None:
    """None if `cell` is not digits with a unit. The digits may yet be no number."""
    text = cell.strip()
    if len(text) > _LONGEST_MEASURE:
        return None
    if not text.isascii():
        text = text.translate(PLAIN_FORMS)
    match = None if text.endswith(" ago") else _MEASURE.fullmatch(text)
    if match is None:
        return _split_duration(text)
    opened, sign, currency, digits, unit = match.groups("")
    if unit == "B" and digits.partition(".")[2].strip("0"):
        # Bytes come whole.
        unit = "Bil"
    if currency:
        unit = f"{unit} {currency}"
    if not (unit and meanings(unit)):
        return None
    return Measure(("-" if opened else "") + sign + digits.replace("NaN", "inf"), unit)


def _split_duration(text: str) -> Measure | None:
    """A span in several units: `1 hour, 5 minutes`, `01m:30s`, `1h5m`."""
    span = text.removeprefix("-").removesuffix(" ago")
    parts = _DURATION_PART.findall(span)
    if not parts or _DURATION_PART.sub("", span) or any(unit not in _SECONDS for _, unit in parts):
        return None
    nanoseconds = round(sum(Decimal(count) * _SECONDS[unit] for count, unit in parts) * 10**9)
    return Measure(str(nanoseconds if span == text else -nanoseconds), " ns")


def is_money(unit: str) -> bool:
    return re.fullmatch(rf"{CURRENCY}|[mµ]BTC|R[pM]?", unit) is not None


@lru_cache(maxsize=1024)
def _known_meanings(unit: str) -> dict[str, Decimal]:
    word = unit.strip()
    for ending, plain in _ENDINGS:
        word = ending.sub(plain, word)
    word = _SPELLINGS.get(word, word)
    if " " in word:
        multiple, rest = word.split(maxsplit=1)
        sizes = meanings(f" {rest}") if multiple in _MULTIPLES else {}
        return {base: size * _MULTIPLES[multiple] for base, size in sizes.items()}
    found = {}
    if is_money(word) or _TAKES_PREFIX.fullmatch(word):
        found[word] = Decimal(1)
    elif word[:1] in _MULTIPLES and is_money(word[1:]):
        found[_SPELLINGS.get(word[1:], word[1:])] = _MULTIPLES[word[0]]
    else:
        for prefix, base in ((word[:1], word[1:]), (word[:2], word[2:])):
            if prefix in _PREFIXES and _TAKES_PREFIX.fullmatch(base) and word != "ppm":
                found[base] = _PREFIXES[prefix]
    if word in _SECONDS:
        found["s"] = _SECONDS[word]
    # Set apart from its number, a B is a byte.
    if word in _MULTIPLES and unit != " B":
        found[""] = _MULTIPLES[word]
    return found or ({word: Decimal(1)} if _OTHER_UNITS.fullmatch(word) else {})


def is_known(unit: str) -> bool:
    return bool(_known_meanings(unit))


def meanings(unit: str) -> dict[str, Decimal]:
    """What `unit` may measure, the likeliest first: each base unit, and how many of it this is.

    The base of a plain multiple is empty. An unknown word after a space is a base of its own,
    unless the column shows that its first letter is a prefix.
    """
    word = unit.strip()
    if word.lower() in ("am", "pm"):
        return {}
    if known := _known_meanings(unit):
        return known
    if not (unit.startswith(" ") and word.isalpha()):
        return {}
    prefixed = {word[1:]: _PREFIXES[word[0]]} if word[0] in _PREFIXES and word[2:] else {}
    return {word: Decimal(1)} | prefixed
