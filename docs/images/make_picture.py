"""Remakes detect.png from the report on a file: python -m docs.images.make_picture FILE

The picture shows data/realAWSCloudwatch/ec2_cpu_utilization_825cc2.csv of the Numenta Anomaly
Benchmark, https://github.com/numenta/NAB (MIT licence, Numenta Inc.). It needs Chromium.
"""

import argparse
import io
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from tests.connectors.report.browser import chromium, wait_for_charts

WIDTH, SCALE = 1140, 1.5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="the series to detect changes in")
    file = parser.parse_args().file
    with TemporaryDirectory() as folder, chromium() as browser:
        report = Path(folder, "report.html")
        detect = [sys.executable, "-m", "streamreg_connectors", "detect", file, "--report", report]
        subprocess.run(detect, check=True)
        size = {"width": WIDTH, "height": 1000}
        page = browser.new_page(viewport=size, device_scale_factor=SCALE, color_scheme="light")
        page.goto(report.as_uri())
        wait_for_charts(page)
        # From the title down to the end of the charts.
        height = page.locator(".readout").first.bounding_box()["y"]
        shot = page.screenshot(clip={"x": 0, "y": 0, "width": WIDTH, "height": height})
    # A palette makes the file a third of the size.
    picture = Image.open(io.BytesIO(shot)).quantize(256, Image.Quantize.MAXCOVERAGE)
    picture.save(Path(__file__).with_name("detect.png"), optimize=True)


if __name__ == "__main__":
    main()
