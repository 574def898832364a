"""The fast algebra against a slow, obvious version."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from pdc_dask.algorithms.join.ensemble import Regression, regress_drifts
from pdc_dask.algorithms.join.legendre import TERMS, legendre_series
from pdc_dask.algorithms.join.separation import Bins, Separator, consecutive_slices
from pdc_dask.datamodels.joined import Drifts

LENGTHS = [30, 24, 30]


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    ticks = np.cumsum(rng.integers(25, 36, sum(LENGTHS)))
    mixing = rng.normal(0, 2e-3, (3 * TERMS, 3 * TERMS))
    legendre = [legendre_series(length, 0, length - 1).T for length in LENGTHS]
    bins = Bins(
        ticks,
        flux=0.02 * np.sin(ticks / 300) + rng.normal(0, 1e-3, len(ticks)),
        noise=rng.uniform(1, 2, len(ticks)),
        least_noise=1e-9,
        units=consecutive_slices(LENGTHS),
        legendre=np.vstack(legendre),
        covariance=mixing @ mixing.T,
    )
    separator = Separator(bins)
    sizes = separator.sizes(rng.uniform(1e-7, 1e-5, len(separator.starlight.periods)), 1e-6)
    design = block_diag(*legendre)
    instrument = design @ bins.covariance @ design.T + 0.1
    phase = 2 * np.pi * (ticks[:, None] - ticks) / separator.starlight.periods[:, None, None]
    bands = np.cos(phase) * np.exp(-((0.17 * phase) ** 2) / 2)
    covariance = instrument + np.tensordot(sizes.power, bands, 1) + np.diag(1e-6 * bins.noise)
    return separator, sizes, instrument, covariance


def test_the_posterior_is_that_of_the_dense_model(problem):
    separator, sizes, instrument, covariance = problem
    found, gain = separator.separate(sizes), instrument @ np.linalg.inv(covariance)
    np.testing.assert_allclose(separator.instrument(found), gain @ separator.bins.flux, atol=1e-7)
    expected = instrument - gain @ instrument
    np.testing.assert_allclose(separator.instrument_covariance(found), expected, atol=1e-9)


def test_the_evidence_changes_as_the_likelihood_does(problem):
    separator, sizes, _, covariance = problem
    noisier = covariance + np.diag(3e-6 * separator.bins.noise)
    before, after = (
        multivariate_normal.logpdf(separator.bins.flux, cov=own) for own in (covariance, noisier)
    )
    change = separator.separate(replace(sizes, white=4e-6)).evidence
    change -= separator.separate(sizes).evidence
    assert change == pytest.approx(after - before, abs=1e-3)


@pytest.mark.parametrize(("name", "process"), [("power", "starlight"), ("transient", "transients")])
def test_gradients_are_the_slopes_of_the_evidence(problem, name, process):
    separator, sizes, *_ = problem
    found = separator.separate(sizes)
    seen, expected = getattr(separator, process).gradients(found.weighted, found.inverse)
    for index, step in enumerate(1e-3 / expected):
        raised = getattr(sizes, name) + step * (np.arange(len(seen)) == index)
        gain = separator.separate(replace(sizes, **{name: raised})).evidence - found.evidence
        assert gain == pytest.approx(step * (seen - expected)[index] / 2, abs=3e-6, rel=0.01)


def references(seed, stars=40, varying=0):
    """Drifts that follow the response to 1 ppt; the first stars add 30 ppt of their own."""
    rng = np.random.default_rng(seed)
    response = rng.normal(size=(stars, 3))
    drift = 0.03 * response @ np.ones((3, 4)) + rng.normal(0, 1e-3, (stars, 4))
    drift[:varying] += rng.normal(0, 0.03, (varying, 4))
    return Drifts(np.arange(stars), drift, response)


def test_a_reference_star_does_not_predict_itself():
    unit = references(0)
    unit.drift[0] += 0.01
    fit = Regression(unit, unit.drift, np.ones((40, 4)), np.ones(40))
    expected = fit.expect(0, unit.response[0])
    np.testing.assert_allclose(unit.drift[0] - expected.mean, 0.01, atol=3e-3)
    others = Regression(unit, unit.drift, np.tile(unit.target[:, None] > 0, 4) * 1.0, np.ones(40))
    np.testing.assert_allclose(expected.mean, others.expect(-1, unit.response[0]).mean, atol=5e-5)


def test_variable_references_spoil_neither_the_mean_nor_the_width():
    units = tuple(references(seed, varying=12) for seed in range(8))
    for fit in regress_drifts(units):
        expected = fit.expect(-1, np.ones(3))
        np.testing.assert_allclose(expected.mean[1:], 0.09, atol=2e-3)
        assert (expected.width[1:] < 3e-3).all()


def test_levels_are_not_tied_between_units_with_other_stars():
    units = tuple(replace(references(seed), target=np.arange(40) + 100 * seed) for seed in range(3))
    for fit in regress_drifts(units):
        mean = fit.expect(-1, np.ones(3)).mean
        assert np.isnan(mean[0])
        assert np.isfinite(mean[1:]).all()
