"""The charts' axes, lines and controls, in a real browser."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.connectors.report.browser import wait_for_charts
from tests.connectors.report.histories import history
from tests.connectors.report.looking import (
    BLUE,
    ORANGE,
    charts_of,
    drag,
    ink,
    page_of,
    plot_area,
    readout,
    tint,
)

WIDE, PHONE = 1280, 320


def series(values, times=None):
    values = np.array(values, float)[:, None]
    return replace(history(length=len(values)), values=values, times=times, alerts=(), refits=())


def spanning(start, end):
    start, end = np.datetime64(start, "us"), np.datetime64(end, "us")
    return series(np.arange(101), start + (end - start) * np.arange(101) // 100)


def show_all_of(show, streams):
    size = {"width": WIDE, "height": 650 * len(streams)}
    page = show(page_of(*streams), viewport=size)
    expect(page.locator("canvas")).to_have_count(2 * len(streams))
    return page


def resize(page, width):
    page.set_viewport_size(page.viewport_size | {"width": width})
    wait_for_charts(page)
    assert page.evaluate("document.documentElement.scrollWidth") == width


def assert_legible(chart):
    for label in chart.labels:
        assert 0 <= label.left < label.right <= chart.width, label
        assert 0 <= label.top < label.bottom <= chart.height, label
    for one, other in combinations(chart.labels, 2):
        beside = one.right + 2 < other.left or other.right + 2 < one.left
        assert beside or one.bottom < other.top or other.bottom < one.top, (one, other)


def words(labels):
    return " | ".join(label.text for label in labels)


def test_times_get_round_ticks_in_utc_that_fit_at_any_width(show):
    starts = {
        ("2024-03-10T06:59:59.9981", "2024-03-10T07:00:00.006"): (
            "06:59:59.999 | 2024-03-10 | 07:00:00.000 | 07:00:00.001"
        ),
        ("1969-12-31T23:59:59.3", "1970-01-01T00:00:01"): (
            "23:59:59.4 | 1969-12-31 | 23:59:59.6 | 23:59:59.8 | 00:00:00.0 | 1970-01-01"
        ),
        ("2024-01-01T10:00:07", "2024-01-01T10:03"): "10:00:15 | 2024-01-01 | 10:00:30",
        # The browser is in New York, whose clocks go forward at 07:00 UTC on this day.
        ("2024-03-10T04:10", "2024-03-10T16:00"): "05:00 | 2024-03-10 | 06:00 | 07:00 | 08:00",
        ("2024-02-27T03:00", "2024-03-09"): "28 Feb | 2024 | 29 Feb | 1 Mar",
        ("2023-12-20", "2024-03-01"): "25 Dec | 2023 | 1 Jan | 2024 | 8 Jan",
        ("2022-08-20", "2025-09-01"): "Oct | 2022 | Jan | 2023 | Apr | Jul",
        ("1987-05-20", "2020-01-01"): "1990 | 1995 | 2000",
        ("0050-01-01", "1200-01-01"): "100 | 200 | 300",
    }
    page = show_all_of(show, [spanning(*span) for span in starts])
    for chart, start in zip(charts_of(page)[1::2], starts.values(), strict=True):
        assert words(chart.axis).startswith(start)
        assert words(chart.levels) == "0 | 0.5 | 1"
    decades = charts_of(page)[15]
    first, tick, last = np.array(["1987-05-20", "1990-01-01", "2020-01-01"], "M8[D]")
    place = decades.left + (tick - first) / (last - first) * (decades.right - decades.left)
    assert decades.axis[0].x == pytest.approx(place)
    for width in (WIDE, PHONE):
        resize(page, width)
        for chart in charts_of(page)[1::2]:
            assert chart.axis
            assert_legible(chart)


def test_numbers_of_any_size_get_round_ticks(show):
    ramp = np.linspace(0, 1, 12)
    cases = [
        (0.45 * ramp, "0 | 0.1 | 0.2 | 0.3 | 0.4 | 0.5"),
        (-9000 * ramp, "-8,000 | -6,000 | -4,000 | -2,000 | 0"),
        (2e9 * ramp, "0 | 500M | 1G | 1.5G | 2G"),
        (1e9 + 2 * ramp, "1,000,000,000 | 1,000,000,000.5 | 1,000,000,001 | 1,000,000,001.5"),
        (4e-300 * ramp, "0 | 1e-300 | 2e-300 | 3e-300 | 4e-300"),
        (1.7e308 * (2 * ramp - 1), "-1.5e308 | -1e308 | -5e307 | 0 | 5e307"),
        (0 * ramp + 7, "6.6 | 6.8 | 7 | 7.2"),
        (0 * ramp, "-0.05 | 0 | 0.05 | 0.1"),
        (1 + 2e-16 * ramp, "1 | 1.0000000000001"),
    ]
    page = show_all_of(show, [series(values) for values, _ in cases])
    charts = charts_of(page)
    for chart, (_, levels) in zip(charts[::2], cases, strict=True):
        assert levels in words(chart.levels)
    assert words(charts[1].axis) == " | ".join(map(str, range(12)))
    for width in (WIDE, PHONE):
        resize(page, width)
        charts = charts_of(page)
        assert [chart.left for chart in charts[::2]] == [chart.left for chart in charts[1::2]]
        for chart in charts:
            assert_legible(chart)


def test_one_spike_in_many_rows_is_drawn_at_its_level_and_can_be_read(show):
    values = np.random.default_rng(0).normal(size=200_001)
    values[[50_000, 150_000]] = 100, -50
    values[1::1000] = np.nan
    page = show(page_of(series(values)), device_scale_factor=2)
    chart, rows = charts_of(page)
    assert words(rows.axis).startswith("0 | 20k | 40k")
    assert page.locator("canvas").first.evaluate("canvas => canvas.width") == 2 * chart.width
    heights = {label.text: 2 * (label.y - chart.top) for label in chart.levels}
    drawn = ink(page)
    assert drawn[round(heights["0"])].all()
    for level, across, end in (("100", 0.25, min), ("-50", 0.75, max)):
        column = round(across * drawn.shape[1])
        reached = np.flatnonzero(drawn[:, column - 3 : column + 3].any(1))
        # The regime's number is above the spike.
        assert end(reached[reached > 32]) == pytest.approx(heights[level], abs=3)
    assert readout(page, 0.25).startswith("50,000 · x 100 ·")


def test_a_gap_stays_open_and_a_lone_value_in_it_is_drawn(show):
    values = np.ones(1001)
    values[400:600], values[450] = np.nan, 1
    page = show(page_of(series(values)))
    drawn = ink(page)[30:].any(0)
    places = (0.3, 0.42, 0.45, 0.5, 0.7)
    assert [drawn[round(place * len(drawn))] for place in places] == [1, 0, 1, 0, 1]


def test_a_zoom_between_sparse_values_keeps_the_line_that_crosses_it(show):
    values = np.full(1001, np.nan)
    values[::250] = 0, 1, 0, 1, 0
    page = show(page_of(series(values)))
    drag(page, 0.1, 0.2)
    page.mouse.move(0, 0)
    chart, drawn = charts_of(page)[0], ink(page)[20:]
    zero, one = (next(label.y for label in chart.levels if label.text == text) for text in "01")
    heights = drawn[:, [2, -2]].argmax(0) + 20 + chart.top
    assert (heights - zero) / (one - zero) == pytest.approx([0.4, 0.8], abs=0.02)


def test_keys_read_zeros_and_milliseconds_exactly_and_zoom(show):
    times = np.datetime64("1970-01-01T00:00:01", "us") + np.arange(100) * np.timedelta64(1, "ms")
    page = show(page_of(series(np.r_[7.7, 0, np.full(97, 100.3), 311.9], times)))

    def after(*keys):
        for key in keys:
            page.keyboard.press(key)
        return page.locator(".readout").inner_text()

    assert after("Tab", "Home", "ArrowRight").startswith("1970-01-01 00:00:01.001 · x 0 ·")
    assert after("+", "+", "End").startswith("1970-01-01 00:00:01.099 · x 311.9 ·")
    expect(page.locator(".cursor:visible")).to_have_count(2)
    assert words(charts_of(page)[1].axis).startswith("00:00:01.07")
    after("0")
    assert words(charts_of(page)[1].axis).startswith("00:00:01.00")


def test_a_finger_reads_with_a_tap_and_zooms_with_a_drag(show):
    size = {"width": 400, "height": 900}
    page = show(page_of(history()), has_touch=True, viewport=size)
    box, screen = plot_area(page, 0), page.context.new_cdp_session(page)

    def touch(*places):
        for step, across in enumerate(places):
            point = {"x": box["x"] + across * box["width"], "y": box["y"] + 50}
            kind = "touchMove" if step else "touchStart"
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
        screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        wait_for_charts(page)

    touch(0.29, 0.3)
    expect(page.locator(".readout")).to_contain_text("2024-01-13")
    expect(page.get_by_text("Show all")).to_be_disabled()
    touch(0.72, 0.65, 0.55)
    assert [tint(page, 0, across, 0.99) for across in (0.02, 0.98)] == [ORANGE, ORANGE]


def test_a_zoom_lasts_through_a_change_of_size_density_and_scheme(show):
    page = show(page_of(history()))
    # This drag ends beyond the chart.
    drag(page, 0.7, 1.03)
    resize(page, 700)
    page.emulate_media(color_scheme="dark")
    wait_for_charts(page)
    assert [tint(page, 0, across, 0.99) for across in (0.1, 0.3)] == [ORANGE, BLUE]
    assert readout(page, 0.999).startswith("2024-02-11 15:00")
    colours = page.locator("canvas").evaluate_all(
        "all => all.map(c => c.getContext('2d').fillStyle)"
    )
    assert colours == ["#d5dce5", "#a3adb9"]
    screen = {"width": 700, "height": 600, "deviceScaleFactor": 2, "mobile": False}
    page.context.new_cdp_session(page).send("Emulation.setDeviceMetricsOverride", screen)
    expect(page.locator("canvas").first).to_have_attribute("height", "460")
