import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pdc_dask.algorithms.logflux import from_log, to_log
from pdc_dask.algorithms.statistics import (
    fill_linearly,
    row_count,
    row_median,
    row_middles,
    row_spread,
    running_sum,
    white_noise,
)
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


@given(arrays(np.float32, (3, 7), elements=st.floats(width=32)), arrays(bool, (3, 7)))
def test_the_middles_of_any_floats_are_those_of_a_sort(values, skip):
    for kind in (np.float32, np.float64):
        for row, found in enumerate(np.transpose(row_middles(values.astype(kind), skip))):
            kept = np.sort(values[row, ~skip[row] & ~np.isnan(values[row])])
            middles = kept[[(len(kept) - 1) // 2, len(kept) // 2]] if len(kept) else np.nan
            np.testing.assert_array_equal(found, middles)


@pytest.mark.parametrize("size", [1, 2, 999, 70_000])
@pytest.mark.parametrize("decimals", [0, 2, 9])
def test_medians_are_exact_with_ties_and_in_any_layout(size, decimals):
    values = np.random.default_rng(0).normal([0, -3, 1e4], size=(size, 3)).round(decimals)
    values = values.astype(np.float32).T
    np.testing.assert_array_equal(row_median(values), np.median(values, axis=1))
    skip = np.arange(size) % 3 == 1
    np.testing.assert_array_equal(row_median(values, skip), np.median(values[:, ~skip], axis=1))
    np.testing.assert_array_equal(row_count(values > 0), (values > 0).sum(axis=1))


def test_running_sums_start_from_zero():
    values = np.random.default_rng(0).normal(size=(3, 500))
    expected = np.cumsum(np.pad(values, ((0, 0), (1, 0))), axis=1)
    np.testing.assert_allclose(running_sum(values), expected, atol=1e-5)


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
