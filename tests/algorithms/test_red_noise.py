import numpy as np
import pytest
from scipy.signal import lfilter

from pdc_dask.algorithms.red_noise import coefficient_covariance
from pdc_dask.algorithms.regression import robust_fit, with_constant


@pytest.mark.parametrize("memory", [0, 0.95])
def test_the_stated_scatter_of_coefficients_is_the_true_one(memory):
    rng, phase = np.random.default_rng(0), np.linspace(-1, 1, 1100)
    terms = np.array([phase, np.cos(9 * np.pi * phase), np.cos(200 * np.pi * phase)])
    design = with_constant(terms / np.linalg.norm(terms, axis=1, keepdims=True))
    flux = lfilter([1], [1, -memory], rng.normal(size=(400, 1100)))
    skip = np.zeros(flux.shape, bool)
    fit = robust_fit(design, flux, skip)
    stated = np.sqrt(coefficient_covariance(design[:-1], fit, skip).mean(axis=0).diagonal())
    np.testing.assert_allclose(stated, fit.coefficients[:, :-1].std(axis=0), rtol=0.25)
