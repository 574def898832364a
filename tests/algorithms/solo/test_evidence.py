import numpy as np
import pytest
from scipy import fft

from pdc_dask.algorithms.noise.bands import bands_for
from pdc_dask.algorithms.solo.binning import Binned, bin_rows
from pdc_dask.algorithms.solo.evidence import Regression, bridge


def test_bridged_rows_give_the_products_of_the_observed_cadences_alone():
    rng, bands = np.random.default_rng(0), bands_for(150)
    weight = np.geomspace(1e-4, 1, len(bands))
    missing = bands.pad_missing(((rng.random(150) < 0.1) | (np.arange(150) // 20 == 3))[None])[0]
    rows = rng.normal(size=(3, bands.length)).cumsum(axis=1)
    cosines, each = fft.dct(np.eye(bands.length), norm="ortho"), np.repeat(weight, bands.widths)
    covariance = (cosines / each @ cosines.T)[np.ix_(~missing, ~missing)]
    expected = rows[:, ~missing] @ np.linalg.solve(covariance, rows[:, ~missing].T)
    bridge(rows, missing, weight, bands)
    transform = bands.forward(rows)
    np.testing.assert_allclose(transform * each @ transform.T, expected, rtol=1e-5)


def test_binning_loses_no_sum_of_products():
    rng = np.random.default_rng(1)
    rows, skip = rng.normal(size=(3, 103)), rng.random(103) < 0.2
    data, count = bin_rows(rows, skip, 10, 0.002), np.bincount(np.arange(103) // 10, ~skip)
    whole = data.within + data.rows * count @ data.rows.T
    np.testing.assert_allclose(whole, rows[:, ~skip] @ rows[:, ~skip].T)
    assert data.freedom == (~skip).sum() - 11


def test_the_evidence_keeps_the_needed_family_and_drops_a_useless_one():
    rng = np.random.default_rng(2)
    regressors = rng.normal(size=(22, 2000))
    flux = [0.5, -0.3] @ regressors[:2] + rng.normal(size=2000) + 30 * np.sin(np.arange(2000) / 20)
    data = Binned(np.vstack([regressors, flux]), rng.random(2000) < 0.05, 0.02)
    family = np.repeat([0, 1], [2, 20])
    hyper = Regression(data, family, None).solve(4).hyper
    found = Regression(data, family, hyper).solve(4, bar=1.0)
    assert found.used.tolist() == [0, 1]
    assert found.coefficients == pytest.approx([0.5, -0.3], abs=0.06)
    # The loud sinusoid costs almost nothing: the error is that of the white noise alone.
    assert np.linalg.norm(found.root, axis=0) == pytest.approx([1900**-0.5] * 2, rel=0.15)


def test_a_family_that_starlight_hides_is_dropped_but_leaves_its_doubt():
    rng, time = np.random.default_rng(3), np.arange(2000)
    fast, slow = rng.normal(size=2000), np.sin(time / 60)
    flux = fast + rng.normal(size=2000) + rng.normal(size=2000).cumsum() + slow
    data = Binned(np.vstack([fast, slow, flux]), np.zeros(2000, bool), 0.02)
    found = Regression(data, np.arange(2), None).solve(4, bar=3.0)
    assert found.used.tolist() == [0]
    assert np.linalg.norm(found.root_of_all[:, 1]) > 10 * np.linalg.norm(found.root)
