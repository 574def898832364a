"""Ranges of time, folds and scales, on series whose right values are plain."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time

from pdc_dask import InputError
from pdc_dask.datamodels.missions import KEPLER
from pdc_dask.figures.curves import Curves
from pdc_dask.figures.window import Window, phase_means, select

TIME = 100 + np.arange(1000) / 50
IN_TRANSIT = np.abs((TIME - 101 + 2) % 4 - 2) < 0.11
FLUX = np.repeat([1000.0, 3000.0], 500) * (1 - 0.01 * IN_TRANSIT)
UNIT = np.repeat(["first", "second"], 500)
CURVES = Curves("KIC 1", KEPLER, TIME, UNIT, TIME < 0, {"corrected": FLUX}, "electron / s")


@pytest.mark.parametrize("period", [4, 96 * u.hour])
@pytest.mark.parametrize("epoch", [101, 2454934, Time(2454934, format="jd", scale="tdb").utc])
def test_a_fold_puts_the_transit_at_phase_zero(period, epoch):
    shown = select(CURVES.relative(), Window(period=period, epoch=epoch))
    np.testing.assert_array_equal(np.abs(shown.x) < 0.0275, IN_TRANSIT)
    phase, means = phase_means(shown, "corrected")
    np.testing.assert_allclose(means[np.abs(phase) < 0.02], 0.99)
    np.testing.assert_allclose(means[np.abs(phase) > 0.04], 1)


def test_ranges_choose_cadences_and_leave_the_default_epoch_alone():
    shown = select(CURVES, Window((2454938, None), period=4, phase_range=(0.9, 1.1)))
    near = np.abs((TIME - 100 + 2) % 4 - 2)
    assert set(TIME[(TIME >= 105) & (near < 0.39)]) <= set(shown.curves.time)
    assert set(shown.curves.time) <= set(TIME[(TIME >= 105) & (near < 0.41)])
    assert shown.x[shown.curves.time == 108] == pytest.approx(1)


def test_whole_julian_dates_stay_whole():
    whole = replace(CURVES, time=TIME + 2454833)
    shown = select(whole, Window((2454934, 2454935)))
    assert (shown.x[0], shown.x[-1], shown.label) == (2454934, 2454935, "Time (days)")
    with pytest.raises(InputError, match="whole Julian dates"):
        select(whole, Window(period=4, epoch=101))


def test_a_flux_whose_median_is_negative_keeps_its_unit():
    negative = replace(CURVES, series={"corrected": FLUX - 2000}).relative()
    assert negative.flux_label == "Flux (electrons / s)"
    np.testing.assert_array_equal(negative.series["corrected"], FLUX - 2000)


@pytest.mark.parametrize(
    ("window", "cause"),
    [
        (Window((0, 50)), "run from 100.00 to 119.98"),
        (Window(110), "a start and an end"),
        (Window(period=0), "positive"),
        (Window(period=np.nan), "finite"),
        (Window(period=3 * u.m), "must be a time"),
        (Window(epoch=101), "needs a period"),
        (Window(period=4, phase_range=(0, 2)), "at most one cycle"),
    ],
)
def test_a_senseless_window_is_refused(window, cause):
    with pytest.raises(InputError, match=cause):
        select(CURVES, window)
