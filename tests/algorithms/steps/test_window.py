import numpy as np
from scipy.linalg import toeplitz

from pdc_dask.algorithms.noise.bands import bands_for
from pdc_dask.algorithms.steps.response import judge_ensemble
from pdc_dask.algorithms.steps.window import Window, window_covariance


def test_the_window_is_generalised_least_squares_on_its_bins():
    size, at, days = 1200, 500, 0.02
    bands, random = bands_for(size), np.random.default_rng(0)
    spectrum = 1 + 300 / (1 + bands.edges[:-1] / 20) ** 2
    residual, missing = random.normal(size=size), random.random(size) < 0.05
    window = Window(residual, missing, window_covariance(spectrum, bands, days), at, days)

    inside = np.abs(np.arange(size) - at - window.offset[:, None]) < window.width[:, None] / 2
    assert not (inside & missing).any()
    averaging = inside / window.width[:, None]
    lags = bands.autocovariance(np.append(spectrum[1], spectrum[1:]))[:size]
    inverse = np.linalg.inv(averaging @ toeplitz(lags) @ averaging.T)
    design = np.column_stack([window.offset >= 0, np.ones(len(window.offset))])
    covariance = np.linalg.inv(design.T @ inverse @ design)
    best = covariance @ design.T @ inverse @ averaging @ residual

    (height,), (error,) = window.match(design[None, :, 0])
    np.testing.assert_allclose([height, error], [best[0], covariance[0, 0] ** 0.5], rtol=1e-6)


def test_the_ensemble_discounts_only_cadences_where_it_is_disturbed():
    responses = np.random.default_rng(1).normal(size=(100, 500)).astype(np.float32)
    responses[:, 10] += 6
    responses[:, 20] *= 5
    ensemble = judge_ensemble(responses)
    assert ensemble.centre[10] > 5
    assert ensemble.scale[20] > 3.5
    assert np.abs(ensemble.centre[30:]).max() < 0.3
    assert ensemble.scale[30:].max() < 1.3
