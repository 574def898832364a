"""Large slow signals are kept or noted, never invented, and harm no neighbour."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.contenders import Sample, correct_sample, read_samples
from benchmarks.slow_signals import SLOW_NOTES, draw, inject, recoveries, score
from pdc_dask.datamodels.flags import Note
from tests.pipeline.channels import corrected, errors, simulated, with_signal
from tests.pipeline.test_applied_models import both_cadences, kept_by_model


@pytest.fixture(scope="module")
def sample():
    channel = simulated(60, 21, days=60)
    return Sample(channel.key, channel.grid, channel.stars)


def assert_kept(figures):
    for kind in ("mira", "supernova", "semiregular"):
        assert figures[f"kept {kind}"] == pytest.approx(1, abs=0.07)
    assert figures["silently lost"] == 0
    assert figures["within 2 trend_err"] > 0.85
    assert figures["real stars noted"] <= 0.05


def test_multiscale_keeps_them_in_simulated_stars(sample):
    assert_kept(score([sample], "multiscale", [0]))


def test_multiscale_keeps_them_in_the_real_unit_with_the_largest_trends(real_data):
    assert_kept(score(list(read_samples(real_data / "kepler/q10_ch04")), "multiscale", [0]))


@pytest.mark.parametrize("method", ["multiscale", "solo"])
def test_a_tess_stars_own_response_takes_nothing_from_one_that_is_kept(real_data, method):
    (sample,) = read_samples(real_data / "tess")
    changed, signals = inject(sample, 101)
    found = recoveries(signals, correct_sample(changed, method), correct_sample(sample, method))
    shares = [one.kept for one in found]
    assert len(shares) == 6
    assert sum(abs(share - 1) < 0.05 for share in shares) >= (6 if method == "multiscale" else 5)


@pytest.mark.parametrize("method", ["map", "ls"])
def test_the_papers_methods_say_when_they_remove_one(method):
    channel = simulated(60, 21, days=60)
    rows = np.flatnonzero(channel.truth.kinds == "giant")[:2]
    ramp = np.linspace(-0.2, 0.2, channel.grid.length)
    settings = f"cotrend.method={method}", "ls.noise_limit=1000"  # or ls would undo its fit
    result = corrected(channel, *settings, flux=with_signal(channel, rows, ramp))
    lost = rows[np.nanstd(result.relative[rows], axis=1) < ramp.std() / 2]
    assert len(lost) > 0
    assert np.flatnonzero(result.summary.notes & SLOW_NOTES).tolist() == lost.tolist()
    assert (result.summary.notes[lost] & Note.SLOW_DOUBT).all()
    level = np.nanmedian(result.series.raw_flux[lost], axis=1, keepdims=True)
    assert (np.abs(ramp) < 2 * result.series.trend_err[lost] / level).all()


def test_slow_variables_do_not_leak_into_their_neighbours(sample):
    channel = simulated(60, 21, days=60)
    changed, signals = inject(sample, 1)
    rest = np.delete(np.arange(60), list(signals))
    result = corrected(channel, stars=changed.stars)
    assert (result.summary.notes[list(signals)] & Note.SLOW_VARIABILITY).all()
    assert not result.summary.in_ensemble[list(signals)].any()
    alone = corrected(channel, stars=channel.stars.take(rest))
    truth = channel.truth.take(rest)
    among = errors(replace(result, series=result.series.take(rest)), truth)
    assert np.median(among) < 1.05 * np.median(errors(alone, truth))


@pytest.mark.parametrize("size", [0.03, 0.1, 0.2])
def test_a_smaller_signal_is_noted_and_its_error_covered(sample, size):
    channel = simulated(60, 21, days=60)
    model = corrected(channel).model()
    rows = np.flatnonzero(channel.truth.kinds == "quiet")[:12]
    ramp = size * np.linspace(-0.5, 0.5, channel.grid.length)
    plain, result = (
        corrected(channel, stars=replace(channel.stars, flux=flux).take(rows), model=model)
        for flux in (channel.stars.flux, with_signal(channel, rows, ramp))
    )
    change = (result.relative - plain.relative) * channel.stars.crowding[rows, None]
    noted = result.summary.notes & SLOW_NOTES != 0
    doubt = result.series.trend_err / np.nanmedian(result.series.raw_flux, axis=1, keepdims=True)
    sigma = np.nanstd(change - ramp, axis=1) / np.sqrt(np.mean(doubt**2, axis=1))
    assert np.median(sigma[noted]) < 2
    assert sigma[noted].max() < 4
    assert noted.mean() >= (1 if size > 0.1 else 0.5)


@pytest.mark.parametrize("cadence", [0, 1], ids=["long", "short"])
def test_a_model_keeps_a_mira_put_into_a_star_that_it_holds(cadence):
    channels = both_cadences()
    channel, rows = channels[cadence], np.flatnonzero(channels[0].truth.kinds == "quiet")[:2]
    days = np.arange(channel.grid.length) * channel.grid.cadence_days
    mira = np.expm1(draw(np.random.default_rng(0), "mira", days))
    kept = kept_by_model(channel, rows, corrected(channels[0]).model(), mira)
    np.testing.assert_allclose(kept, 1, atol=0.1)


@pytest.mark.parametrize("motion", [1, np.nan], ids=["with motion", "without"])
def test_the_largest_real_trends_are_not_taken_for_starlight(more_data, motion):
    (sample,) = read_samples(more_data / "years/q14_ch04")
    result = corrected(sample, motion=sample.stars.motion * motion)
    raw = result.series.raw_flux
    assert (np.nanmax(raw, axis=1) / np.nanmin(raw, axis=1)).max() > 1.8
    assert not (result.summary.notes & Note.SLOW_VARIABILITY).any()
