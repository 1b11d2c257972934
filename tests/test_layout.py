"""Imports point one way, and a wheel holds all that the checkout runs with."""

import ast
import zipfile
from importlib.util import resolve_name
from pathlib import Path

import pytest
from hatchling.build import build_wheel

ROOT = Path(__file__).parents[1]
ENGINE = ROOT / "streamreg"
BELOW = {
    "models": set(),
    "inference": {"models"},
    "estimation": {"models", "inference"},
    "live": {"models", "inference", "estimation"},
    "analysis": {"models", "inference", "estimation"},
    "river": {"models", "inference", "estimation", "live"},
    "__init__": {"models", "inference", "estimation", "live"},
}
"""What each part may import, besides itself and the small modules at the top of the package."""
INPUT_AND_OUTPUT = {
    "confluent_kafka",
    "http",
    "kafka",
    "prometheus_client",
    "socket",
    "streamreg_connectors",
    "subprocess",
    "urllib",
}


def imports(path):
    """Each name that a file imports, and whether importing the file does so."""
    tree, package = ast.parse(path.read_text("utf-8")), ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, node in tree.body) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((f"{module}.{alias.name}", node in tree.body) for alias in node.names)


def test_imports_point_one_way():
    upward = []
    for path in ENGINE.rglob("*.py"):
        part = path.relative_to(ENGINE).parts[0].removesuffix(".py")
        for name, at_import in imports(path):
            package, other, *_ = [*name.split("."), ""]
            if package != "streamreg" or other == part:
                continue
            # `model.filter(...)` and its kin fetch their algorithms when they are called.
            is_convenience = (part, other) == ("models", "inference") and not at_import
            is_shared = other not in BELOW and (ENGINE / f"{other}.py").exists()
            if not (other in BELOW.get(part, ()) or is_shared or is_convenience):
                upward.append(f"{path.relative_to(ROOT)} imports {name}")
    assert not upward


def test_the_engine_imports_no_connector_and_opens_nothing():
    found = []
    for path in ENGINE.rglob("*.py"):
        names = {name.partition(".")[0] for name, _ in imports(path)} & INPUT_AND_OUTPUT
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Name) and node.id == "open":
                names.add("open")
        found += [f"{path.relative_to(ROOT)} uses {name}" for name in names]
    assert not found


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(ROOT)
        name = build_wheel(str(folder))
    with zipfile.ZipFile(folder / name) as archive:
        yield archive


def test_a_wheel_holds_both_packages_whole_and_nothing_else(wheel):
    source = {
        path.relative_to(package.parent).as_posix()
        for package in (ENGINE, ROOT / "connectors" / "streamreg_connectors")
        for path in package.rglob("[!.]*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert {"streamreg/py.typed", "streamreg_connectors/report/page.html"} <= source
    assert {name for name in wheel.namelist() if ".dist-info/" not in name} == source


def test_a_wheel_installs_the_command(wheel):
    (name,) = (name for name in wheel.namelist() if name.endswith("entry_points.txt"))
    assert "streamreg = streamreg_connectors.cli:main" in wheel.read(name).decode()
