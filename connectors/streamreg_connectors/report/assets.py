"""The scripts and styles that the report and the live page have in common."""

from importlib.resources import files


def asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def shared_licence() -> str:
    """What must go with every copy of the other two."""
    return "The charts are drawn with uPlot.\n" + asset("vendor/LICENSE")


def shared_script() -> str:
    names = ("vendor/uPlot.iife.min.js", "charts.js", "bands.js", "elements.js")
    return "\n".join(map(asset, names))


def shared_style() -> str:
    return asset("vendor/uPlot.min.css") + asset("page.css")
