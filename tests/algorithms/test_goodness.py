import numpy as np
import pytest
from scipy.signal import savgol_filter

from pdc_dask.algorithms import goodness
from pdc_dask.settings.paper import GoodnessSettings

SETTINGS, DAYS = GoodnessSettings(), 0.02
WHITE = np.random.default_rng(0).normal(0, 1e-4, (6, 4000)).astype(np.float32)
PHASE = np.linspace(-1, 1, 4000, dtype=np.float32)
NONE = np.zeros(WHITE.shape, bool)


def test_correlations_match_a_loop_over_pairs():
    gaps = np.random.default_rng(1).random(WHITE.shape) < 0.2
    flux = np.where(gaps, 9, WHITE + 2e-4 * PHASE + 1e-3)
    masked = np.where(gaps, np.nan, flux)
    scaled = [(row - np.nanmean(row)) / np.nanstd(row) for row in masked]
    expected = [[np.nanmean(ours * theirs) for theirs in scaled] for ours in scaled[:2]]
    found = goodness.correlations(flux[:2], gaps[:2], flux, gaps)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_correlation_goodness_follows_the_formula_and_skips_the_star_itself():
    flux, ids = WHITE + 2e-4 * PHASE, np.arange(6)
    penalty = 12 * ((np.abs(np.corrcoef(flux)) ** 3).sum(axis=1) - 1) / 5
    found = goodness.correlation_goodness(flux, NONE, ids, flux, NONE, ids, SETTINGS)
    np.testing.assert_allclose(found, 1 / (1 + penalty), rtol=1e-4)
    alone = flux[:1], NONE[:1], ids[:1]
    assert np.isnan(goodness.correlation_goodness(*alone, *alone, SETTINGS)).all()


@pytest.mark.parametrize("size", [50, 4000])
def test_only_added_noise_is_penalised_whatever_the_length(size):
    before, gaps = WHITE[:3, :size], NONE[:3, :size].copy()
    after = before * np.float32([[1], [0.5], [2]])
    after[:, 20], gaps[:, 20] = 1, True
    found = goodness.noise_goodness(before, after, gaps, DAYS, SETTINGS)
    np.testing.assert_allclose(found, [1, 1, 1 / (1 + 0.4096 * np.log(4))], rtol=1e-4)


def test_variability_goodness_follows_the_formula():
    removed = 0.01 * np.array([np.sin(15 * PHASE), PHASE**3, np.sin(900 * PHASE), PHASE < -0.95])
    skip = NONE[:4].copy()
    skip[3, :150] = True
    found = goodness.variability_goodness(
        WHITE[:4] + removed, WHITE[:4], skip, np.full(4, 9), DAYS, SETTINGS
    )
    smooth = savgol_filter(removed[0], 451, 3)
    middle = smooth - np.polyval(np.polyfit(PHASE, smooth, 3), PHASE)
    np.testing.assert_allclose(found, [1 / (1 + 1e4 * middle.var() * 3), 1, 1, 1], rtol=0.01)


def test_the_total_is_the_geometric_mean_and_nan_takes_no_rank():
    found = goodness.combine(np.array([1, 0.125, np.nan]), np.ones(3), np.array([0.008, 1, 0.5]))
    np.testing.assert_allclose(found.goodness, [0.2, 0.5, np.nan], rtol=1e-6)
    np.testing.assert_allclose(found.goodness_percentile, [25, 75, np.nan])
    np.testing.assert_allclose(found.goodness_correlation_percentile, [75, 25, np.nan])
    np.testing.assert_allclose(found.goodness_noise_percentile, 50)
