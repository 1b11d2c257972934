"""`streamreg demo`: the detector, on default settings, over the oil prices that river ships."""

from importlib.util import find_spec
from pathlib import Path

from streamreg._printing import table_lines
from streamreg.errors import StreamregError
from streamreg.live.config import Config
from streamreg_connectors.cli import terminal
from streamreg_connectors.cli.detect import detect_in_file
from streamreg_connectors.cli.options import OutputOptions
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.report.history import regime_table

_TITLE = "Volatility regimes of Brent crude oil"
_HEADINGS = ("regime", "level", "spread", "share of time", "stays", "typical duration", "in words")


def brent_file() -> Path:
    """Found without importing river, which would take longer than the demo."""
    river = find_spec("river")
    for folder in (river and river.submodule_search_locations) or ():
        path = Path(folder, "drift", "datasets", "brent_crude_oil.csv")
        if path.is_file():
            return path
    raise StreamregError("the demo reads river's Brent prices, which are missing; reinstall river")


def run_demo(output: OutputOptions) -> None:
    commentary = terminal.Commentary(output.quiet)
    commentary.note(
        "daily Brent prices from the U.S. Energy Information Administration, as returns"
    )
    reading = ReadOptions(time=("day",), value=("DPB",))
    config = Config(transform="log_return")
    (history,) = detect_in_file(str(brent_file()), reading, config, output, title=_TITLE)
    lines = table_lines(_HEADINGS, regime_table(history), width=terminal.columns())
    regimes = "".join(f"{line}\n" for line in lines)
    if output.format in ("table", "wide"):
        terminal.write(f"\n{regimes}\n")
    elif not output.quiet:
        terminal.tell(f"\n{regimes}")
    if output.report is None:
        commentary.note("for the picture: streamreg demo --report brent.html")
    commentary.note("for your own data: streamreg detect FILE")
