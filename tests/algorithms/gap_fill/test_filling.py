import numpy as np
import pytest
import pywt
from scipy.signal import lfilter

from pdc_dask.algorithms.gap_fill import fill_gaps
from pdc_dask.algorithms.gap_fill.reflection import reflect
from pdc_dask.datamodels.flags import Note
from pdc_dask.settings.paper import GapFillSettings

LONG, SIZE, STARS = 0.0204, 3072, 40


def stars_of(kind, size=SIZE, count=STARS):
    rng = np.random.default_rng(0)
    flux = rng.normal(size=(count, size))
    if kind == "red":
        flux += lfilter([1], [1, -0.98], rng.normal(size=flux.shape))
    elif kind == "rotating":
        turns = np.arange(size) * LONG / rng.uniform(3, 6, (count, 1)) + rng.random((count, 1))
        flux += 50 * np.sin(2 * np.pi * turns) + 15 * np.sin(4 * np.pi * turns + 1)
    return flux.astype(np.float32)


def fill(flux, where, events=False, targets=None, cadence_days=LONG):
    gaps = np.zeros(flux.shape, bool)
    gaps[:, where] = True
    targets = np.arange(len(flux)) if targets is None else targets
    events = np.broadcast_to(events, flux.shape)
    blanked = np.where(gaps, np.float32(np.nan), flux)
    filled = fill_gaps(blanked, gaps, events, targets, cadence_days, GapFillSettings())
    np.testing.assert_array_equal(filled.flux[~gaps], flux[~gaps])
    assert np.isfinite(filled.flux).all()
    return filled


def scale_variances(flux, where):
    details = pywt.swt(flux.astype(float), "db6", 6, trim_approx=True)[:0:-1]
    return np.mean(np.square(details)[:, :, where], axis=(1, 2))


@pytest.mark.parametrize("kind", ["white", "red", "rotating"])
@pytest.mark.parametrize("length", [1, 45, 110, 130, 500])
def test_the_variance_at_each_scale_is_continuous(kind, length):
    flux = stars_of(kind)
    filled = fill(flux, slice(1200, 1200 + length)).flux
    usual = scale_variances(flux, slice(600, 2400))
    for centre in (1200, 1200 + length // 2, 1200 + length):
        ratio = scale_variances(filled, slice(centre - 25, centre + 25)) / usual
        np.testing.assert_allclose(np.sqrt(ratio[:4]), 1, atol=0.2)
        np.testing.assert_allclose(np.sqrt(ratio[4:]), 1, atol=0.35)


@pytest.mark.parametrize("kind", ["white", "red", "rotating"])
@pytest.mark.parametrize("gap", [slice(30), slice(400), slice(-30, None), slice(800, None)])
def test_gaps_at_the_ends_continue_the_star(kind, gap):
    flux = stars_of(kind)
    filled = fill(flux, gap)
    steps = np.diff(filled.flux, prepend=filled.flux[:, :1], append=filled.flux[:, -1:])
    assert steps[:, gap].std() == pytest.approx(np.diff(flux).std(), rel=0.2)
    assert np.abs(steps).max() < 2 * np.abs(np.diff(flux)).max()
    assert not filled.notes.any()


def test_a_long_gap_runs_from_one_side_s_variance_to_the_other_s():
    flux = stars_of("white") * np.where(np.arange(SIZE) < 1500, 1, 3).astype(np.float32)
    filled = fill(flux, slice(1200, 1800)).flux
    found = [filled[:, at : at + 30].var() for at in (1200, 1485, 1770)]
    np.testing.assert_allclose(found, [1.2, 5, 8.8], rtol=0.2)


def test_reflection_mirrors_each_side_near_its_edge():
    series = np.random.default_rng(0).normal(size=1536)
    inside = reflect(series, 512, 1024)
    assert np.corrcoef(inside[:80], series[511:431:-1])[0, 1] > 0.95
    assert np.corrcoef(inside[:-81:-1], series[1024:1104])[0, 1] > 0.95


@pytest.mark.parametrize("length", [60, 400])
def test_transits_are_not_copied_into_gaps(length):
    transits = np.arange(SIZE) % 100 >= 90
    gap = slice(1200, 1200 + length)
    flux = stars_of("white") - np.float32(50) * transits
    assert np.abs(fill(flux, gap, transits).flux[:, gap]).max() < 5.5
    assert np.abs(fill(flux, gap).flux[:, gap]).max() > 20


def test_the_target_alone_decides_the_random_numbers():
    flux, gaps = np.tile(stars_of("red", count=1), (3, 1)), np.r_[100:130, 900:1200]
    together = fill(flux, gaps, targets=np.array([7, -8, 7])).flux
    np.testing.assert_array_equal(together[2], fill(flux[:1], gaps, targets=np.array([7])).flux[0])
    assert (together[0, 100:130] != together[1, 100:130]).all()


@pytest.mark.parametrize(("size", "cadence_days"), [(50, LONG), (45_000, LONG / 30)])
def test_other_lengths_and_cadences(size, cadence_days):
    flux, gap = stars_of("red", size, 20), slice(size // 3, size // 2)
    filled = fill(flux, gap, cadence_days=cadence_days).flux
    assert np.diff(filled[:, gap]).std() == pytest.approx(np.diff(flux).std(), rel=0.2)


def test_a_star_that_is_nearly_all_gaps_gets_noted_white_noise():
    flux = stars_of("white", count=2) * 3 + 10
    filled = fill(flux, slice(200, None))
    assert (filled.notes == Note.WHITE_NOISE_FILL).all()
    np.testing.assert_allclose([filled.flux.mean(), filled.flux.std()], [10, 3], rtol=0.1)


def test_noiseless_stars_are_continued():
    index = np.arange(SIZE)
    flux = np.float32([np.ones(SIZE), index / SIZE, np.sin(index / 9)])
    np.testing.assert_allclose(fill(flux, np.r_[50, 900:930]).flux, flux, atol=0.02)
    assert np.abs(fill(flux, np.r_[:300, 900:2000]).flux).max() < 3
