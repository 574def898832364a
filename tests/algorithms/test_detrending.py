import numpy as np
import pytest
from scipy.signal import savgol_filter

from pdc_dask.algorithms.detrending import polynomial_trend, savitzky_golay

ROWS = np.random.default_rng(0).normal(size=(3, 333)).cumsum(axis=1)


@pytest.mark.parametrize(("window", "used"), [(5, 5), (50, 51), (333, 333), (9999, 333)])
@pytest.mark.parametrize("order", [2, 3])
def test_smoothing_matches_scipy(window, used, order):
    expected = savgol_filter(ROWS, used, order)
    np.testing.assert_allclose(savitzky_golay(ROWS, window, order), expected, atol=1e-6)


def test_the_polynomial_ignores_skipped_samples():
    index, skip = np.arange(333), np.random.default_rng(1).random(ROWS.shape) < 0.4
    found = polynomial_trend(np.where(skip, np.nan, ROWS), skip)
    for row, used, trend in zip(ROWS, ~skip, found, strict=True):
        np.testing.assert_allclose(trend, np.polyval(np.polyfit(index[used], row[used], 3), index))
