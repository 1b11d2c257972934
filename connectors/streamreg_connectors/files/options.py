"""What a user can say about a file. The reader works out whatever is left unsaid."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from streamreg._frames.matching import Names

DateOrder = Literal["day-first", "month-first"]
RowOrder = Literal["auto", "file", "time"]


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """Each field is the command-line flag of the same name."""

    value: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    key: tuple[str, ...] = ()
    exog: tuple[str, ...] = ()
    transition_exog: tuple[str, ...] = ()
    no_time: bool = False
    no_key: bool = False
    joint: bool = False
    missing: tuple[str, ...] = ()
    dates: DateOrder | None = None
    time_format: str | None = None
    order: RowOrder = "auto"
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header: int | None = None
    table: int = 1
    sheet: str | None = None
    transform: str = "none"
    """What will be done to the values, so that the reader can tell of those it cannot take."""
    symbols: tuple[str, ...] | None = None
    """For a categorical model, whose values may be words: those that it knows already."""
    ignores: Callable[[str], bool] = lambda _: False
    """Whether the stream of this name is left out."""
    names: "Names | None" = None
    """Of a saved model's columns. The file's are put in their order."""
