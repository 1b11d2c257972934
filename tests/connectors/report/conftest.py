import os

import pytest

from tests.connectors.report.browser import NO_CHROMIUM, chromium, find_chromium, wait_for_charts
from tests.connectors.report.looking import NOTE_TEXT


@pytest.fixture(scope="module")
def browser():
    if find_chromium() is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(NO_CHROMIUM)
    with chromium() as launched:
        yield launched


@pytest.fixture
def show(browser, tmp_path):
    """Open a page offline. The test fails if it logs an error or asks for anything at all."""
    contexts, problems = [], []

    def open_page(html, scheme="light", **screen):
        context = browser.new_context(offline=True, timezone_id="America/New_York", **screen)
        context.add_init_script(NOTE_TEXT)
        contexts.append(context)
        path = tmp_path / "report.html"
        path.write_text(html, "utf-8")
        page = context.new_page()
        page.emulate_media(color_scheme=scheme)
        page.on("pageerror", problems.append)
        page.on("console", lambda entry: entry.type == "error" and problems.append(entry.text))
        page.on("request", lambda ask: ask.url != path.as_uri() and problems.append(ask.url))
        page.goto(path.as_uri())
        wait_for_charts(page)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not problems
