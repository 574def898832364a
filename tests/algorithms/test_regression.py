import numpy as np
import pytest

from pdc_dask.algorithms.regression import (
    BISQUARE_TUNING,
    REWEIGHTINGS,
    _scale_sample,
    propagate_errors,
    robust_fit,
    with_constant,
)


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    design = with_constant(rng.normal(size=(3, 400)) / 20)
    flux = rng.normal(size=(5, 4)) @ design + 0.01 * rng.standard_t(2, (5, 400))
    return design, flux.astype(np.float32), rng.random((5, 400)) < 0.2


def slow_fit(design, flux, skip):
    terms, flux = design.T[~skip].astype(float), flux[~skip]
    root = np.ones(len(flux))
    for _ in range(REWEIGHTINGS + 1):
        coefficients = np.linalg.lstsq(terms * root[:, None], flux * root)[0]
        residual = flux - terms @ coefficients
        limit = BISQUARE_TUNING * 1.4826 * np.median(np.abs(residual))
        root = np.maximum(1 - (residual / limit) ** 2, 0)
    return coefficients


def test_the_fit_matches_plain_reweighting(problem):
    design, flux, skip = problem
    expected = [slow_fit(design, *star) for star in zip(flux, skip, strict=True)]
    np.testing.assert_allclose(robust_fit(*problem).coefficients, expected, atol=1e-5)


def test_a_change_of_rank_one_matches_a_design_for_each_star(problem):
    design, flux, skip = problem
    rng = np.random.default_rng(1)
    factor, series = rng.normal(size=(5, 3)), rng.normal(size=(5, 400)).astype(np.float32) / 50
    found = robust_fit(design, flux, skip, less=(factor, series)).coefficients
    for star in range(5):
        own = design - np.outer([*factor[star], 0], series[star])
        np.testing.assert_allclose(found[star], slow_fit(own, flux[star], skip[star]), atol=1e-4)


def test_unflagged_dips_do_not_pull_the_fit(problem):
    design, flux, skip = problem
    dipped = robust_fit(design, flux - (np.arange(400) < 20), skip)
    np.testing.assert_allclose(dipped.coefficients, robust_fit(*problem).coefficients, atol=0.02)


def test_errors_match_the_whole_projection_matrix(problem):
    design, fit = problem[0], robust_fit(*problem)
    error = np.random.default_rng(2).uniform(1, 3, (5, 400))
    for weights, own, found in zip(
        fit.weights, error, propagate_errors(design, fit, error), strict=True
    ):
        projection = design.T @ np.linalg.solve(design * weights @ design.T, design * weights)
        expected = np.sqrt((np.eye(400) - projection) ** 2 @ own**2)
        np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize("shares", [(0, 0.5, 0.9, 1), (1, 1)])
def test_the_scale_rests_on_evenly_spread_fitted_cadences(shares):
    skip = np.random.default_rng(3).random((len(shares), 2000)) < np.array(shares)[:, None]
    for row, (sample, beyond) in enumerate(zip(*_scale_sample(skip), strict=True)):
        fitted = np.flatnonzero(~skip[row])
        taken = min(len(fitted), 500)
        expected = [2000 * row + fitted[at * len(fitted) // taken] for at in range(taken)]
        assert sample[~beyond].tolist() == expected
