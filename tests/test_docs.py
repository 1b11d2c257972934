"""The manual says what the code does: its examples run, and its links lead somewhere."""

import doctest
import re
import runpy
import tomllib
from importlib import import_module
from pathlib import Path

import pytest

from streamreg_connectors.processing.settings import load_settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
DOCTESTED = [
    ".".join(path.relative_to(home).with_suffix("").parts).removesuffix(".__init__")
    for home, package in ((ROOT, "streamreg"), (ROOT / "connectors", "streamreg_connectors"))
    for path in sorted((home / package).rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


def blocks(page, language):
    """Each block, after enough blank lines for a traceback to give its line in the page."""
    text = page.read_text("utf-8")
    return [
        "\n" * text.count("\n", 0, match.start(2)) + match[2]
        for match in FENCE.finditer(text)
        if match[1] == language
    ]


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [target for target in targets if not re.match(r"[a-z]+:", target)]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def name(page):
    return page.name


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), namespace)


@pytest.mark.parametrize("module", DOCTESTED)
def test_doctests_pass(module):
    failed, attempted = doctest.testmod(import_module(module), verbose=False)
    assert attempted
    assert not failed


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_resolve(page):
    broken = []
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= set(links(PAGES[0]))


def test_the_settings_page_is_what_the_models_say():
    generator = runpy.run_path(str(ROOT / "docs" / "make_settings.py"))
    written = generator["PAGE"].read_text("utf-8")
    assert written == generator["page"](), "run `python docs/make_settings.py`"


def test_the_settings_pages_file_loads(tmp_path):
    (block,) = blocks(ROOT / "docs" / "settings.md", "toml")
    (tmp_path / "settings.toml").write_text(block)
    loaded = load_settings(tmp_path / "settings.toml", {}).detector
    assert loaded.model_dump(exclude_defaults=True) == tomllib.loads(block)["detector"]
