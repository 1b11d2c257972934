"""The page, in a real browser."""

import io
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect

from streamreg.live.views import Cycle
from streamreg_connectors.report.page import render
from tests.connectors.report.histories import history
from tests.connectors.report.looking import BLUE, ORANGE, drag, page_of, readout, tint


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_shading_starts_at_the_change_and_probabilities_at_the_alert(show, scheme):
    page = show(page_of(history()), scheme)
    assert [tint(page, 0, across, 0.99) for across in (0.49, 0.51, 0.76)] == [BLUE, ORANGE, BLUE]
    assert [tint(page, 1, across, 0.6) for across in (0.51, 0.53, 0.78)] == [BLUE, ORANGE, BLUE]
    assert tint(page, 1, 0.3, 0.1) == ORANGE
    background = imread(io.BytesIO(page.screenshot()))[2, 2, :3].mean()
    assert (background < 0.2) if scheme == "dark" else (background > 0.8)


def test_tables(show):
    page = show(page_of(history()))
    expect(page.locator(".facts")).to_have_text(
        "1,000 observations · 2 regimes · 2 alerts · 2 refits"
    )
    expect(page.locator(".regimes tbody tr").nth(1)).to_contain_text("higher, 1.9 times")
    page.click("summary")
    expect(page.locator(".alerts tbody tr").first.locator("td")).to_have_text(
        [
            *("2024-01-22 16:00:00", "0 → 1 (new)", "2024-01-21 20:00:00", "20 observations"),
            *("10 → 15", "1 → 2", "0.990"),
        ]
    )


def test_zoom_by_dragging_and_by_alert(show):
    page = show(page_of(history()))
    drag(page, 0.55, 0.7)
    assert [tint(page, 0, across, 0.99) for across in (0.02, 0.98)] == [ORANGE, ORANGE]
    assert tint(page, 1, 0.02, 0.6) == ORANGE
    page.locator(".area").first.dblclick()
    assert readout(page, 0.01).startswith("2024-01-01")
    page.click("summary")
    page.locator(".alerts button").last.click()
    assert readout(page, 0.01).startswith("2024-01-29")
    page.get_by_text("Show all").click()
    assert readout(page, 0.01).startswith("2024-01-01")


def test_names_stay_text(show):
    name = "</script><!--<img src=x onerror=alert(1)> $report &amp; \u2028é"
    page = show(page_of(history(name, columns=(name + "!", "b")), title=name))
    for selector in ("h1", "h2", "h3", "option"):
        assert page.locator(selector).first.text_content().rstrip("!") == name
    assert page.locator("#changes button").first.text_content().startswith(name)
    assert page.locator("img").count() == 0


def test_a_line_of_the_list_leads_to_its_chart(show):
    page = show(page_of(*(history(f"host-{number}") for number in range(8))))
    expect(page.locator("#changes strong")).to_have_text(
        ["row 500: 8 streams changed together", "row 750: 8 streams changed together"]
    )
    expect(page.get_by_text("Show every change")).to_be_hidden()
    page.get_by_text("host-7 down 33%, from 15 to 10, since row 750").click()
    expect(page.locator("section").last.get_by_text("Show all")).to_be_in_viewport()
    expect(page.locator("section").last.get_by_text("Show all")).to_be_enabled()


def test_a_long_list_is_shortened_until_all_of_it_is_asked_for(show):
    page = show(page_of(*(history(f"host-{number}", length=200) for number in range(30))))
    expect(page.locator("#changes button")).to_have_count(10)
    expect(page.locator("#changes .rest")).to_have_text("and 20 smaller changes")
    page.check("#every-change")
    expect(page.locator("#changes button")).to_have_count(60)


def test_a_cycle_is_named_and_drawn_both_in_and_out(show):
    stream = history()
    cycle = Cycle(timedelta(weeks=1), timedelta(days=1))
    raw = replace(stream, values=stream.values + 100, transformed=stream.values)
    html = render("", [replace(raw, cycle=cycle, held_back=3)], live=True, zoned=False, ignored=2)
    page = show(html)
    expect(page.locator(".facts")).to_contain_text(
        "3 changes held back · 2 refits · cycle: daily and weekly"
    )
    expect(page.locator("#totals")).to_contain_text("3 changes held back · 2 streams ignored")
    expect(page.locator("h3").first).to_contain_text("Without its cycle (daily and weekly)")
    shown, without = (float(part.split()[-1]) for part in readout(page, 0.3).split(" · ")[1:3])
    assert shown - without == pytest.approx(100, abs=0.1)


def test_each_column_of_a_vector(show):
    page = show(page_of(history(columns=("a", "b"))))
    page.select_option("select", "b")
    expect(page.locator("h3").first).to_have_text("b")
    assert float(page.locator(".regimes td").nth(2).inner_text()) == pytest.approx(100, abs=2)


@pytest.mark.parametrize(("offset", "unit"), [(1e9, 1), (0, 1e-9), (0, 1e200)])
def test_values_keep_their_precision(show, offset, unit):
    stream = replace(history(length=100, offset=offset, unit=unit), times=None)
    index, value = readout(show(page_of(stream)), 0.3).split(" · ")[:2]
    shown = float(value.removeprefix("x "))
    assert shown == pytest.approx(stream.values[int(index), 0], rel=0, abs=0.01 * unit)


def test_streams_with_little_or_nothing_in_them(show):
    stream = history()
    arrays = ("times", "values", "path", "candidates", "probabilities")
    single = replace(stream, alerts=(), refits=(), **{n: getattr(stream, n)[:1] for n in arrays})
    page = show(page_of(replace(stream, values=np.full((1000, 1), np.inf)), single))
    assert "x missing" in readout(page, 0.5)
    expect(page.locator("canvas")).to_have_count(4)


def test_a_million_points(show):
    html = page_of(history(length=1_000_000))
    assert len(html) < 8_000_000
    page = show(html)
    assert [tint(page, 1, across, 0.6) for across in (0.4, 0.6)] == [BLUE, ORANGE]
    drag(page, 0.55, 0.7)
    assert tint(page, 1, 0.4, 0.6) == ORANGE


def test_of_hundreds_of_streams_only_those_in_sight_are_drawn(show):
    page = show(page_of(*(history(f"host-{number}", length=200) for number in range(400))))
    assert page.locator("section").count() == 400
    assert page.locator("canvas").count() <= 12
    page.fill("#search", "HOST-399")
    expect(page.locator("section:visible h2")).to_have_text(["host-399"])
    expect(page.locator("section:visible canvas")).to_have_count(2)
    expect(page.locator("canvas")).to_have_count(2)
