import numpy as np
import pytest
from scipy.linalg import solve, toeplitz
from scipy.ndimage import find_objects, label

from pdc_dask.algorithms.noise.bands import bands_for
from pdc_dask.algorithms.noise.infill import _solve_runs, improve_infill
from pdc_dask.algorithms.noise.spectrum import model_noise


@pytest.mark.parametrize("size", [20, 50, 476, 4768])
def test_bands_split_an_orthonormal_transform(size):
    bands = bands_for(size)
    series = bands.pad(np.random.default_rng(0).normal(size=(2, size)))
    transform = bands.forward(series)
    slow = [[(row[band].astype(float) ** 2).sum() for band in bands.slices] for row in transform]
    np.testing.assert_allclose(bands.power(transform), slow, rtol=1e-10)
    np.testing.assert_allclose(
        bands.power(transform).sum(axis=1), (series**2).sum(axis=1), rtol=1e-5
    )


def test_infill_converges_to_the_dense_solution():
    bands = bands_for(300)
    missing = np.zeros((1, 300), bool)
    missing[0, [20, 22, 23, 200]] = missing[0, 100:130] = missing[0, 133:140] = True
    padded = bands.pad_missing(missing)
    weight = 1 / (1 + 1e3 / (1 + bands.edges[None, :-1] / 10) ** 3)
    series = bands.pad(np.cumsum(np.random.default_rng(1).normal(size=(1, 300)), axis=1))

    cosines = bands.forward(np.eye(bands.length))
    precision = (cosines * np.repeat(weight[0], bands.widths)) @ cosines.T
    lost, seen = padded[0], ~padded[0]
    exact = -np.linalg.solve(precision[lost][:, lost], precision[lost][:, seen] @ series[0, seen])

    transform = bands.forward(series)
    for _ in range(12):
        transform += improve_infill(transform, padded, weight, bands)[0]
    filled = bands.inverse(transform)[0]
    np.testing.assert_allclose(filled[lost], exact, atol=0.01)
    np.testing.assert_allclose(filled[seen], series[0, seen], atol=1e-4)


@pytest.mark.parametrize("longest", [7, 16, 100])
def test_each_run_is_solved_as_if_alone(longest):
    random, size = np.random.default_rng(3), 100
    missing = random.random((5, size)) < np.array([[0.3], [0], [0.9], [1], [0.6]])
    missing[0, :4] = missing[0, -3:] = True
    gradient, weight = random.normal(size=(5, size)).astype(np.float32), random.random((5, 2))
    table = np.array([[0.8], [-0.3]]) ** np.arange(longest)
    solved = _solve_runs(gradient, missing, weight, table)
    assert not solved[~missing].any()
    for row, lags in enumerate(weight @ table):
        mirrored = np.pad(gradient[row], size, "symmetric")
        for (run,) in find_objects(label(missing[row])[0]):
            for start in range(run.start, run.stop, longest):
                low, high = start, stop = start, min(start + longest, run.stop)
                if 2 * (stop - start) <= longest:
                    low, high = (-stop if start == 0 else low), high + (stop == size) * (size - low)
                dense = solve(toeplitz(lags[: high - low]), mirrored[size + low : size + high])
                expected = dense[start - low : stop - low]
                np.testing.assert_allclose(solved[row, start:stop], expected, rtol=1e-5, atol=1e-6)


def test_a_gap_does_not_spread_a_fast_rotator_into_the_slow_bands():
    bands, index = bands_for(4000), np.arange(4000)
    noise = 1e-4 * np.random.default_rng(2).normal(size=(1, 4000))
    star = (5e-3 * np.sin(index / 10) + noise).astype(np.float32)
    missing = (index % 400 >= 385)[None]
    model = model_noise(star, missing, np.array([1e-4]), bands)
    filled = bands.crop(bands.inverse(model.transform))
    np.testing.assert_allclose(bands.crop(model.series), filled, atol=1e-8)
    # A straight line across these gaps is wrong by about 10 sigma.
    assert np.std((filled - star)[missing][:-15]) < 3e-4
