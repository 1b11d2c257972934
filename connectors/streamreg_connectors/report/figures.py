"""Numbers as a person wants to read them."""

import math

_PREFIXES = (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3))
# Prefixes serve numbers of this size, and no more figures than this: 1.000002G is hard to read.
_PREFIXED, _MOST_PREFIXED_FIGURES = (1e5, 1e15), 4
TIMES_OVER = 10.0
"""A rise to this many times the old value is given as a factor: few can picture 4,300%."""
# Past this a factor only says that the old value was next to nothing.
_LARGEST_FACTOR = 1e6
_DURATIONS = (
    ("year", 31_557_600),
    ("month", 2_629_800),
    ("day", 86_400),
    ("hour", 3600),
    ("minute", 60),
    ("second", 1),
)


def _rounded(number: float, figures: int) -> str:
    text = f"{number + 0.0:.{min(figures, 15)}g}"
    return f"{float(text):,.15g}" if 1e-4 <= abs(float(text)) < 1e13 else text


def figure(number: float, spread: float = 0.0) -> str:
    """A number to three figures, and more if it takes more to show a change of one `spread`."""
    if not math.isfinite(number):
        return "-"
    extra = int(math.log10(abs(number)) - math.log10(spread)) if 0 < spread < abs(number) else 0
    return _rounded(number, 3 + extra)


def lasting(seconds: float) -> str:
    unit, length = next((pair for pair in _DURATIONS if seconds >= 2 * pair[1]), _DURATIONS[-1])
    return f"{seconds / length:.{0 if seconds >= 2 else 3}f} {unit}s"


def _short(number: float, figures: int) -> str:
    rounded = float(f"{number:.{figures}g}")
    if figures <= _MOST_PREFIXED_FIGURES and _PREFIXED[0] <= abs(rounded) < _PREFIXED[1]:
        prefix, size = next(pair for pair in _PREFIXES if abs(rounded) >= pair[1])
        return f"{rounded / size:.{figures}g}{prefix}"
    return _rounded(number, figures)


def from_to(old: float, new: float) -> str:
    """Both numbers, to three figures or as many as show their difference.

    >>> from_to(212.4, 293.1), from_to(1000.2, 1006.1), from_to(5.4e8, 1.25e9)
    ('from 212 to 293', 'from 1,000 to 1,006', 'from 540M to 1.25G')
    """
    gap = abs(new / 2 - old / 2)
    needed = math.log10(max(abs(old), abs(new)) / 2 / gap) if 0 < gap < math.inf else 0.0
    figures = max(3, math.ceil(needed) + 1)
    return f"from {_short(old, figures)} to {_short(new, figures)}"


def share(old: float, new: float) -> str:
    """How far `new` is from `old`, as "38%" or "12x"; empty where that would have no meaning."""
    if old <= 0 or new < 0 or not new / old < _LARGEST_FACTOR:
        return ""
    if new / old >= TIMES_OVER:
        return f"{_rounded(new / old, 2)}x"
    percent = 100 * (abs(new - old) / old)
    if percent < 0.01:
        return "<0.01%"
    if 0 < new < old and percent > 99:
        return ">99%"
    return f"{percent:.0f}%" if percent >= 10 else f"{_rounded(percent, 2)}%"
