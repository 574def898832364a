from dataclasses import replace

import numpy as np
import pytest

from benchmarks.contenders import correct_sample, read_samples
from benchmarks.scores import kept_share, relative
from pdc_dask.datamodels.flags import NOT_COTRENDED, Flag, Note
from tests.pipeline.channels import corrected, errors, simulated, with_signal

SOLO = "cotrend.method=solo"


@pytest.fixture(scope="module")
def k2():
    return simulated(6, 1, mission="k2", days=40, step_share=0)


def one_quiet_star(mission, days):
    channel = simulated(12, 2, mission=mission, days=days, step_share=0, transit_share=0)
    rows = np.flatnonzero(channel.truth.kinds == "quiet")[:1]
    return replace(channel, stars=channel.stars.take(rows), truth=channel.truth.take(rows))


def elapsed(channel):
    return np.arange(channel.grid.length) * channel.grid.cadence_days


def kept(channel, signal, **arrays):
    """The share of the signal that survives, and the star's notes."""
    result = corrected(channel, SOLO, flux=with_signal(channel, 0, signal), **arrays)
    change = (result.relative - corrected(channel, SOLO).relative)[0] * channel.stars.crowding[0]
    return kept_share(signal, change), result.summary.notes[0]


def test_the_roll_is_removed_and_the_uncertainty_covers_what_is_left(k2):
    result = corrected(k2, SOLO)
    raw = np.nanstd(np.diff(relative(k2.stars.flux) - relative(k2.truth.clean)), axis=1)
    left = result.relative - relative(k2.truth.clean)
    assert np.median(raw / k2.truth.noise) > 5
    assert (np.nanstd(np.diff(left), axis=1) < k2.truth.noise).all()
    assert 0.3 < np.median(np.nanstd(left, axis=1) / result.summary.trend_uncertainty * 1e6) < 2
    assert not result.summary.notes.any()


def test_a_star_does_not_depend_on_its_company(k2):
    alone = corrected(k2, SOLO, stars=k2.stars.take(slice(3, 4)))
    np.testing.assert_allclose(alone.series.flux[0], corrected(k2, SOLO).series.flux[3], rtol=1e-6)


def test_a_basis_and_the_own_response_together_beat_the_basis():
    channel = simulated(12, 3, mission="k2", days=60)
    both, basis = (
        np.median(errors(corrected(channel, f"multiscale.own_response={choice}"), channel.truth))
        for choice in ("auto", "never")
    )
    assert both < 0.8 * basis


@pytest.mark.parametrize("name", ["transit", "flare", "roll period"])
def test_starlight_passes_through_the_roll(name):
    channel = one_quiet_star("k2", 60)
    time = elapsed(channel)
    signal = {
        "transit": -0.01 * (time % 4.3 < 0.15),
        "flare": 0.05 * np.exp(-(time % 7.7) / 0.05),
        "roll period": 0.003 * np.sin(2 * np.pi * time / 0.25),
    }[name]
    assert kept(channel, signal)[0] == pytest.approx(1, abs=0.02)


def test_ten_days_of_rotation_pass_through_the_roll():
    channel = one_quiet_star("k2", 60)
    angle = 2 * np.pi * elapsed(channel) / 10
    shares = [kept(channel, 0.002 * np.sin(angle + phase))[0] for phase in (0, 1, 2)]
    assert np.median(shares) > 0.95
    assert shares == pytest.approx([1, 1, 1], abs=0.07)


@pytest.mark.parametrize("mission", ["kepler", "k2"])
def test_a_large_slow_signal_is_kept_and_noted(mission):
    channel = one_quiet_star(mission, 60)
    share, notes = kept(channel, 0.3 * np.sin(elapsed(channel) / 30 - 1))
    assert share == pytest.approx(1, abs=0.1)
    assert notes & Note.SLOW_VARIABILITY


def test_a_centroid_that_follows_the_star_does_not_erase_it():
    channel = one_quiet_star("kepler", 30)
    signal = 0.02 * np.sin(2 * np.pi * elapsed(channel) / 1.3)
    motion = (channel.stars.motion + [[0.3], [0.0]] * signal).astype(np.float32)
    share, _ = kept(channel, signal, motion=motion, motion_is_centroid=np.array([True]))
    assert share == pytest.approx(1, abs=0.06)  # the shift times the aperture's true slope


def test_wild_positions_do_not_reach_the_flux():
    channel = one_quiet_star("kepler", 30)
    motion = channel.stars.motion.copy()
    motion[0, :, 300:1400:250], motion[0, 0, 700:740] = 400, np.nan
    change = corrected(channel, SOLO, motion=motion).relative - corrected(channel, SOLO).relative
    assert np.nanmax(np.abs(change)) < 2 * channel.truth.noise[0]


def scattered_light(channel):
    time, level = elapsed(channel), np.nanmedian(channel.stars.flux)
    return level * (0.3 + np.exp(-time / 2) * (1 + 0.3 * np.sin(2 * np.pi * time)))


def test_an_error_in_the_sky_is_subtracted_and_leaves_depths_alone():
    channel = one_quiet_star("tess", 12)
    sky, dips = scattered_light(channel), -0.05 * (elapsed(channel) % 1.7 < 0.1)
    noise = np.random.default_rng(0).normal(size=len(sky)) * channel.stars.flux_err[0] / 2
    flux = with_signal(channel, 0, dips) - 0.05 * (sky - np.median(sky)) - noise
    result = corrected(
        channel, SOLO, flux=flux.astype(np.float32), background=(sky + noise)[None].astype("f4")
    )
    left = result.relative - relative(channel.truth.clean) - dips / channel.stars.crowding[0]
    assert np.nanstd(left) < 0.3 * channel.truth.noise[0]
    assert not result.summary.notes[0]


@pytest.mark.parametrize("method", ["solo", "ls"])
def test_a_sky_that_no_fit_can_remove_is_noted(method):
    channel = one_quiet_star("tess", 12)
    sky, time = scattered_light(channel), elapsed(channel)
    blotches = np.interp(time, time[::60], np.random.default_rng(1).normal(size=len(time[::60])))
    flux = channel.stars.flux - 0.1 * (sky - sky.min()) * blotches
    arrays = {"flux": flux.astype(np.float32), "background": sky[None].astype(np.float32)}
    result = corrected(channel, f"cotrend.method={method}", **arrays)
    assert result.summary.notes[0] & Note.FOLLOWS_BACKGROUND


def test_a_fit_that_adds_noise_is_undone(monkeypatch):
    from pdc_dask.algorithms.solo import SoloMethod

    channel, honest = one_quiet_star("kepler", 30), SoloMethod.fit

    def with_a_ramp(*arguments):
        fit = honest(*arguments)
        return replace(fit, trend=fit.trend + np.linspace(0, 0.2, fit.trend.shape[1], dtype="f4"))

    monkeypatch.setattr(SoloMethod, "fit", with_a_ramp)
    result = corrected(channel, SOLO)
    assert result.summary.notes[0] & Note.NOISE_CHECK_FAILED
    assert not result.series.trend.any()


def test_a_star_without_motion_or_sky_is_not_called_cotrended():
    channel = one_quiet_star("kepler", 30)
    result = corrected(channel, motion=channel.stars.motion * np.nan)
    assert result.summary.notes[0] == Note.NO_REGRESSORS | Note.THIN_ENSEMBLE
    assert not result.series.trend.any()


@pytest.mark.parametrize("mission", ["k2", "tess"])
@pytest.mark.parametrize("damage", ["noiseless", "sparse", "brief", "one axis", "stepped sky"])
def test_odd_stars_stay_finite(mission, damage):
    channel = one_quiet_star(mission, 4 if mission == "tess" else 30)
    flux, motion = channel.stars.flux.copy(), channel.stars.motion.copy()
    index = np.arange(channel.grid.length)
    sky = 100.0 + (index > 500 if damage == "stepped sky" else index / 100)
    if damage == "noiseless":
        flux = 1e4 * (1 + 0.01 * motion[:, 0])
    elif damage in ("sparse", "brief"):
        flux[0, index % 17 > 0 if damage == "sparse" else abs(index - 700) > 40] = np.nan
    elif damage == "one axis":
        motion[:, 1] = 0
    result = corrected(channel, SOLO, flux=flux, motion=motion, background=sky[None].astype("f4"))
    seen = result.series.flags & Flag.GAP == 0
    assert np.isfinite((result.series.flux + result.series.trend_err)[seen]).all()
    # Six rolls are too few to measure a response, so that fit may be undone.
    assert not result.summary.notes[0] & NOT_COTRENDED or (mission, damage) == ("k2", "brief")


def test_real_tess_stars_alone(more_data):
    for sample in read_samples(more_data / "tess_alone"):
        series, summary = correct_sample(sample, "multiscale")
        is_swamped = summary.target[0] == 231715395
        assert bool(summary.notes[0] & Note.FOLLOWS_BACKGROUND) == is_swamped
        assert not summary.notes[0] & (NOT_COTRENDED | Note.SLOW_VARIABILITY)
        raw = np.where(np.isfinite(series.flux), series.raw_flux, np.nan)
        assert np.nanstd(relative(series.flux)) * summary.crowding[0] < np.nanstd(relative(raw))


@pytest.mark.parametrize("days", [3, 10])
def test_what_a_tess_star_alone_loses_of_a_signal_is_within_its_uncertainty(more_data, days):
    ratios = []
    for sample in read_samples(more_data / "tess_alone"):
        signal = 0.002 * np.sin(2 * np.pi * elapsed(sample) / days)
        flux = with_signal(sample, 0, sample.crowding[0] * signal)
        injected = replace(sample, stars=replace(sample.stars, flux=flux))
        series, summary = correct_sample(injected, "solo")
        wrong = np.log(series.flux / correct_sample(sample, "solo")[0].flux) - signal
        ratios.append(1e6 * np.nanstd(wrong) / summary.trend_uncertainty[0])
    assert np.median(ratios) < 1
    assert max(ratios) < 3


@pytest.mark.parametrize(("days", "is_noted"), [(14, True), (2, False)])
def test_a_signal_that_resembles_the_tess_orbit_is_noted(days, is_noted):
    channel = one_quiet_star("tess", 27)
    _, notes = kept(channel, 0.01 * np.sin(2 * np.pi * elapsed(channel) / days))
    assert bool(notes & Note.SLOW_DOUBT) == is_noted
