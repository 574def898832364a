"""The report as a browser shows it, opened from local files."""

import numpy as np
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.keys import Keys

from pdc_dask.formats.store.unit import Store
from pdc_dask.report.html import write_report
from tests.report.browsing import find, texts
from tests.report.runs import BROKEN_NAME, DEAD_STAR, FIRST_STAR, STAR_NAME, THIN_UNIT, UNIT

# For each canvas, how many pixels have the blue of a corrected flux or basis vector.
BLUE_PIXELS = """
return [...document.querySelectorAll(arguments[0])].map((canvas) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let i = 0; i < data.length; i += 4) count += data[i + 3] > 99 && data[i + 2] > data[i] + 99;
  return count;
});"""
# Quarter 10 ends at 1000.3.
LAST_LABEL_OVERHANG = """
const canvas = document.getElementById("noise"), pen = canvas.getContext("2d");
let end;
pen.fillText = (text, x) => { if (text === "1000") end = x + pen.measureText(text).width / 2; };
new Plot(canvas, axis("", [906.8, 1000.3], { margin: 0 }), axis("", [0, 1]));
return end - canvas.clientWidth;"""
# Of the noise plot, from its middle.
HIGHEST_POINT = """
const canvas = document.getElementById("noise"), { width, height, clientWidth } = canvas;
const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
const at = (data.findIndex((_, i) => i % 4 === 0 && data[i + 2] > data[i] + 99) / 4);
return [at % width - width / 2, at / width - height / 2].map((v) => v * clientWidth / width);"""


def open_unit(browser, run):
    browser.get(write_report(run).as_uri())
    find(browser, "svg a[href] text").click()


def test_the_first_page_names_failures_and_files_as_text(browser, finished_run):
    browser.get(write_report(finished_run).as_uri())
    assert THIN_UNIT in find(browser, "#failed").text
    assert texts(browser, "svg a.failed text") == ["1"]
    assert texts(browser, "svg a.done text") == ["32"]
    assert BROKEN_NAME in find(browser, "#set-aside").text
    assert not texts(browser, "#bold")
    find(browser, "#search").send_keys("ch33")
    assert not texts(browser, "#units tbody tr")


def test_a_unit_is_drawn_with_its_worst_star_first(browser, finished_run):
    open_unit(browser, finished_run)
    assert browser.title.startswith(UNIT)
    assert min(browser.execute_script(BLUE_PIXELS, "#goodness, #noise, #archive")) > 500
    assert min(browser.execute_script(BLUE_PIXELS, "#vectors canvas:first-child")) > 500
    dead, *others = browser.execute_script(BLUE_PIXELS, ".curves canvas:last-child")
    assert (dead, len(others)) == (0, 23)
    assert min(others) > 200
    assert find(browser, ".star .name").text == str(DEAD_STAR)
    assert "not corrected" in find(browser, ".star .notes").text
    assert find(browser, ".curves code").text.endswith(STAR_NAME)
    assert not texts(browser, "img")


def test_stars_can_be_sorted_searched_and_paged(browser, finished_run):
    open_unit(browser, finished_run)
    find(browser, "#plots").click()
    assert not texts(browser, ".curves")
    find(browser, "#more").click()
    find(browser, "#more").click()
    for descending in (False, True):
        find(browser, "#stars th:nth-child(8)").click()
        *noise, missing = texts(browser, ".star td:nth-child(8)")
        assert (len(noise), missing) == (59, "\N{EN DASH}")
        assert noise == sorted(noise, key=float, reverse=descending)
    find(browser, "#search").send_keys(f"KIC {FIRST_STAR + 17}")
    assert texts(browser, ".star .name") == [str(FIRST_STAR + 17)]
    find(browser, "#search").send_keys(Keys.BACKSPACE * 11, "too few")
    assert texts(browser, ".star .name") == [str(DEAD_STAR)]


def test_any_spelling_finds_a_star_and_the_ratios_to_nasa_sort(browser, finished_run):
    open_unit(browser, finished_run)
    assert texts(browser, "h2")[1].startswith("Stars")
    for spelling in ("KIC 004200017", "kplr004200017", "4,200,017", "tic 4200017"):
        find(browser, "#search").send_keys(Keys.BACKSPACE * 15, spelling)
        assert texts(browser, ".star .name") == ([] if "tic" in spelling else ["4200017"])
    find(browser, "#search").send_keys(Keys.BACKSPACE * 15)
    assert texts(browser, "#stars th")[8] == "Noise over NASA's"
    find(browser, "#stars th:nth-child(9)").click()
    ratios = [float(text) for text in texts(browser, ".star td:nth-child(9)")]
    assert ratios == sorted(ratios)
    assert np.median(ratios) == pytest.approx(0.5, abs=0.1)


def test_a_tick_at_the_end_of_an_axis_is_whole(browser, finished_run):
    open_unit(browser, finished_run)
    assert browser.execute_script(LAST_LABEL_OVERHANG) <= 0


def test_clicking_a_point_finds_its_star(browser, finished_run):
    open_unit(browser, finished_run)
    x, y = browser.execute_script(HIGHEST_POINT)
    plot = find(browser, "#noise")
    ActionChains(browser).move_to_element_with_offset(plot, x, y).click().perform()
    store = Store(finished_run / "units" / f"{UNIT}.zarr")
    noisiest = store.read("target")[np.nanargmax(store.read("transit_noise"))]
    assert texts(browser, ".star .name") == [str(noisiest)]


@pytest.mark.parametrize(("name", "stars"), [("map", 20), ("ls", 2), ("apply", 1)])
def test_other_methods_missions_and_commands(browser, other_runs, name, stars):
    open_unit(browser, other_runs[name])
    curves = browser.execute_script(BLUE_PIXELS, ".curves canvas:last-child")
    assert len(curves) == stars
    assert min(curves) > 200
    assert bool(texts(browser, "#vectors canvas")) == (name != "ls")
    assert bool(texts(browser, "#no-archive")) == (name != "apply")


def test_joined_stars_are_drawn_and_searched(browser, joined_run):
    browser.get(write_report(joined_run).as_uri())
    find(browser, "a[href='joined.html']").click()
    blue = browser.execute_script(BLUE_PIXELS, ".curves canvas")
    assert len(blue) == 12
    assert min(blue) > 100
    find(browser, "#search").send_keys(str(FIRST_STAR + 11))
    assert texts(browser, ".star .name") == [f"KIC {FIRST_STAR + 11}"]
