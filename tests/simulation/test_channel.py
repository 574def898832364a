import numpy as np
import pytest

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.simulation.astrophysics import KIND_SHARES
from pdc_dask.simulation.channel import simulate_channel


@pytest.fixture(scope="module")
def channel():
    return simulate_channel(300, seed=1, step_share=0.2)


def unexplained(channel):
    """The raw flux over what the truth predicts without drops, each star starting at 1."""
    truth, crowding = channel.truth, channel.stars.crowding[:, None]
    ratio = channel.stars.flux / truth.trend / (crowding * truth.clean + 1 - crowding)
    return ratio / np.nanmean(ratio[:, :50], axis=1, keepdims=True)


def test_the_truth_explains_the_raw_flux_but_for_drops(channel):
    ratio = unexplained(channel)[channel.truth.step_at < 0]
    assert np.nanmax(np.abs(ratio - 1)) < 2e-6


def test_a_drop_is_where_the_truth_says_and_recovers_in_part(channel):
    truth, ratio = channel.truth, unexplained(channel)
    rows = np.flatnonzero(truth.step_at >= 0)
    assert 40 < len(rows) < 80
    for row in rows:
        loss, at = (1 - ratio[row]) / truth.step_depth[row], truth.step_at[row]
        assert np.nanmax(np.abs(loss[:at])) < 0.02
        assert 0.35 < np.nanmean(loss[-20:]) < min(loss[at] + 0.01, 0.92)


def test_the_noise_is_as_stated(channel):
    truth, stars = channel.truth, channel.stars
    quiet = (truth.kinds == "quiet") & (stars.magnitude > 14)
    scatter = 1.4826 * np.nanmedian(np.abs(np.diff(truth.clean[quiet])), axis=1) / 2**0.5
    np.testing.assert_allclose(scatter, truth.noise[quiet], rtol=0.1)
    stated = np.nanmedian(stars.flux_err / stars.flux, axis=1) / stars.crowding
    np.testing.assert_allclose(stated[quiet], truth.noise[quiet], rtol=0.01)
    outlying = np.abs(truth.clean - 1 - truth.transits) > 6.5 * truth.noise[:, None]
    np.testing.assert_array_equal(outlying[quiet], truth.outliers[quiet])


def test_every_kind_of_star_is_there(channel):
    assert set(channel.truth.kinds) == set(KIND_SHARES)


def test_transits_follow_the_ephemerides_in_barycentric_time(channel):
    assert len(channel.tables.transits) == channel.truth.transits.any(axis=1).sum() > 20
    for target, (planet,) in channel.tables.transits.items():
        row = np.searchsorted(channel.stars.target, target)
        cycles = (channel.stars.time[row] - planet.epoch) / planet.period
        hours = 24 * planet.period * np.abs(cycles - np.round(cycles))
        assert (channel.truth.transits[row, hours < planet.duration / 2] < 0).all()
        assert not channel.truth.transits[row, hours > planet.duration / 2 + 0.25].any()


def test_neighbours_have_more_alike_trends_than_strangers(channel):
    stars, trend = channel.stars, np.log(channel.truth.trend[:, ::50])
    place = np.column_stack([stars.ra, stars.dec, stars.magnitude])
    place /= place.std(axis=0)
    by_distance = np.linalg.norm(place - place[:, None], axis=2).argsort(axis=1)
    near, far = ((trend - trend[by_distance[:, rank]]).std(axis=1).mean() for rank in (1, -1))
    assert 0.2 * far < near < 0.8 * far


def test_motion_and_temperature_explain_most_of_a_trend(channel):
    valid = np.isfinite(channel.truth.clean[0])
    left = []
    for motion, trend in zip(channel.stars.motion[:30], channel.truth.trend, strict=False):
        design = np.vstack([motion**0, motion, motion**2, channel.tables.ancillary.values]).T[valid]
        residual = trend[valid] - design @ np.linalg.lstsq(design, trend[valid])[0]
        left.append(residual.std() / trend[valid].std())
    assert np.median(left) < 0.05


@pytest.mark.parametrize("mission", ["kepler", "k2", "tess"])
def test_flags_mark_exactly_the_gaps_and_times_are_barycentric(mission):
    channel = simulate_channel(3, mission=mission, days=20, tweak=True)
    stars = channel.stars
    gaps = stars.quality & MISSIONS[mission].gap_bits != 0
    np.testing.assert_array_equal(gaps, np.isnan(channel.truth.clean))
    assert np.isfinite(stars.flux[~gaps]).all()
    assert (stars.quality[0] & 1).sum() == 1
    assert (stars.quality & 1048576).any() == (mission == "k2")
    spacecraft = stars.time - stars.time_correction
    assert np.nanmax(np.abs(np.diff(spacecraft) - channel.grid.cadence_days)) < 1e-9
    assert 0 < np.nanmax(np.abs(stars.time_correction)) < 500 / 86400


def test_a_tweak_moves_the_image_and_the_flux():
    plain, tweaked = (simulate_channel(5, days=10, tweak=tweak) for tweak in (False, True))
    at = np.flatnonzero(tweaked.stars.quality[0] & 1)[0]
    change = np.abs(tweaked.truth.trend - plain.truth.trend)
    assert not change[:, :at].any()
    assert np.median(change[:, at + 1]) > 5e-4
    assert np.nanmin(np.abs(tweaked.stars.motion - plain.stars.motion)[..., at:]) > 0.02


def test_a_seed_keeps_its_stars_in_other_periods_and_smaller_channels():
    first, later = (simulate_channel(12, days=10, period=period) for period in (9, 10))
    for name in ("target", "ra", "dec", "magnitude", "crowding"):
        np.testing.assert_array_equal(getattr(first.stars, name), getattr(later.stars, name))
    np.testing.assert_array_equal(first.truth.kinds, later.truth.kinds)
    assert later.grid.first > first.grid.cadence[-1]
    assert np.nanmin(later.stars.time) > np.nanmax(first.stars.time)
    np.testing.assert_allclose(simulate_channel(3, days=10).stars.flux, first.stars.flux[:3], 1e-6)
    assert not set(first.stars.target) & set(simulate_channel(12, days=2, channel=31).stars.target)
    assert (simulate_channel(12, seed=1, days=2).stars.ra != first.stars.ra).all()


def test_short_cadence_averages_to_the_long():
    long = simulate_channel(8, days=40, step_share=1)
    short = simulate_channel(8, days=40, step_share=1, short_cadence=True, month=2)
    assert short.key.is_short_cadence
    start = (short.grid.first + 11540) // 30 - long.grid.first
    assert start > 1400

    def binned(series):
        return series.reshape(8, -1, 30).mean(axis=2, dtype=float)

    np.testing.assert_allclose(binned(short.stars.time), long.stars.time[:, start:], atol=1e-7)
    difference = np.abs(binned(short.stars.flux) - long.stars.flux[:, start:])
    assert np.nanmedian(difference / long.stars.flux_err[:, start:], axis=1).max() < 1.3


def test_drifting_apertures_dilute_the_star_as_the_truth_says():
    channel = simulate_channel(20, days=10, aperture_drift=True, step_share=0)
    truth, stars = channel.truth, channel.stars
    neighbours = 1 / truth.crowding_series - 1
    total = stars.flux / truth.trend / truth.flux_fraction_series / (truth.clean + neighbours)
    assert np.nanmax(np.abs(total / np.nanmedian(total, axis=1, keepdims=True) - 1)) < 2e-6
    assert np.ptp(truth.crowding_series, axis=1).max() > 0.05
    np.testing.assert_allclose(np.median(truth.crowding_series, axis=1), stars.crowding, 1e-3)
    assert set(channel.tables.apertures) == set(stars.target)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stars": 0}, "stars 0"),
        ({"seed": -1}, "seed -1"),
        ({"mission": "plato"}, "choose kepler, k2, tess"),
        ({"mission": "tess", "days": 90}, "choose 1 to 28"),
        ({"mission": "tess", "channel": 32}, "choose 1 to 16"),
        ({"mission": "tess", "short_cadence": True}, "two minutes"),
        ({"short_cadence": True, "month": 4}, "no month 4"),
    ],
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        simulate_channel(**options)
