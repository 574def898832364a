import numpy as np

from pdc_dask.algorithms.variability import variability


def test_it_is_the_scatter_about_a_cubic_over_the_uncertainty():
    phase = np.linspace(-1, 1, 4000)
    flux = np.random.default_rng(0).normal(size=(4, 4000)) * [[1], [5], [1], [1]] + 90 * phase**3
    skip = np.zeros(flux.shape, bool)
    flux[2, 1000:2500], skip[2, 1000:2500], skip[3] = -500, True, True
    found = variability(flux * 1e-4, np.full(flux.shape, 1e-4), skip)
    np.testing.assert_allclose(found, [1, 5, 1, 0], rtol=0.06)
