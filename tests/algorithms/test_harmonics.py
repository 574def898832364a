import numpy as np
import pytest

from pdc_dask.algorithms.harmonics import find_harmonics
from pdc_dask.settings.paper import HarmonicSettings

LONG = 0.0204


def find(flux, gaps=False, cadence_days=LONG, **settings):
    flux = np.atleast_2d(flux).astype(np.float32)
    gaps = np.broadcast_to(gaps, flux.shape)
    return find_harmonics(flux, gaps, cadence_days, HarmonicSettings(**settings))


@pytest.mark.parametrize(
    ("size", "cadence_days", "periods"),
    [
        (4500, LONG, [0.05, 0.31, 0.32, 2.7, 11]),
        (45_000, LONG / 30, [0.01, 3]),
        (480, LONG, [0.2, 1]),
        (50, LONG, [0.11]),
    ],
)
def test_sinusoids_are_recovered_across_gaps_and_a_trend(size, cadence_days, periods):
    time = np.arange(size) * cadence_days
    waves = sum(20 / n * np.sin(2 * np.pi * time / days + n) for n, days in enumerate(periods, 1))
    gaps = (np.arange(size) - size // 3) % size < size // 20
    flux = waves + np.random.default_rng(0).normal(size=size) + 50 * (time / time[-1]) ** 2
    assert np.std(find(np.where(gaps, 999, flux), gaps, cadence_days) - waves) < 0.5


@pytest.mark.parametrize("size", [20, 60, 4500])
def test_white_and_red_noise_have_no_harmonics(size):
    white = np.random.default_rng(1).normal(size=(50, size))
    assert not find(np.vstack([white, white.cumsum(axis=1), np.zeros(size)])).any()


def test_the_strongest_come_first_up_to_the_limit():
    index = np.arange(2000)
    flux = 9 * np.sin(index) + 3 * np.sin(index / 3) + np.random.default_rng(2).normal(size=2000)
    assert np.std(find(flux, max_count=1) - 9 * np.sin(index)) < 0.2


def test_masked_transits_are_not_harmonics():
    dips = np.arange(4000) % 100 < 6
    flux = np.random.default_rng(3).normal(size=4000) - 20 * dips
    assert find(flux).any()
    assert not find(flux, dips).any()
