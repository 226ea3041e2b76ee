"""Take the README's picture of the report's map: ``python examples/map_picture.py docs/map.png``.

It needs Selenium, and Chromium and chromedriver on the PATH.
"""

import os
import shutil
import sys
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from selenium import webdriver
from selenium.webdriver.common.by import By

import fenxr

SCREEN = {"width": 1280, "height": 1600, "deviceScaleFactor": 1.2, "mobile": False}


def photograph(report: Path) -> Image.Image:
    """Return the map at the day's busiest hour."""
    driver, chromium = shutil.which("chromedriver"), shutil.which("chromium")
    if not driver or not chromium:
        sys.exit("Install Chromium and chromedriver, and put them on the PATH.")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in ("--headless", "--hide-scrollbars", "--disable-lcd-text"):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", SCREEN)
        browser.get(report.as_uri())
        for button in ("map-all", "map-in"):
            browser.find_element(By.ID, button).click()
        browser.execute_script("scrollTo(0, 0)")
        browser.execute_async_script("requestAnimationFrame(arguments[0])")
        return Image.open(BytesIO(browser.find_element(By.ID, "map-box").screenshot_as_png))


if __name__ == "__main__":
    model = fenxr.datasets.bikeshare(120, 14, 600_000, seed=1).fen.fit(likelihood="poisson")
    with TemporaryDirectory() as folder:
        model.report(report := Path(folder) / "report.html")
        picture = photograph(report).convert("RGB")
    # A palette keeps the file small, and k-means keeps its colours true.
    picture = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)
    picture.save(sys.argv[1] if len(sys.argv) > 1 else "map.png", optimize=True)
