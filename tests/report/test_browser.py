import os
import shutil

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from tests import city

NAMES = [
    "</script><script>document.title='ran'</script>",
    '"><img src=x onerror="document.title=\'ran\'">',
    "<!--<script> {{ 7 * 7 }} &amp; $x$ \\",
    "新宿駅",
    "Long" * 40,
]
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage"
)


@pytest.fixture
def browser(tmp_path, monkeypatch):
    driver = shutil.which("chromedriver")
    binary = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if not driver or not binary:
        pytest.skip("needs chromium and chromedriver on PATH")
    monkeypatch.setenv("no_proxy", "localhost,127.0.0.1")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in (*FLAGS.split(), f"--user-data-dir={tmp_path / 'profile'}"):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    # With the driver's path given, Selenium downloads nothing.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def test_the_picker_draws_any_station_whatever_its_name_and_the_page_fits_a_phone(browser, report):
    names = np.array([*NAMES, *city.truth().origin.values[len(NAMES) :]], object)
    flows = city.truth().assign_coords(origin=names, destination=names)
    flows = flows.assign_attrs(title="</title><b>City", units="<i>trips")
    browser.get(report(city.fit(flows), flows, pictures=True).path.as_uri())

    drawn = set()
    for at, name in enumerate(NAMES):
        Select(browser.find_element(By.ID, "node")).select_by_value(str(at))
        assert browser.find_element(By.CSS_SELECTOR, "#about strong").text == name
        paths = browser.find_elements(By.CSS_SELECTOR, "#charts path")
        assert [path.get_attribute("class") for path in paths] == ["out", "in"] * 2
        drawn |= {path.get_attribute("d") for path in paths}
        out = flows.isel(origin=at, day=flows.day.dt.dayofweek < 5).sum(["day", "destination"])
        peak = f"Out: peaks at {2 * int(out.argmax('time')):02}:00"
        assert browser.find_element(By.CSS_SELECTOR, "#charts p.out").text.startswith(peak)
    assert len(drawn) == 4 * len(NAMES)
    assert browser.title == "</title><b>City"
    assert browser.execute_script("return document.scripts.length") == 4
    assert browser.execute_script("return [...document.images].every(i => i.naturalWidth > 0)")

    for width in (1280, 360):
        screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 500}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    assert browser.get_log("browser") == []
