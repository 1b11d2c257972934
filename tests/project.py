"""Where the packages are, and what `pyproject.toml` says that they need."""

import csv
import tomllib
from importlib.metadata import distribution
from pathlib import Path, PurePosixPath

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
ENGINE = ROOT / "streamreg"
CONNECTORS = ROOT / "connectors" / "streamreg_connectors"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def declared(*extras):
    optional = [line for extra in extras for line in PROJECT["optional-dependencies"][extra]]
    return [Requirement(line) for line in PROJECT["dependencies"] + optional]


def installed_files(name):
    """The first two parts of each path that a distribution has installed."""
    rows = csv.reader(distribution(name).read_text("RECORD").splitlines())
    return {PurePosixPath(*start) for start in {tuple(row[0].split("/")[:2]) for row in rows}}
