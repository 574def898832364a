import numpy as np
import pytest
from scipy.signal import lfilter

from pdc_dask.algorithms.gap_fill.autoregression import fit_filters, solve_missing, whiten

RNG = np.random.default_rng(0)
SERIES = lfilter([3], [1, -1.2, 0.6], RNG.normal(size=6000))
MISSING = RNG.random(6000) < 0.05
RUNS = np.flatnonzero(np.diff(~MISSING, prepend=False, append=False)).reshape(-1, 2)
FILTERS = fit_filters(SERIES * ~MISSING, RUNS, 6)


def whitening_matrix(filters, size):
    matrix = np.zeros((size, size))
    for at in range(size):
        row = min(at, len(filters) - 1)
        matrix[at, at - np.arange(row + 1)] = filters[row, : row + 1]
    return matrix


def test_a_known_process_is_recovered_despite_gaps():
    np.testing.assert_allclose(3 * FILTERS[-1, :3], [1, -1.2, 0.6], atol=0.05)
    np.testing.assert_allclose(3 * FILTERS[-1, 3:], 0, atol=0.05)


def test_the_recursion_matches_burg_on_explicit_stretches():
    known = np.where(MISSING, np.nan, SERIES)
    taps = np.ones(1)
    for order in range(1, len(FILTERS)):
        stretches = np.lib.stride_tricks.sliding_window_view(known, order + 1)
        stretches = stretches[np.isfinite(stretches).all(axis=1)]
        taps = np.append(taps, 0)
        forward, backward = stretches @ taps[::-1], stretches @ taps
        taps = (
            taps - 2 * (forward @ backward) / (forward @ forward + backward @ backward) * taps[::-1]
        )
        np.testing.assert_allclose(FILTERS[order, : order + 1] / FILTERS[order, 0], taps)


@pytest.mark.parametrize("order", [0, 1, 5])
def test_whitening_and_the_banded_solution_match_dense_algebra(order):
    rng = np.random.default_rng(order)
    filters = np.tril(rng.uniform(-0.3, 0.3, (order + 1, order + 1)))
    filters[:, 0] = rng.uniform(1, 2, order + 1)
    matrix, wanted = whitening_matrix(filters, 80), rng.normal(size=80)
    np.testing.assert_allclose(whiten(wanted, filters), matrix @ wanted)
    unknown = np.r_[0:3, 6, 8, 20:40, 43, 60, 76, 78:80]
    expected = np.linalg.lstsq(matrix[:, unknown], wanted)[0]
    np.testing.assert_allclose(solve_missing(unknown, filters, wanted), expected)
    near, found = matrix[:, unknown].any(axis=1), whiten(wanted, filters, unknown)
    np.testing.assert_allclose(found, matrix @ wanted * near)


@pytest.mark.parametrize("noise", [1, 1e-2, 1e-4])
@pytest.mark.parametrize("unit", [1e-25, 1, 1e25])
def test_single_precision_whitens_a_smooth_star_as_well(noise, unit):
    star = np.sin(np.arange(6000) / 300) + noise * np.random.default_rng(1).normal(size=6000)
    series = unit * (star - star[~MISSING].mean())
    double, single = (
        whiten(series, fit_filters(series * ~MISSING, RUNS, 64, dtype))
        for dtype in (np.float64, np.float32)
    )
    np.testing.assert_allclose(single, double, atol=0.01)
