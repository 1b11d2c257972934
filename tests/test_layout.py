"""Imports point one way and form no cycle, and reach only what is declared and documented."""

import ast
import re
import sys
from collections import Counter
from functools import cache
from graphlib import CycleError, TopologicalSorter
from importlib.metadata import version
from importlib.util import resolve_name
from itertools import accumulate, product

import pytest

from tests.project import CONNECTORS, ENGINE, PROJECT, ROOT, declared, installed_files

BELOW = {
    "inference": set(),
    "models": {"inference"},
    "estimation": {"models", "inference"},
    "live": {"models", "inference", "estimation"},
    "analysis": {"models", "inference", "estimation"},
    "river": {"models", "inference", "estimation", "live"},
    "__init__": {"models", "inference", "estimation", "live"},
}
"""What a part may import, besides itself, `_frames` and the modules at the top of the package."""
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


@cache
def parse(source):
    kinds = ast.Import | ast.ImportFrom | ast.Call | ast.Attribute | ast.Name | ast.Constant
    return [node for node in ast.walk(ast.parse(source)) if isinstance(node, kinds)]


def nodes(path):
    return parse(path.read_text("utf-8"))


def imports(path, package, at_once=False):
    """Each name that a file imports, also inside functions and under `TYPE_CHECKING`.

    `at_once` keeps to the imports that stand in no block.
    """
    folder = ".".join(path.relative_to(package.parent).parts[:-1])
    for node in nodes(path):
        if at_once and node.col_offset:
            continue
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
            is_shared = other in ("_frames", "_numba") or (
                other not in BELOW and (ENGINE / f"{other}.py").exists()
            )
            if not (other in BELOW.get(part, ()) or is_shared):
                upward.append(f"{path.relative_to(ROOT)} imports {name}")
    assert not upward


def test_the_engine_imports_no_connector_and_opens_nothing():
    found = []
    for path in ENGINE.rglob("*.py"):
        names = {name.partition(".")[0] for name in imports(path, ENGINE)} & INPUT_AND_OUTPUT
        for node in nodes(path):
            if isinstance(node, ast.Name) and node.id == "open":
                names.add("open")
        found += [f"{path.relative_to(ROOT)} uses {name}" for name in names]
    assert not found


DOCUMENTED_NAMES = {
    "numba.boolean",
    "numba.core.event",
    "numba.extending.intrinsic",
    "numba.extending.models",
    "numba.extending.register_model",
    "numba.from_dtype",
    "numba.int64",
    "numba.njit",
    "numba.types",
}
DOCUMENTED_OPTIONS = {"cache", "error_model", "fastmath", "forceinline", "inline", "nogil"}
"""What we use of numba's manual. Look a name up there before adding it."""
DISPATCHER = {"_cache", "cache_path", "compile", "enable_caching", "overloads", "targetoptions"}
OPTIONS = {"_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "pipeline_class"}


def private_numba(path, package):
    """What a file uses of numba or llvmlite that numba's manual does not describe."""
    names = set(imports(path, package))
    outside = {name for name in names if name.partition(".")[0] in ("numba", "llvmlite")}
    found = outside - DOCUMENTED_NAMES
    if not outside and not any(re.search(r"\._(compile|native|numba)\b", name) for name in names):
        return found
    for node in nodes(path):
        match node:
            case ast.Attribute(value=ast.Name(id="re")):
                pass
            case ast.Attribute(value=ast.Name(id="context"), attr=name):
                found |= {name} - {"get_value_type"}
            case ast.Attribute(attr=name) if name in {*DISPATCHER, "_getvalue"}:
                found.add(name)
            case ast.Call(func=ast.Name(id="kernel" | "njit"), keywords=options):
                found |= {option.arg for option in options if option.arg} - DOCUMENTED_OPTIONS
            case ast.Constant(value=name) if name in OPTIONS:
                found.add(name)
    return found


def test_only_one_package_touches_the_private_parts_of_numba():
    found = {
        path.relative_to(ROOT).as_posix(): names
        for package in (ENGINE, CONNECTORS)
        for path in package.rglob("*.py")
        if (names := private_numba(path, package))
    }
    assert found.pop("streamreg/_numba/pipeline.py")
    assert not [path for path in found if not path.startswith("streamreg/_numba/")]


@pytest.mark.parametrize(
    "use",
    [
        "import numba",
        "from numba.core import cgutils",
        "from llvmlite import ir",
        "kernel(_nrt=False)",
        "kernel(**{'no_cpython_wrapper': True})",
        "advance.compile(())",
        "advance.stats.cache_path",
        "context.make_array(kind)",
    ],
)
def test_a_private_part_of_numba_is_found_however_it_is_used(use, tmp_path):
    start = "from streamreg._compile import kernel\nkernel(forceinline=True)\n"
    package = write_package(tmp_path / "toy", {"good.py": start, "bad.py": start + use})
    assert not private_numba(package / "good.py", package)
    assert private_numba(package / "bad.py", package)


@pytest.mark.parametrize("name", ["numba", "llvmlite"])
def test_the_range_admits_the_release_that_is_tested_and_no_other(name):
    (admitted,) = (each.specifier for each in declared() if each.name == name)
    tested = version(name)
    major, minor, patch = map(int, tested.split("."))
    near = product(range(major + 2), range(minor + 3), range(patch + 10))
    assert list(admitted.filter("{}.{}.{}".format(*each) for each in near)) == [tested]
    assert f"{name}=={tested}" in (ROOT / "requirements.lock").read_text("utf-8").split()


def provided(requirements):
    """The modules and packages that these distributions install."""
    return {
        name
        for requirement in requirements
        for path in installed_files(requirement.name)
        for name in prefixes(".".join([*path.parts[:-1], path.name.partition(".")[0]]))
    }


def named_imports(path):
    """The modules that a file gives by name to a function that imports or seeks them."""
    for node in nodes(path):
        match node:
            case ast.Call(func=function, args=[ast.Constant(value=str(name)), *_]):
                called = getattr(function, "id", getattr(function, "attr", ""))
                if re.search("import|optional|find_spec", called):
                    yield name


def test_every_import_is_a_declared_dependency_or_extra():
    extras = PROJECT["optional-dependencies"].keys() - {"dev"}
    known = provided(declared(*extras)) | sys.stdlib_module_names | {ENGINE.name, CONNECTORS.name}
    # Many distributions share these packages, so their names alone prove nothing.
    known -= {"google", "opentelemetry"}
    undeclared = {
        f"{path.relative_to(ROOT)} imports {name}"
        for package in (ENGINE, CONNECTORS)
        for path in package.rglob("*.py")
        for name in (*imports(path, package), *named_imports(path))
        if known.isdisjoint(prefixes(name))
    }
    assert not undeclared


def test_only_the_confluent_client_needs_an_extra_to_be_imported():
    extras = PROJECT["optional-dependencies"].keys() - {"dev"}
    optional = provided(declared(*extras)) - provided(declared())
    needy = {
        path.name
        for package in (ENGINE, CONNECTORS)
        for path in package.rglob("*.py")
        for name in imports(path, package, at_once=True)
        if not optional.isdisjoint(prefixes(name))
    }
    assert needy == {"confluent_client.py", "confluent_options.py"}


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for path in (*ENGINE.rglob("*.py"), *CONNECTORS.rglob("*.py"))
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []
