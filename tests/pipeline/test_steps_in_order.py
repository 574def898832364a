"""Outliers, harmonics, ephemerides and apertures, from raw flux to output."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.scores import kept_share, relative
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.flags import Flag
from pdc_dask.datamodels.stars import Ephemeris, Series, Tables
from tests.pipeline.channels import corrected, errors, simulated, with_signal


@pytest.fixture(scope="module")
def channel():
    return simulated(40, 7, days=30, transit_share=0.4)


def quiet_star(channel):
    truth = channel.truth
    return np.flatnonzero(
        (truth.kinds == "quiet") & (truth.step_at < 0) & ~truth.transits.any(axis=1)
    )[0]


@pytest.mark.parametrize("method", ["multiscale", "map", "ls"])
def test_an_outlier_is_flagged_kept_and_left_out_of_the_filled_flux(channel, method):
    row, at = quiet_star(channel), 500
    flux, flux_err = channel.stars.flux.copy(), channel.stars.flux_err.copy()
    flux[row, at] *= 1.05
    flux_err[row, at] *= 3
    series = corrected(channel, f"cotrend.method={method}", flux=flux, flux_err=flux_err).series
    assert series.flags[row, at] == Flag.OUTLIER
    level = np.nanmedian(series.flux[row])
    assert series.flux[row, at] / level - 1 == pytest.approx(
        0.05 / channel.stars.crowding[row], rel=0.05
    )
    assert series.flux_err[row, at] / series.flux_err[row, at + 1] == pytest.approx(3, rel=0.05)
    assert abs(series.filled_flux[row, at] / level - 1) < 4 * channel.truth.noise[row]


def test_outlier_flags_can_be_turned_off(channel):
    assert corrected(channel).summary.outlier_count.sum() > 0
    assert corrected(channel, "outliers.enabled=false").summary.outlier_count.sum() == 0


@pytest.mark.parametrize("iterations", [1, 2])
@pytest.mark.parametrize("method", ["multiscale", "map"])
def test_harmonics_come_out_of_one_curve_and_stay_in_the_other(channel, method, iterations):
    row, signal = quiet_star(channel), 5e-3 * np.sin(channel.grid.cadence / 3)
    chosen = (
        f"cotrend.method={method}",
        "harmonics.enabled=true",
        f"cleaning.iterations={iterations}",
    )
    series = corrected(channel, *chosen, flux=with_signal(channel, row, signal)).series
    signal = signal / channel.stars.crowding[row]
    assert kept_share(signal, relative(series.flux[row])) == pytest.approx(1, abs=0.02)
    assert kept_share(signal, relative(series.flux_without_harmonics[row])) == pytest.approx(
        0, abs=0.02
    )


def test_known_transits_are_masked_on_either_time_scale(channel):
    transits = channel.tables.transits
    result = corrected(channel, tables=Tables(transits))
    in_transit = (channel.truth.transits < 0) & (result.series.flags & Flag.GAP == 0)
    assert in_transit.any()
    assert (result.series.flags[in_transit] == Flag.KNOWN_TRANSIT).all()
    assert np.isfinite(result.series.flux[in_transit]).all()
    full = {
        star: tuple(replace(one, epoch=one.epoch + 2454833) for one in own)
        for star, own in transits.items()
    }
    np.testing.assert_array_equal(
        corrected(channel, tables=Tables(full)).series.flags, result.series.flags
    )


def test_an_ephemeris_that_covers_everything_does_not_ruin_the_star(channel):
    row = quiet_star(channel)
    tables = Tables({int(channel.stars.target[row]): (Ephemeris(0.2, 0.0, 4.0),)})
    assert errors(corrected(channel, tables=tables), channel.truth)[row] < 0.5


@pytest.mark.parametrize("method", ["multiscale", "map"])
def test_transit_depths_stay_constant_when_the_crowding_drifts(method):
    channel = simulated(60, 8, days=40)
    row, size = quiet_star(channel), channel.grid.length
    crowding, dips = np.linspace(0.6, 0.9, size), -0.05 * (np.abs(np.arange(size) % 100 - 50) < 3)
    flux = with_signal(channel, row, crowding * dips)
    time = np.linspace(*np.nanpercentile(channel.stars.time[row], [0, 100]), size)
    tables = Tables(
        apertures={int(channel.stars.target[row]): Series(time, crowding[None], ("crowding",))}
    )
    scalar = np.where(np.arange(60) == row, 0.75, channel.stars.crowding)

    def depths(tables):
        star = corrected(
            channel, f"cotrend.method={method}", flux=flux, crowding=scalar, tables=tables
        ).relative[row]
        return [kept_share(dips[part], star[part]) for part in (slice(400), slice(-400, None))]

    np.testing.assert_allclose(depths(None), [0.84, 1.16], atol=0.03)
    np.testing.assert_allclose(depths(tables), 1, atol=0.01)


def test_simulated_drifting_apertures_give_the_true_depths():
    channel = simulated(60, 9, aperture_drift=True, transit_share=0.0)
    truth, index = channel.truth, np.arange(channel.grid.length)
    rows = np.flatnonzero(truth.kinds == "quiet")[:5]
    dips = -0.05 * (np.abs(index % (100 + 13 * np.arange(5)[:, None]) - 50) < 3)
    flux = with_signal(channel, rows, truth.crowding_series[rows] * dips)

    def worst(tables):
        stars = corrected(channel, flux=flux, tables=tables).relative[rows]
        parts = (slice(800), slice(-800, None))
        kept = [kept_share(dips[i, part], stars[i, part]) for i in range(5) for part in parts]
        return np.abs(np.subtract(kept, 1)).max()

    assert worst(Tables(apertures=channel.tables.apertures)) < min(0.005, worst(None) / 2)


def test_a_series_on_another_time_scale_is_refused(channel):
    series = Series(np.array([5.0, 6.0]), np.full((1, 2), 0.9), ("crowding",))
    with pytest.raises(InputError, match=r"crowding series of \d+ covers times 5.00 to 6.00"):
        corrected(channel, tables=Tables(apertures={int(channel.stars.target[0]): series}))


def test_a_series_that_covers_only_half_of_the_unit_is_refused(channel):
    time = np.nanpercentile(channel.stars.time, [0, 25, 50])
    tables = Tables(ancillary=Series(time, np.array([[1.0, 3, 2]]), ("temperature",)))
    with pytest.raises(InputError, match=r"'temperature' covers times .* extend it"):
        corrected(channel, "cotrend.method=ls", tables=tables)


def test_the_aperture_step_can_be_left_out(channel):
    flux = corrected(channel, "aperture.enabled=false").series.flux
    np.testing.assert_allclose(
        np.nanmean(flux, axis=1), np.nanmean(channel.stars.flux, axis=1), rtol=0.01
    )
