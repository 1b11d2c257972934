"""Brings the cells of a column to one unit for each stream."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from streamreg._types import Floats, Ints
from streamreg_connectors.files.table import CellError, quoted
from streamreg_connectors.files.units import is_money, meanings

_PLAIN = {"": Decimal(1)}


def _may_be_left_off(base: str) -> bool:
    """Spreadsheets show these on some cells of a column and not on others."""
    return base in ("", "%", "‰") or is_money(base)


def _size(unit: str, base: str) -> Decimal | None:
    sizes = meanings(unit) if unit else _PLAIN
    return sizes.get(base, sizes.get("") if _may_be_left_off(base) else None)


class Scales:
    """The unit is always the one without a prefix, so that no row's place in the file matters."""

    def __init__(self) -> None:
        self._bases: dict[int, tuple[str, str]] = {}
        """For each key, its base unit and a cell that is in it."""
        self._plain = np.zeros(1, np.bool_)
        """For each key, whether it has had a number other than 0 with no unit."""
        self.examples: dict[str, tuple[str, float]] = {}
        """For each base unit but those that change nothing, a cell and what it was read as."""

    @property
    def has_units(self) -> bool:
        return bool(self._bases)

    def see_plain(self, numbers: Floats, keys: Ints | None) -> None:
        counted = np.isfinite(numbers) & (numbers != 0)
        if keys is None:
            self._plain[0] |= counted.any()
            return
        if (short := keys.max(initial=0) + 1 - len(self._plain)) > 0:
            self._plain = np.append(self._plain, np.zeros(short, np.bool_))
        self._plain[keys[counted]] = True

    def convert(
        self, numbers: Floats, units: Sequence[str], cells: Sequence[str], keys: Ints | None
    ) -> Floats:
        """`numbers` in their streams' base units. Zero is the same in every unit."""
        codes = [0] * len(cells) if keys is None else keys.tolist()
        rows = np.flatnonzero(np.isfinite(numbers) & (numbers != 0)).tolist()
        first_rows: dict[int, dict[str, int]] = {}
        for row in rows:
            first_rows.setdefault(codes[row], {}).setdefault(units[row], row)
        bases = {key: self._base(key, first, cells) for key, first in first_rows.items()}
        sizes: dict[tuple[int, str], Decimal] = {}
        for row, key, unit in sorted(
            (row, key, unit) for key, first in first_rows.items() for unit, row in first.items()
        ):
            base, example = bases[key]
            if (size := _size(unit, base)) is None:
                raise CellError(row, _mismatch(cells[row], example))
            sizes[key, unit] = size
            if unit and (size != 1 or not _may_be_left_off(base)):
                read_as = _scaled(float(numbers[row]), size)
                self.examples.setdefault(base, (cells[row].strip(), read_as))
        self._bases |= {key: base for key, base in bases.items() if base[1]}
        self.see_plain(np.where(list(map(bool, units)), 0, numbers), keys)
        converted = numbers.tolist()
        for row in rows:
            if (size := sizes[codes[row], units[row]]) != 1:
                converted[row] = _scaled(converted[row], size)
        return np.array(converted, dtype=np.float64)

    def _base(self, key: int, first_rows: dict[str, int], cells: Sequence[str]) -> tuple[str, str]:
        """The base that suits the longest run of the key's units, in their order."""
        known = self._bases.get(key, ("", ""))
        if known[0]:
            return known
        has_plain = bool(known[1]) or (key < len(self._plain) and self._plain[key])
        units = [""] * int(has_plain) + list(first_rows)
        options = {base: unit for unit in reversed(units) if unit for base in meanings(unit)}

        def reach(base: str) -> int:
            misfits = (at for at, unit in enumerate(units) if _size(unit, base) is None)
            return next(misfits, len(units))

        likeliest = [base for unit in units if unit for base in meanings(unit)]
        base = max([*likeliest, ""], key=reach)
        return (base, cells[first_rows[options[base]]]) if base in options else known


def _scaled(number: float, size: Decimal) -> float:
    """In decimals, so that 1.1 s and 1100 ms are the same float."""
    return float(Decimal(repr(number)) * size)


def _mismatch(cell: str, example: str) -> str:
    others = f"the unit of {quoted(example.strip())}" if example else "the plain numbers above it"
    return (
        f"{quoted(cell)} cannot be converted to {others}; give each cell of the stream a unit of "
        "the same kind, or export the numbers unformatted"
    )
