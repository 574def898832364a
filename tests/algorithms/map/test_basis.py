from dataclasses import replace

import numpy as np
import pytest

from pdc_dask.algorithms.map.basis import find_basis, own_light, quiet_stars
from pdc_dask.algorithms.map.entropy import dominant_stars, relative_entropy
from pdc_dask.settings.paper import MapSettings
from tests.algorithms.known_trends import NOISE, make_field

EVERY = np.ones(1200, bool)


def gapless(stars):
    field = make_field(stars)
    return replace(field, curves=replace(field.curves, gaps=np.zeros((stars, 1200), bool)))


def unexplained(rows, vectors):
    """The share of each row that lies outside the span of `vectors` and a constant."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    span = np.linalg.qr(np.vstack([vectors, np.ones(rows.shape[1])]).T)[0]
    return np.linalg.norm(rows - rows @ span @ span.T, axis=1) / np.linalg.norm(rows, axis=1)


def test_the_leading_vectors_are_orthonormal_and_span_the_trends():
    field = gapless(200)
    basis = find_basis(field.curves, field.curves, EVERY, MapSettings())
    np.testing.assert_allclose(basis.vectors @ basis.vectors.T, np.eye(8), atol=1e-6)
    assert unexplained(field.shapes, basis.vectors[:3]).max() < 0.15
    assert basis.weights.any(axis=1).sum() == 100


def test_the_least_correlated_half_takes_no_part():
    field = gapless(200)
    curves = field.plus(np.arange(100), -field.trends[:100])
    weights = find_basis(curves, curves, EVERY, MapSettings()).weights
    assert weights[:100].any(axis=1).sum() < 5
    assert weights[100:].any(axis=1).sum() > 95


def test_variable_stepped_and_patchy_stars_are_not_quiet():
    curves = gapless(100).curves
    curves.variability[:5], curves.has_step[5:10], curves.gaps[10:15, :500] = 2, True, True
    assert quiet_stars(curves, EVERY, MapSettings()).tolist() == list(range(15, 100))


def test_one_star_s_rotation_does_not_displace_a_trend():
    field = gapless(30)
    curves = field.plus(0, 30 * NOISE * np.sin(field.time))
    basis = find_basis(curves, curves, EVERY, MapSettings(vectors=3, correlated_share=1))
    assert unexplained(np.sin(field.time)[None], basis.vectors) > 0.95


def test_without_its_own_light_the_basis_is_the_sum_of_the_other_stars():
    curves = gapless(20).curves
    basis = find_basis(curves, curves, EVERY, MapSettings())
    factor, series = own_light(curves, basis.weights, basis.vectors, EVERY)
    for star in range(20):
        others = np.delete(basis.weights, star, 0).T @ np.delete(curves.flux, star, 0)
        ours = basis.vectors - np.outer(factor[star], series[star])
        assert unexplained(ours, others).max() < 1e-3


def test_entropy_matches_known_distributions():
    rng = np.random.default_rng(0)
    assert relative_entropy(rng.normal(size=5000)) == pytest.approx(0, abs=0.03)
    assert relative_entropy(rng.random(5000)) == pytest.approx(-0.1765, abs=0.03)


def test_only_a_star_that_carries_a_vector_is_dominant():
    shares = np.random.default_rng(0).normal(size=(300, 8))
    assert not dominant_stars(shares).any()
    shares[17, 5] = 60
    assert np.flatnonzero(dominant_stars(shares)).tolist() == [17]


def test_entropy_cleaning_drops_a_pair_of_stars_that_share_a_signal():
    field = gapless(150)
    signal = 30 * NOISE * np.sin(field.time)
    curves = field.plus([0, 1], signal)
    cleaned, uncleaned = (
        find_basis(curves, curves, EVERY, MapSettings(correlated_share=1, entropy_cleaning=on))
        for on in (True, False)
    )
    assert not cleaned.weights[:2].any()
    assert unexplained(signal[None], cleaned.vectors) > 0.95
    assert unexplained(signal[None], uncleaned.vectors) < 0.2
