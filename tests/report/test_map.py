import itertools

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

from tests import city
from tests.report.test_browser import browser  # noqa: F401

FLOWS = """return [...document.querySelectorAll("#map-flows path")].map(
    ({ flow }) => [flow.edge.from.at, flow.edge.to.at, flow.value])"""


@pytest.mark.slow
def test_the_maps_controls_show_the_fitted_flows(browser, report):  # noqa: F811
    def find(selector):
        return browser.find_element(By.CSS_SELECTOR, selector)

    def every(selector):
        return browser.find_elements(By.CSS_SELECTOR, selector)

    def assert_shows(expected):
        origin, destination, values = zip(*browser.execute_script(FLOWS), strict=True)
        assert values == pytest.approx(expected.to_numpy()[origin, destination], 0.01, 0.05)
        return np.array([origin, destination])

    fitted = city.model()._subject().fitted().compute()
    names, weekend = fitted.origin.values.tolist(), fitted.day.dt.dayofweek >= 5
    browser.set_window_size(1280, 1000)
    browser.get(report(city.model()).path.as_uri())
    assert_shows(fitted[~weekend].mean("day").sum("time"))
    for a, b in itertools.combinations([name.rect for name in every("#map-names text")], 2):
        sides = (("x", "width"), ("y", "height"))
        assert any(a[k] + a[n] <= b[k] + 1 or b[k] + b[n] <= a[k] + 1 for k, n in sides)

    find("#map-time").send_keys(Keys.HOME, *[Keys.RIGHT] * 4)
    legend = [sample.text for sample in every("#map-widths span")]
    assert find("#map-when").text == "Weekdays, 08:00 to 10:00"
    assert_shows(fitted[~weekend].mean("day")[..., 4])
    every("#map-parts button")[1].click()
    find("#map-time").send_keys(Keys.RIGHT)
    assert_shows(fitted[weekend].mean("day")[..., 5])
    assert [sample.text for sample in every("#map-widths span")] == legend
    find("#map-play").click()
    WebDriverWait(browser, 10, 0.1).until(lambda _: "10:00 to" not in find("#map-when").text)
    find("#map-all").click()
    assert find("#map-play").get_attribute("aria-pressed") == "false"

    picker, mark = Select(find("#node")), every("#map-nodes rect")[-1]
    node = int(mark.get_attribute("data-node"))
    browser.execute_script("arguments[0].scrollIntoView({ block: 'center' })", mark)
    ActionChains(browser, 0).move_to_element(mark).perform()
    assert find("#map-tip strong").text == names[node]
    ActionChains(browser, 0).click().perform()
    assert picker.first_selected_option.text == find("#about strong").text == names[node]
    assert (assert_shows(fitted[weekend].mean("day").sum("time")) == node).any(axis=0).all()
    picker.select_by_value(str(node - 1 if node else 1))
    assert find(".map-title strong").text == picker.first_selected_option.text != names[node]
    before = picker.first_selected_option.text
    find("#map-view").send_keys(Keys.ESCAPE)
    assert not every(".map-title")
    find("#map-view").send_keys(Keys.LEFT, Keys.LEFT, Keys.UP, Keys.ENTER)
    assert find(".map-title strong").text == picker.first_selected_option.text != before

    scale = find("#map-scale").text
    find("#map-view").send_keys("+++")
    WebDriverWait(browser, 10, 0.05).until(lambda _: find("#map-scale").text != scale)
    left = mark.rect["x"]
    ActionChains(browser, 0).drag_and_drop_by_offset(find("#map-view"), 40, 0).perform()
    WebDriverWait(browser, 10, 0.05).until(lambda _: abs(mark.rect["x"] - left - 40) < 1)
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == []
