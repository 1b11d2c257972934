"""A wheel, an sdist and a git URL install, and run outside the checkout with no extra."""

import os
import shutil
import subprocess
import sysconfig
import venv
import zipfile
from importlib.metadata import distribution
from pathlib import Path

import pytest
from hatchling.build import build_sdist, build_wheel
from packaging.requirements import Requirement
from uv import find_uv_bin

from tests.project import CONNECTORS, ENGINE, ROOT, declared, installed_files

SOURCE = {
    path.relative_to(package.parent).as_posix()
    for package in (ENGINE, CONNECTORS)
    for path in package.rglob("[!.]*")
    if path.is_file() and "__pycache__" not in path.parts
}
DEMO = """
from streamreg_connectors.cli import demo
assert demo.brent_file()
print(demo.__file__)
"""


def run(*command, cwd, **variables):
    environment = {"PATH": os.environ["PATH"], "HOME": str(cwd)} | variables
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def build(builder, folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(ROOT)
        return folder / builder(str(folder))


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build(build_wheel, tmp_path_factory.mktemp("wheel"))


@pytest.fixture
def sdist(tmp_path):
    return build(build_sdist, tmp_path)


@pytest.fixture
def git_url(tmp_path):
    """A repository of the files as they are now, committed or not."""
    clone = tmp_path / "clone"
    for folder in ("streamreg", "connectors"):
        shutil.copytree(ROOT / folder, clone / folder, ignore=lambda *_: ["__pycache__"])
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, clone)
    for command in ("init", "add .", "-c user.name=test -c user.email=test@localhost commit -m ."):
        run("git", *command.split(), cwd=clone)
    return f"streamreg[parquet] @ git+{clone.as_uri()}"


@pytest.fixture(scope="module")
def dependencies(tmp_path_factory):
    """Links to what an install with no extra would fetch, and to nothing else that we have here."""
    folder, waiting, seen = tmp_path_factory.mktemp("dependencies"), declared(), set()
    while waiting:
        wanted = waiting.pop()
        if str(wanted) in seen:
            continue
        seen.add(str(wanted))
        found = distribution(wanted.name)
        for needed in map(Requirement, found.requires or ()):
            marker, extras = needed.marker, ("", *wanted.extras)
            if not marker or any(marker.evaluate({"extra": extra}) for extra in extras):
                waiting.append(needed)
        for path in installed_files(wanted.name):
            if path.parts[0] != ".." and not (link := folder / path).exists():
                link.parent.mkdir(exist_ok=True)
                link.symlink_to(found.locate_file(path))
    return folder


def test_a_wheel_holds_both_packages_whole_and_nothing_else(wheel):
    assert {"streamreg/py.typed", "streamreg_connectors/report/page.html"} <= SOURCE
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == SOURCE


@pytest.mark.parametrize("form", ["wheel", "sdist", "git_url"])
def test_it_installs_and_runs_outside_the_checkout(form, dependencies, tmp_path, request):
    home = tmp_path / "environment"
    venv.create(home, symlinks=True)
    python, site = home / "bin" / "python", Path(sysconfig.get_path("purelib", vars={"base": home}))
    # No index is asked, so the build borrows our hatchling.
    flags = ["--no-index", "--no-deps", "--no-build-isolation", "--python", python]
    install = [find_uv_bin(), "pip", "install", *flags, request.getfixturevalue(form)]
    run(*install, cwd=tmp_path, PYTHONPATH=sysconfig.get_path("purelib"))
    assert not [name for name in SOURCE if not (site / name).is_file()]

    (site / "dependencies.pth").write_text(str(dependencies))
    assert "detect" in run(home / "bin" / "streamreg", "--help", cwd=tmp_path)
    # The other forms hold the same files, and these imports take a second.
    if form == "wheel":
        assert Path(run(python, "-c", DEMO, cwd=tmp_path).strip()).is_relative_to(site)
