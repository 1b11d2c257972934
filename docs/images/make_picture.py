"""Remakes the README's pictures from the demo's report: python -m docs.images.make_picture"""

import io
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from tests.connectors.report.browser import chromium, wait_for_charts

PICTURES = {"light": "demo.png", "dark": "demo-dark.png"}
WIDTH, SCALE = 1140, 1.5


def main() -> None:
    with TemporaryDirectory() as folder, chromium() as browser:
        report = Path(folder, "demo.html")
        demo = [sys.executable, "-m", "streamreg_connectors", "demo", "--quiet"]
        subprocess.run([*demo, "--report", report], check=True, stdout=subprocess.DEVNULL)
        for scheme, name in PICTURES.items():
            size = {"width": WIDTH, "height": 1000}
            page = browser.new_page(viewport=size, device_scale_factor=SCALE, color_scheme=scheme)
            page.goto(report.as_uri())
            wait_for_charts(page)
            # From the title down to the end of the charts.
            height = page.locator(".readout").bounding_box()["y"]
            shot = page.screenshot(clip={"x": 0, "y": 0, "width": WIDTH, "height": height})
            # A palette makes the file a third of the size.
            picture = Image.open(io.BytesIO(shot)).quantize(256, Image.Quantize.MAXCOVERAGE)
            picture.save(Path(__file__).with_name(name), optimize=True)


if __name__ == "__main__":
    main()
