"""The scripts and styles that the report and the live page have in common."""

from importlib.resources import files

_SHARED = ("elements", "scales", "ticks", "plot", "line", "regimes", "bands", "controls", "charts")


def asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def shared_script() -> str:
    return "\n".join(['"use strict";', *(asset(f"{name}.js") for name in _SHARED)])


def shared_style() -> str:
    return asset("page.css")
