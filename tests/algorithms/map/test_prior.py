from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from pdc_dask.algorithms.map.prior import (
    Peak,
    neighbour_prior,
    neighbour_weights,
    posterior_peak,
    prior_goodness,
    prior_peak,
)
from pdc_dask.datamodels.results import Pool
from tests.algorithms.known_trends import make_field

CURVES = make_field(200, size=50).curves


def pool_of(curves, coefficients=None):
    coefficients = curves.ra[:, None] if coefficients is None else coefficients
    errors = np.ones(coefficients.shape)
    return Pool(curves.target, curves.ra, curves.dec, curves.magnitude, coefficients, errors)


def weights_of(curves):
    return neighbour_weights(curves, pool_of(curves), 2)


def test_a_star_is_never_its_own_neighbour():
    np.testing.assert_array_equal(weights_of(CURVES) == 0, np.eye(200))


def test_a_field_across_zero_degrees_has_the_same_neighbours():
    straddling = replace(CURVES, ra=(CURVES.ra - 290) % 360)
    np.testing.assert_allclose(weights_of(straddling), weights_of(CURVES), rtol=1e-8)


def test_a_missing_coordinate_is_ignored_and_makes_a_poor_neighbour():
    magnitude = np.r_[np.nan, CURVES.magnitude[1:]]
    weights = weights_of(replace(CURVES, magnitude=magnitude))
    np.testing.assert_allclose(weights[0], neighbour_weights(CURVES, pool_of(CURVES), 0)[0])
    assert weights[:, 0].max() < 0.25


def test_the_prior_follows_a_gradient_across_the_field():
    mode = prior_peak(neighbour_prior(weights_of(CURVES), pool_of(CURVES))).mode[:, 0]
    assert np.corrcoef(mode, CURVES.ra)[0, 1] > 0.8


@pytest.mark.parametrize("mean", [-2.0, 1.5, 4.0, 30.0, 900.0])
@pytest.mark.parametrize("width", [0.001, 0.3, 2.0, 20.0])
def test_the_posterior_matches_a_search_on_a_fine_grid(mean, width):
    rng = np.random.default_rng(0)
    values = np.r_[rng.normal(0, 1, 150), rng.normal(5, 0.5, 50)]
    weights = rng.random((1, 200))
    prior = neighbour_prior(weights, pool_of(CURVES, values[:, None]))
    found = posterior_peak(prior, Peak(np.array([[mean]]), np.array([[width]])), np.array([0.8]))

    grid = mean + width * np.linspace(-6, 6, 4001)
    bandwidth = stats.median_abs_deviation(values, scale="normal") * (4 / 600) ** 0.2
    kernels = (1 + ((grid[:, None] - values) / bandwidth) ** 2 / 3) ** -2
    density = (kernels @ weights[0]) ** 0.8 * stats.norm.pdf(grid, mean, width)
    mode = grid[density.argmax()]
    spread = np.sqrt(np.average((grid - mode) ** 2, weights=density))
    assert found.mode[0, 0] == pytest.approx(mode, abs=0.15 * spread)
    assert found.width[0, 0] == pytest.approx(spread, rel=0.1)


def test_prior_goodness_falls_as_the_prior_leaves_the_star():
    field = make_field(1)
    flux, skip = field.curves.flux, field.curves.gaps
    right, off, wrong = (prior_goodness(flux, factor * flux, skip)[0] for factor in (1, 1.3, 10))
    assert right > 0.99
    assert right > off > wrong == 0


def test_the_mode_is_the_highest_point_of_the_interpolated_posterior():
    rng = np.random.default_rng(1)
    prior = neighbour_prior(rng.random((6, 200)), pool_of(CURVES, rng.standard_t(3, (200, 2))))
    likelihood = Peak(rng.normal(0, 3, (6, 2)), rng.uniform(0.2, 3, (6, 2)))
    power, grid = rng.uniform(0.5, 3, 6), np.linspace(-15, 15, 300_001)
    found = posterior_peak(prior, likelihood, power).mode
    for at in np.ndindex(6, 2):
        height = power[at[0]] * np.interp(grid, prior.nodes[at[1]], prior.log_density[at])
        height += stats.norm.logpdf(grid, likelihood.mode[at], likelihood.width[at])
        assert found[at] == pytest.approx(grid[height.argmax()], abs=2e-4)
