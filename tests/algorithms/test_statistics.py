import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pdc_dask.algorithms.logflux import from_log, to_log
from pdc_dask.algorithms.statistics import fill_linearly, row_median, row_spread, white_noise
from pdc_dask.algorithms.transit_noise import transit_noise


@given(st.integers(0, 999), st.integers(1, 40), st.floats(0, 1))
def test_medians_and_linear_fill_agree_with_numpy(seed, size, share):
    random = np.random.default_rng(seed)
    values = random.normal(size=(4, size)).astype(np.float32)
    gaps = random.random(values.shape) < share
    medians, filled = row_median(values, gaps), fill_linearly(values, gaps)
    for row, seen in enumerate(~gaps):
        if seen.any():
            line = np.interp(np.arange(size), np.flatnonzero(seen), values[row, seen])
            np.testing.assert_allclose(medians[row], np.median(values[row, seen]), atol=1e-6)
            np.testing.assert_allclose(filled[row], line, atol=1e-6)
        else:
            assert np.isnan(medians[row])
            assert not filled[row].any()


def test_noise_estimates_ignore_gaps_and_slow_signals():
    noise = 0.01 * np.random.default_rng(0).normal(size=(1, 40_000)).astype(np.float32)
    gaps = (np.arange(40_000) % 1000 < 300)[None]
    flux = fill_linearly(noise + np.sin(np.arange(40_000) / 2000), gaps)
    np.testing.assert_allclose(row_spread(noise, gaps), 0.01, rtol=0.03)
    np.testing.assert_allclose(white_noise(flux, gaps), 0.01, rtol=0.03)
    np.testing.assert_allclose(transit_noise(flux, gaps, 0.5 / 24), 0.01 / 13**0.5, rtol=0.08)


def test_log_flux_is_invertible_through_zero():
    flux = np.array([[-3, -1, -0.96, -0.5, 0, 20]], np.float32)
    np.testing.assert_allclose(from_log(to_log(flux)), flux, rtol=1e-5)
    np.testing.assert_allclose(to_log(flux)[0, 3:], np.log([0.5, 1, 21]), rtol=1e-6)
