"""The fast forms against slow, obvious ones."""

from itertools import product

import numpy as np
import pytest

from pdc_dask.algorithms.multiscale.basis import Basis
from pdc_dask.algorithms.multiscale.growth import _strongest
from pdc_dask.algorithms.multiscale.neighbours import Places, fit_field
from pdc_dask.algorithms.multiscale.posterior import Posterior, infer
from pdc_dask.algorithms.multiscale.regression import regress
from pdc_dask.algorithms.multiscale.shape import SpectrumPrior, _smooth_levels, spectrum_prior
from pdc_dask.algorithms.noise.bands import bands_for

BANDS = bands_for(400)
NO_VECTORS = np.empty((0, BANDS.length), np.float32)


def ensemble():
    random = np.random.default_rng(0)
    coefficients, weight = random.normal(size=(12, 3)), random.uniform(0.5, 2, (12, len(BANDS)))
    flux = coefficients @ random.normal(size=(3, BANDS.length))
    return (flux + random.normal(size=flux.shape)).astype(np.float32), Posterior.at(
        coefficients, weight
    )


def fitted(flux, posterior):
    vectors, covariance = regress(flux, posterior, NO_VECTORS, BANDS)
    return Basis(BANDS, vectors, covariance, np.tile(np.eye(3), (len(BANDS), 1, 1)))


def test_leaving_a_star_out_equals_refitting_without_it():
    flux, posterior = ensemble()
    basis, own = fitted(flux, posterior), posterior.coefficients
    residual, lever = basis.residual(flux, own), basis.lever(own, posterior.weight)
    refitted = fitted(flux[1:], posterior.take(slice(1, None))).transform
    np.testing.assert_allclose(basis.trend(own, lever, residual)[0], own[0] @ refitted, atol=1e-4)


def test_the_posterior_is_weighted_least_squares_on_the_stars_own_basis():
    flux, posterior = ensemble()
    basis, own, shape = fitted(flux, posterior), posterior.coefficients, spectrum_prior(400, 0.02)
    moments = basis.moments(basis.residual(flux, own), own, basis.lever(own, posterior.weight))
    counts, mean, width = np.tile(1.0 * BANDS.widths, (12, 1)), own + 1, np.array([0.1, 0.2, 0.3])
    found = infer(moments, mean, width, posterior, counts, shape, rounds=1)

    vectors = fitted(flux[1:], posterior.take(slice(1, None))).transform.astype(float)
    weighted = vectors * np.repeat(shape.hopeful(posterior.weight)[0], BANDS.widths)
    covariance = np.linalg.inv(weighted @ vectors.T + np.diag(width**-2.0))
    best = covariance @ (weighted @ flux[0] + mean[0] / width**2)
    np.testing.assert_allclose(found.covariance[0], covariance, rtol=1e-3, atol=1e-8)
    np.testing.assert_allclose(found.coefficients[0], best, rtol=1e-4)
    top = BANDS.slices[-1]
    power = ((flux[0] - best @ vectors)[top] ** 2).sum()
    power += np.trace(covariance @ vectors[:, top] @ vectors[:, top].T)
    np.testing.assert_allclose(found.weight[0, -1], BANDS.widths[-1] / power, rtol=1e-3)


def test_members_and_other_stars_can_share_a_block():
    flux, posterior = ensemble()
    basis, own, shape = fitted(flux, posterior), posterior.coefficients, spectrum_prior(400, 0.02)
    lever = basis.lever(own, posterior.weight * (np.arange(12) % 3 == 0)[:, None])
    residual, counts = basis.residual(flux, own), np.tile(1.0 * BANDS.widths, (12, 1))

    def fit(rows):
        moments = basis.moments(residual[rows], own[rows], lever[rows])
        return infer(moments, own[rows], np.ones(3), posterior.take(rows), counts[rows], shape, 3)

    together, alone = fit(slice(None)), Posterior.join([fit([row]) for row in range(12)])
    for name in ("coefficients", "covariance", "weight", "tightness"):
        np.testing.assert_allclose(getattr(together, name), getattr(alone, name), rtol=1e-8)


@pytest.mark.parametrize("shape", [(20, 6), (6, 20)])
def test_the_strongest_directions_are_singular_vectors(shape):
    rows = np.random.default_rng(0).normal(size=shape)
    vectors, sizes, _ = np.linalg.svd(rows)
    strengths, directions = _strongest(rows, 3, sizes[1] * sizes[2])
    np.testing.assert_allclose(strengths, sizes[1::-1] ** 2)
    np.testing.assert_allclose(np.abs(directions @ vectors[:, 1::-1]), np.eye(2), atol=1e-9)


def test_the_chain_of_levels_agrees_with_summing_over_every_path():
    prior = SpectrumPrior(np.array([[0.1, 0.5, 1e-12], [0.08, 0.5, 1e-12], [0.4, 0.6, 2e-3]]), 0)
    rise = np.arange(32) - np.arange(32)[:, None]
    transitions = np.array(
        [np.where(rise > 0, up**rise, down**-rise) + jump for up, down, jump in prior.chances]
    )
    transitions /= transitions.sum(axis=2, keepdims=True)
    ratio, freedom = np.array([[1, 900.0, 30, 2]]), np.array([[1, 1, 2, 20.0]])
    paths = np.array(list(product(range(32), repeat=3)))
    variance = 2.0**paths
    chance = np.exp(
        -(freedom[0, 1:] / 2 * (np.log(variance) + ratio[0, 1:] / variance)).sum(axis=1)
    )
    chance *= transitions[2, paths[:, 2], paths[:, 1]] * transitions[1, paths[:, 1], paths[:, 0]]
    slow = chance @ (1 / variance[:, :2]) / chance.sum()
    np.testing.assert_allclose(_smooth_levels(ratio, freedom, prior)[0, 1:], slow, rtol=1e-9)


def test_the_prior_follows_a_smooth_field_across_ra_zero_and_ignores_noise():
    random = np.random.default_rng(1)
    east, north, magnitude = random.uniform(-1, 1, (3, 400))
    where = (east % 360, 20 + north, 13 + 2 * magnitude)
    smooth, noise = np.sin(2 * east) + magnitude, random.normal(size=400)
    coefficients = np.column_stack([smooth + 0.2 * random.normal(size=400), noise])
    field = fit_field(Places(*where).features(*where), coefficients, 0 * coefficients, np.ones(400))
    assert np.std(field.left_out[:, 0] - smooth) < 0.12
    np.testing.assert_allclose(field.width, [0.22, 1], rtol=0.15)
    assert np.corrcoef(field.left_out[:, 1], noise)[0, 1] < 0.15
