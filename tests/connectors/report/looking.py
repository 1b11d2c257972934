"""What a reader sees of the report's charts, and does to them."""

import io
from typing import NamedTuple

from matplotlib.image import imread

from streamreg_connectors.report.page import render
from tests.connectors.report.browser import wait_for_charts

# A canvas forgets its text, so each notes what has been written on it since it was last wiped.
NOTE_TEXT = """{
    const width = Object.getOwnPropertyDescriptor(HTMLCanvasElement.prototype, "width");
    Object.defineProperty(HTMLCanvasElement.prototype, "width", {
        ...width,
        set(pixels) { width.set.call(this, pixels); this.written = []; },
    });
    const { fillText } = CanvasRenderingContext2D.prototype;
    CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
        const ink = this.measureText(text);
        this.canvas.written.push([
            String(text), x, y, x - ink.actualBoundingBoxLeft, x + ink.actualBoundingBoxRight,
            y - ink.actualBoundingBoxAscent, y + ink.actualBoundingBoxDescent,
        ]);
        fillText.call(this, text, x, y);
    };
}"""
_READ_CHARTS = """canvases => canvases.map(canvas => {
    const area = canvas.nextSibling;
    const [left, top] = [area.offsetLeft, area.offsetTop];
    const box = [left, left + area.offsetWidth, top, top + area.offsetHeight];
    return [canvas.written, canvas.clientWidth, canvas.clientHeight, ...box];
})"""
BLUE, ORANGE = "blue", "orange"


class Label(NamedTuple):
    text: str
    x: float
    y: float
    left: float
    right: float
    top: float
    bottom: float


class Chart(NamedTuple):
    """A canvas's text and size, and the edges of the plot in it."""

    labels: list[Label]
    width: int
    height: int
    left: int
    right: int
    top: int
    bottom: int

    @property
    def levels(self):
        return [label for label in self.labels if label.x < self.left and label.y <= self.bottom]

    @property
    def axis(self):
        return [label for label in self.labels if label.y > self.bottom]


def charts_of(page):
    found = page.locator("canvas").evaluate_all(_READ_CHARTS)
    return [Chart([Label(*label) for label in labels], *rest) for labels, *rest in found]


def ink(page, chart=0):
    """Which pixels of a light chart's area belong to its line."""
    return imread(io.BytesIO(page.screenshot(clip=plot_area(page, chart))))[..., :3].max(2) < 0.65


def page_of(*histories, title="Report"):
    return render(title, histories, live=True, zoned=False)


def plot_area(page, chart):
    return page.locator(".area").nth(chart).bounding_box()


def tint(page, chart, across, down):
    """Which of the first two regimes' colours a spot of a chart has."""
    page.mouse.move(0, 0)
    pixels = imread(io.BytesIO(page.screenshot(clip=plot_area(page, chart))))
    red, _, blue = pixels[int(down * len(pixels)), int(across * pixels.shape[1]), :3]
    return BLUE if blue > red + 0.1 else ORANGE if red > blue + 0.1 else None


def readout(page, across):
    box = plot_area(page, 0)
    page.mouse.move(box["x"] + across * box["width"], box["y"] + 50)
    wait_for_charts(page)
    return page.locator(".readout").first.inner_text()


def drag(page, start, end):
    readout(page, start)
    page.mouse.down()
    readout(page, end)
    page.mouse.up()
    wait_for_charts(page)
