"""Bad stars are noted, and harm no others."""

import numpy as np
import pytest

from benchmarks.scores import kept_share
from pdc_dask.datamodels.errors import ThinEnsembleError
from pdc_dask.datamodels.flags import Flag, Note
from pdc_dask.datamodels.stars import Ephemeris, Tables
from tests.pipeline.channels import corrected, errors, simulated, with_signal

METHODS = ["multiscale", "map", "ls"]


@pytest.fixture(scope="module")
def channel():
    return simulated(40, 10, days=20)


@pytest.mark.parametrize("block", [1, 40])
@pytest.mark.parametrize("method", METHODS)
def test_stars_that_cannot_be_corrected_come_out_unchanged_with_a_note(channel, method, block):
    flux = channel.stars.flux.copy()
    flux[1], flux[3], flux[5], flux[7], flux[9, 30:] = np.nan, 100, 0, -flux[7], np.nan
    result = corrected(channel, f"cotrend.method={method}", flux=flux, block=block)
    bad = [1, 3, 5, 7, 9]
    assert result.summary.notes[bad].tolist() == [
        Note.TOO_FEW_CADENCES,
        Note.CONSTANT_FLUX,
        Note.NON_POSITIVE_FLUX,
        Note.NON_POSITIVE_FLUX,
        Note.TOO_FEW_CADENCES,
    ]
    seen = result.series.flags[bad] & Flag.GAP == 0
    np.testing.assert_array_equal(result.series.flux[bad][seen], flux[bad][seen])
    assert np.isnan(result.solution.goodness.goodness[bad]).all()
    good = np.delete(np.arange(40), bad)
    without = corrected(channel, f"cotrend.method={method}", stars=channel.stars.take(good))
    np.testing.assert_allclose(result.series.flux[good], without.series.flux, rtol=2e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("ra", Note.NO_POSITION),
        ("magnitude", Note.NO_POSITION),
        ("crowding", Note.NO_CROWDING),
        ("flux_fraction", Note.NO_FLUX_FRACTION),
        ("flux_err", Note.NO_UNCERTAINTIES),
    ],
)
def test_a_missing_value_is_noted_for_its_star_alone(channel, method, name, note):
    values = getattr(channel.stars, name).copy()
    values[2] = np.nan
    result = corrected(channel, f"cotrend.method={method}", **{name: values})
    assert np.flatnonzero(result.summary.notes & note).tolist() == [2]
    seen = result.series.flags[2] & Flag.GAP == 0
    assert np.isfinite(result.series.flux[2, seen] + result.series.flux_err[2, seen]).all()


def test_gaps_come_from_values_as_well_as_flags(channel):
    flux, time = channel.stars.flux.copy(), channel.stars.time.copy()
    flux[0, [200, 210, 220, 230]], time[0, 240] = [np.nan, np.inf, 0, 1e30], np.nan
    result = corrected(channel, flux=flux, time=time)
    new = (result.series.flags ^ corrected(channel).series.flags) & Flag.GAP
    assert np.argwhere(new).tolist() == [[0, at] for at in (200, 210, 220, 230, 240)]
    assert errors(result, channel.truth)[0] < errors(corrected(channel), channel.truth)[0] + 0.1


def test_a_flux_near_zero_is_corrected_by_subtraction(channel):
    row = np.flatnonzero(channel.truth.kinds == "quiet")[0]
    flux = channel.stars.flux.copy()
    noise = np.nanmedian(channel.stars.flux_err[row])
    flux[row] += noise - np.nanmedian(flux[row])
    result = corrected(channel, flux=flux)
    assert result.summary.notes[row] & Note.ADDITIVE_TREND
    assert not result.summary.in_ensemble[row]
    assert np.nanstd(result.series.flux[row]) == pytest.approx(
        np.nanstd(corrected(channel).series.flux[row]), rel=0.05
    )


def test_a_flux_offset_is_the_same_as_brighter_input(channel):
    brighter = corrected(channel, flux=channel.stars.flux + np.float32(500))
    np.testing.assert_array_equal(
        corrected(channel, "input.flux_offset=500").series.flux, brighter.series.flux
    )


@pytest.mark.parametrize("method", ["multiscale", "map"])
def test_a_star_seen_when_the_ensemble_was_not_is_told_so(channel, method):
    flux = channel.stars.flux.copy()
    flux[1:, 600:] = np.nan
    result = corrected(channel, f"cotrend.method={method}", flux=flux)
    assert np.flatnonzero(result.summary.notes & Note.PARTLY_COVERED).tolist() == [0]
    assert np.flatnonzero(result.series.flags[0] & Flag.NO_BASIS).min() >= 600


def test_a_thin_unit_names_the_remedies_and_the_default_needs_no_ensemble(channel):
    few = channel.stars.take(slice(5))
    with pytest.raises(
        ThinEnsembleError, match=r"the unit has 5 usable.*--pool module.*pdc apply.*solo"
    ):
        corrected(channel, "cotrend.method=map", stars=few)
    fallen, asked = (
        corrected(channel, stars=few),
        corrected(channel, "cotrend.method=solo", stars=few),
    )
    assert fallen.solution.cbvs.method == "solo"
    assert (fallen.summary.notes ^ asked.summary.notes == Note.THIN_ENSEMBLE).all()
    np.testing.assert_array_equal(fallen.series.flux, asked.series.flux)
    with pytest.raises(ThinEnsembleError, match="no usable star"):
        corrected(channel, stars=few, flux=-few.flux)


@pytest.mark.parametrize("method", ["multiscale", "map"])
def test_degenerate_ensembles_stay_finite(channel, method):
    slope = np.linspace(0, 0.01, channel.grid.length)
    noiseless = 1e4 * (1 + np.linspace(1, 2, 40)[:, None] * slope)
    for flux in (noiseless, np.tile(channel.stars.flux[:2], (20, 1))):
        series = corrected(channel, f"cotrend.method={method}", flux=flux.astype(np.float32)).series
        assert np.isfinite(series.flux[series.flags & Flag.GAP == 0]).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("days", [1.5, 4, 9])
def test_a_few_days_of_a_dozen_stars_are_corrected(method, days):
    channel = simulated(12, channel=9, days=days)
    series = corrected(channel, f"cotrend.method={method}").series
    seen = series.flags & Flag.GAP == 0
    assert np.isfinite((series.flux + series.trend_err)[seen]).all()


def test_stars_that_share_nothing_keep_their_noise(channel):
    noise = 1e-3 * np.random.default_rng(0).normal(size=channel.stars.flux.shape)
    result = corrected(channel, "aperture.enabled=false", flux=(1 + noise).astype(np.float32))
    assert np.median(np.nanstd(result.relative - noise, axis=1)) < 1e-4


def test_losing_much_to_flags_is_noted(channel):
    quality = channel.stars.quality.copy()
    quality[0, ::3] |= 32
    quality[1, ::30] |= 32
    noted = corrected(channel, quality=quality).summary.notes & Note.MUCH_FLAGGED
    assert np.flatnonzero(noted).tolist() == [0]


def test_an_ephemeris_that_masks_everything_is_noted(channel):
    first, second = channel.stars.target[:2].tolist()
    tables = Tables({first: (Ephemeris(1.0, 0.0, 20.0),), second: (Ephemeris(3.0, 0.0, 3.0),)})
    noted = corrected(channel, tables=tables).summary.notes & Note.EPHEMERIS_UNUSED
    assert np.flatnonzero(noted).tolist() == [0]


@pytest.mark.parametrize(("depth", "last_days"), [(0.5, 8), (0.01, 1.5), (-0.5, 8)])
def test_a_jump_too_large_or_too_late_to_be_a_drop_is_kept_and_noted(channel, depth, last_days):
    rows = np.flatnonzero((channel.truth.kinds == "quiet") & (channel.truth.step_at < 0))[:3]
    fall = -depth * (np.arange(channel.grid.length)[::-1] * channel.grid.cadence_days < last_days)
    result = corrected(channel, flux=with_signal(channel, rows, fall))
    assert np.flatnonzero(result.summary.notes & Note.JUMP_LEFT).tolist() == rows.tolist()
    assert not result.summary.steps_corrected[rows].any()
    if abs(depth) < 0.1:
        change = (result.relative - corrected(channel).relative) * channel.stars.crowding[:, None]
        np.testing.assert_allclose([kept_share(fall, row) for row in change[rows]], 1, atol=0.04)
