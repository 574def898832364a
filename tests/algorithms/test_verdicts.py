"""The verdicts on a block against slow, obvious ones on each star."""

from types import SimpleNamespace

import numpy as np
import pytest

from pdc_dask.algorithms.transit_noise import bin_sums
from pdc_dask.algorithms.verdicts import follows_background, is_noisier

DAYS, STARS, SIZE = 0.02, 200, 1003


class Block(SimpleNamespace):
    def __len__(self):
        return len(self.gaps)


@pytest.mark.parametrize("width", [1, 4, 5, 13, 30])
def test_bins_are_summed_with_a_shorter_last_one(width):
    values = np.random.default_rng(0).normal(size=(3, 25))
    expected = np.add.reduceat(values, np.arange(0, 25, width), axis=1)
    np.testing.assert_allclose(bin_sums(values, width), expected)


def slow_follows(flux, sky, error, gaps):
    known = ~gaps & np.isfinite(sky)
    bins = [np.arange(at, min(at + 4, SIZE))[known[at : at + 4]] for at in range(0, SIZE, 4)]
    flux, sky, error = (
        np.array([series[own].mean() if len(own) else np.nan for own in bins])
        for series in (flux, sky, error)
    )
    bends = np.array([np.diff(flux, 2) / error[1:-1], np.diff(sky, 2)])
    bends = bends[:, np.isfinite(bends).all(axis=0)]
    if bends.shape[1] < 60:
        return "unknown"
    ours, theirs = np.sign(bends) * np.sqrt(np.abs(bends))
    if abs(ours @ theirs) > 0.7 * np.linalg.norm(ours) * np.linalg.norm(theirs):
        return "bends"
    starts = range(0, bends.shape[1] - 11, 12)
    unrest = np.array([np.sort(np.abs(bends[:, at : at + 12]))[:, 6] for at in starts])
    unrest, third = unrest[np.argsort(unrest[:, 1])], len(unrest) // 3
    return "restless" if (unrest[-third:].sum(0) > 3 * unrest[:third].sum(0)).all() else "no"


def test_following_the_background_is_judged_star_by_star():
    random = np.random.default_rng(1)
    unrest = 1 + random.uniform(0, 6, (STARS, 1)) * (np.arange(SIZE) > 600)
    own, sky = random.normal(size=(2, STARS, SIZE)) * unrest
    flux, error = own + random.uniform(-1.5, 1.5, (STARS, 1)) * sky, random.uniform(1, 2, sky.shape)
    gaps = random.random(sky.shape) < random.uniform(0, 0.5, (STARS, 1))
    sky[np.arange(SIZE) < random.integers(-SIZE, 1.2 * SIZE, (STARS, 1))] = np.nan
    expected = [slow_follows(*star) for star in zip(flux, sky, error, gaps, strict=True)]
    assert set(expected) == {"unknown", "bends", "restless", "no"}
    found = follows_background(Block(gaps=gaps, background=sky, error=error), flux, DAYS)
    np.testing.assert_array_equal(found, np.isin(expected, ["bends", "restless"]))


def test_overall_scatter_ignores_the_level_and_skipped_cadences():
    flux = np.random.default_rng(2).normal(size=(4, SIZE)).astype(np.float32)
    skip = np.tile(np.arange(SIZE) % 50 == 0, (4, 1))
    ramp = np.linspace(-1, 1, SIZE) * 3**0.5
    after = (flux + np.array([[1], [1.25], [0], [np.nan]]) * ramp + 100 + 1e3 * skip).astype("f4")
    noisier = is_noisier(Block(flux=flux, skipped=skip), after, DAYS)
    assert noisier.tolist() == [False, True, False, True]
