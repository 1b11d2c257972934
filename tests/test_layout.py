"""Imports point one way and form no cycle, and a wheel holds all that the checkout runs with."""

import ast
import zipfile
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from itertools import accumulate
from pathlib import Path

import pytest
from hatchling.build import build_wheel

ROOT = Path(__file__).parents[1]
ENGINE = ROOT / "streamreg"
CONNECTORS = ROOT / "connectors" / "streamreg_connectors"
BELOW = {
    "inference": set(),
    "models": {"inference"},
    "estimation": {"models", "inference"},
    "live": {"models", "inference", "estimation"},
    "analysis": {"models", "inference", "estimation"},
    "river": {"models", "inference", "estimation", "live"},
    "__init__": {"models", "inference", "estimation", "live"},
}
"""What each part may import, besides itself, `_frames` and the small modules at the top of the package."""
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


def imports(path, package):
    """Each name that a file imports, also inside functions and under `TYPE_CHECKING`."""
    folder = ".".join(path.relative_to(package.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), folder)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def prefixes(name):
    """`a`, `a.b` and `a.b.c` for `a.b.c`."""
    return list(accumulate(name.split("."), "{}.{}".format))


def find_cycle(package, through_packages=False):
    """Modules of `package` that import one another in a circle; empty if there are none.

    `through_packages` also counts the `__init__` that runs when a module of another
    subpackage is imported.
    """
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path
        for path in sorted(package.rglob("*.py"))
    }
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    graph = TopologicalSorter()
    for module, path in paths.items():
        for name in imports(path, package):
            chain = [each for each in prefixes(name) if each in paths]
            entered = [each for each in chain if through_packages and each not in prefixes(module)]
            graph.add(module, *chain[-1:], *entered)
    try:
        graph.prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return []


@pytest.mark.parametrize("package", [ENGINE, CONNECTORS], ids=lambda package: package.name)
def test_no_modules_import_one_another(package):
    cycle = find_cycle(package, through_packages=True)
    assert not cycle, " imports ".join(cycle)


def write_package(folder, sources):
    for name, source in ({"__init__.py": ""} | sources).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(source, "utf-8")
    return folder


@pytest.mark.parametrize(
    "closing",
    [
        "import toy.a",
        "from toy import a",
        "from toy.a import name",
        "from . import a",
        "def later():\n    from .a import name",
        "if TYPE_CHECKING:\n    from toy.a import Name",
    ],
)
def test_a_cycle_is_found_however_it_is_written(closing, tmp_path):
    chain = {"a.py": "from toy import b", "b.py": "from toy.c import name", "c.py": "import os"}
    assert not find_cycle(write_package(tmp_path / "toy", chain))
    closed = write_package(tmp_path / "toy", chain | {"c.py": closing})
    assert set(find_cycle(closed)) == {"toy.a", "toy.b", "toy.c"}


def test_a_cycle_through_the_init_of_a_subpackage_is_found(tmp_path):
    sources = {"a.py": "import toy.sub.b", "sub/b.py": "", "sub/__init__.py": "import toy.a"}
    package = write_package(tmp_path / "toy", sources)
    assert set(find_cycle(package, through_packages=True)) == {"toy.a", "toy.sub"}


def test_imports_point_one_way():
    upward = []
    for path in ENGINE.rglob("*.py"):
        part = path.relative_to(ENGINE).parts[0].removesuffix(".py")
        for name in imports(path, ENGINE):
            package, other, *_ = [*name.split("."), ""]
            if package != "streamreg" or other == part:
                continue
            is_shared = other == "_frames" or (
                other not in BELOW and (ENGINE / f"{other}.py").exists()
            )
            if not (other in BELOW.get(part, ()) or is_shared):
                upward.append(f"{path.relative_to(ROOT)} imports {name}")
    assert not upward


def test_the_engine_imports_no_connector_and_opens_nothing():
    found = []
    for path in ENGINE.rglob("*.py"):
        names = {name.partition(".")[0] for name in imports(path, ENGINE)} & INPUT_AND_OUTPUT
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
        for package in (ENGINE, CONNECTORS)
        for path in package.rglob("[!.]*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert {"streamreg/py.typed", "streamreg_connectors/report/page.html"} <= source
    assert {name for name in wheel.namelist() if ".dist-info/" not in name} == source


def test_a_wheel_installs_the_command(wheel):
    (name,) = (name for name in wheel.namelist() if name.endswith("entry_points.txt"))
    assert "streamreg = streamreg_connectors.cli:main" in wheel.read(name).decode()
