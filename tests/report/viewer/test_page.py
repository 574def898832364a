"""The viewer as a user meets it in a browser."""

import numpy as np
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.support.ui import Select, WebDriverWait

import pdc_dask
from tests.report.browsing import find, texts
from tests.report.runs import FIRST_STAR
from tests.workflow.helpers import TIMEOUT

COLUMN = """
const sources = Bokeh.documents.map((plot) => plot.get_model_by_name(arguments[0]));
return Array.from(sources.find(Boolean).data[arguments[1]]);"""


def test_a_user_finds_zooms_folds_and_steps(browser, serve, joined_run):
    def drawn(source, column="y"):
        return browser.execute_script(COLUMN, source, column)

    def wait(condition):
        idle = "return document.body.ariaBusy === 'false'"
        WebDriverWait(browser, TIMEOUT, 0.05).until(
            lambda b: b.execute_script(idle) and condition()
        )

    run, server = pdc_dask.open_run(joined_run), serve(joined_run)
    browser.get(server.address)
    wait(lambda: drawn("trend"))
    worst, second, *_ = texts(browser, "#worst td:nth-child(2)")
    assert texts(browser, "h1") == [worst]
    find(browser, "body").send_keys("n")
    wait(lambda: texts(browser, "h1") == [second])

    find(browser, "#search").send_keys("<b>Vega\n")
    wait(lambda: "'<b>Vega' is no target" in find(browser, "#error").text)
    find(browser, "#search").clear()
    find(browser, "#search").send_keys(f"KIC 00{FIRST_STAR}\n")
    wait(lambda: len(set(drawn("corrected", "unit"))) == 3)
    find(browser, "#outliers").click()
    Select(find(browser, "#view")).select_by_value("joined")
    wait(lambda: drawn("slow_band"))
    joined = run.star(FIRST_STAR, join=True)
    np.testing.assert_array_equal(drawn("corrected"), joined.flux[np.isfinite(joined.flux)])
    assert texts(browser, "#notes li") == joined.note_text

    whole, plot = len(drawn("raw")), find(browser, "#after")
    drag = ActionChains(browser, duration=0).move_to_element_with_offset(plot, 200, 0)
    drag.click_and_hold().move_by_offset(-200, 0).move_by_offset(-200, 0).release().perform()
    wait(lambda: 0 < len(drawn("raw")) < whole)
    assert drawn("raw", "x") == drawn("corrected", "x")

    find(browser, "#periodogram").click()
    wait(lambda: drawn("spectrum"))
    ActionChains(browser, duration=0).click(find(browser, "#power")).perform()
    wait(lambda: drawn("fold"))
    period = float(find(browser, "#period").get_attribute("value"))
    cycles = (np.array(drawn("fold", "time")) - joined.time[np.isfinite(joined.flux)][0]) / period
    assert drawn("fold", "x") == pytest.approx((cycles + 0.5) % 1 - 0.5, abs=1e-6)

    loaded = "return performance.getEntriesByType('resource').map(({ name }) => name)"
    assert all(name.startswith(server.address) for name in browser.execute_script(loaded))
