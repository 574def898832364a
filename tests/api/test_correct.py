"""`correct` on plain arrays."""

import numpy as np
import pytest
from astropy import units as u
from astropy.time import Time
from numpy.testing import assert_allclose, assert_array_equal

from pdc_dask import Flag, InputError, Note, ThinEnsembleError, correct
from pdc_dask.api.sampling import number_samples

STARS, SAMPLES, NOISE = 20, 600, 2e-4
TIME = 100 + np.arange(SAMPLES) / 48
APERTURES = {"target": [3, 3], "time": TIME[[0, -1]], "crowding": [0.9, 0.8]}


@pytest.fixture(scope="module")
def flux():
    random = np.random.default_rng(1)
    drift = random.uniform(0.005, 0.02, (STARS, 1)) * np.exp(-(TIME - 100) / 3)
    flux = 1e4 * (1 + drift + random.normal(0, NOISE, drift.shape))
    flux.flags.writeable = False  # so that every test shows the input to be left alone
    return flux


@pytest.fixture(scope="module")
def plain(flux):
    return correct(flux, TIME)


def test_removes_the_shared_trend_and_says_what_was_missing(plain):
    assert np.median(plain.flux.std(axis=1) / plain.flux.mean(axis=1)) < 1.2 * NOISE
    assert_array_equal(plain.time[3], TIME)
    missing = Note.NO_CROWDING | Note.NO_FLUX_FRACTION | Note.NO_POSITION | Note.NO_UNCERTAINTIES
    assert (plain.summary()["notes"] & int(missing) == missing).all()
    assert plain.dataset.flux.attrs["units"] == ""


def test_holes_are_gaps_and_results_lie_on_the_callers_samples(flux):
    kept = np.r_[0:200, 260:400, 401:SAMPLES]
    holed = correct(flux[:, kept], TIME[kept])
    hidden = np.ones(flux.shape, bool)
    hidden[:, kept] = False
    assert_array_equal(holed.time[0], TIME[kept])
    assert_array_equal(holed.dataset.cadence, kept)
    for gapped in (
        correct(np.ma.array(flux, mask=hidden), TIME),
        correct(flux, np.where(hidden[0], np.nan, TIME)),
        correct(flux, TIME, quality=hidden[0]),
    ):
        assert_allclose(gapped.flux[:, kept], holed.flux, rtol=1e-6)
        assert np.isnan(gapped.flux[hidden]).all() and (gapped.flags[hidden] & Flag.GAP).all()


@pytest.mark.parametrize("scale", [1e-4, 1e-50, 1e40])
def test_any_flux_scale_survives(flux, plain, scale):
    assert_allclose(correct(flux * scale, TIME).flux / np.float64(scale), plain.flux, NOISE / 10)


def test_flux_offset_is_in_the_callers_unit(flux, plain):
    shifted = correct((flux - 2e4) * 1e-20, TIME, settings={"input.flux_offset": 2e-16})
    assert_allclose(shifted.flux * 1e20, plain.flux, rtol=NOISE / 10)


def test_block_size_and_star_order_change_nothing(flux, plain):
    backwards = correct(flux[::-1], TIME, ids=np.arange(STARS)[::-1], block_size=7)
    assert_allclose(backwards.flux[::-1], plain.flux, rtol=1e-6)


def test_times_and_units_come_as_people_hold_them(flux, plain):
    stamps = Time(TIME + 2454833, format="jd", scale="tdb").tt
    errors = (NOISE * flux * u.Jy).to(u.mJy)
    result = correct(list(flux * u.Jy), stamps, flux_err=errors, mission="KEPLER")
    assert_allclose(result.time[0], TIME, rtol=0, atol=1e-8)
    assert_allclose(result.flux_err, NOISE * flux, rtol=0.2)
    assert result.dataset.trend.attrs["units"] == "Jy"
    in_full = correct(flux, TIME + 2454833, mission="kepler")
    assert_array_equal(in_full.time[0], TIME + 2454833)
    assert_allclose(in_full.to_lightkurve()[0].time.bkjd, TIME, rtol=0, atol=1e-8)
    assert_array_equal(plain.to_lightkurve()[5].flux.value, plain.flux[5])


def test_crowding_and_flux_fraction_are_applied_once_in_any_form(flux, plain):
    median = np.median(plain.flux, axis=1, keepdims=True)
    expected = (plain.flux - 0.2 * median) / 0.5
    for shape in ((), (STARS,), (SAMPLES,), (STARS, SAMPLES)):
        result = correct(flux, TIME, crowding=np.full(shape, 0.8), flux_fraction=0.5)
        # A series also counts the neighbours' share of each trend, which differs by very little.
        assert_allclose(result.flux, expected, rtol=NOISE / 10)
        assert_allclose(result.dataset.crowding, 0.8, rtol=1e-6)
        assert not (result.dataset.notes & int(Note.NO_CROWDING)).any()


def test_outliers_keep_their_values_and_can_be_left_unflagged(flux):
    spiked = flux.copy()
    spiked[2, 300] *= 1.02
    for enabled in (True, False):
        result = correct(spiked, TIME, settings={"outliers": {"enabled": enabled}})
        assert bool(result.flags[2, 300] & Flag.OUTLIER) is enabled
        assert result.flux[2, 300] / np.median(result.flux[2]) == pytest.approx(1.02, abs=1e-3)


def test_transits_motion_and_ancillary_reach_the_correction(flux):
    transits = {"target": [3], "period": [4.0], "epoch": [101.0], "duration": [3.0]}
    masked = correct(flux, TIME, transits=transits).flags & Flag.KNOWN_TRANSIT > 0
    assert masked[3, [48, 240]].all() and masked.sum() == masked[3].sum() < 50
    cooling = np.exp(-(TIME - 100) / 3)
    for series in ({"motion": [cooling, 0 * TIME]}, {"ancillary": {"time": TIME, "heat": cooling}}):
        alone = correct(flux[0], TIME, method="ls", **series)
        assert alone.flux.std() < 0.2 * flux[0].std()


def test_an_aperture_table_is_the_same_as_its_series(flux):
    crowding = np.full(flux.shape, np.nan)
    crowding[3] = np.linspace(0.9, 0.8, SAMPLES)
    from_table = correct(flux, TIME, apertures=APERTURES)
    assert_allclose(from_table.dataset.crowding_series[3], crowding[3], rtol=1e-6)
    assert_allclose(from_table.flux, correct(flux, TIME, crowding=crowding).flux, rtol=1e-6)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"transits": {"target": 99, "period": 4, "epoch": 101, "duration": 3}}, "lists none"),
        ({"apertures": APERTURES | {"target": [99, 99]}}, "lists none"),
        ({"apertures": APERTURES, "settings": {"aperture.enabled": False}}, "aperture.enabled"),
        ({"ancillary": {"time": TIME, "heat": TIME}}, "only the method ls"),
    ],
)
def test_a_table_that_changes_nothing_brings_a_warning(flux, plain, given, words):
    with pytest.warns(UserWarning, match=f"{next(iter(given))} table is not used: .*{words}"):
        assert_allclose(correct(flux, TIME, **given).flux, plain.flux, rtol=NOISE / 10)


def test_k2_keeps_cadences_not_in_fine_point_unless_told_and_survives_a_wild_one(flux, plain):
    quality, wild = np.zeros(SAMPLES, int), flux.copy()
    quality[200:220], wild[:, 210] = 32768, 0.5 * flux[:, 210]
    kept = correct(wild, TIME, quality=quality, mission="K2")
    assert np.isfinite(kept.flux[:, 200:220]).all()
    others = np.arange(SAMPLES) != 210
    assert np.std(kept.flux[:, others] / plain.flux[:, others], axis=1).max() < NOISE / 2
    masked = correct(wild, TIME, quality=quality, mission="K2", settings={"input.gap_bits": 32768})
    assert_array_equal(np.isnan(masked.flux).any(axis=0), quality > 0)


def test_stars_left_uncorrected_bring_a_warning(flux):
    with pytest.warns(UserWarning, match="1 of 21 stars still hold"):
        result = correct(np.vstack([flux, -flux[:1]]), TIME)
    assert result.summary()["status"][-1] == "not corrected"
    with pytest.raises(ThinEnsembleError):
        correct(flux[:3], TIME, method="map")


def test_barycentric_drift_and_a_new_phase_after_a_long_hole_are_regular():
    steps = np.r_[0:5000, 12000:20000]
    time = steps / 720 + 0.005 * np.sin(steps / 720 / 58) + (steps > 6000) * 0.4 / 720
    assert set(np.diff(number_samples(time)).tolist()) <= {1, 7001, 7002, 7003}


UNEVEN = TIME + np.random.default_rng(0).uniform(0, 0.9 / 48, SAMPLES)
FULL_EPOCH = {"target": [3], "period": [4.0], "epoch": [2455000.1234], "duration": [3.0]}


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"time": None}, "arrays with `time`"),
        ({"time": UNEVEN}, "irregular"),
        ({"time": np.r_[TIME[:300], TIME[300] + np.arange(300) / 720]}, "irregular|empty"),
        ({"time": TIME[::-1]}, "does not increase"),
        ({"time": TIME * 86400}, "be in days"),
        ({"time": TIME + 54832.5, "mission": "kepler"}, "neither a full Julian date"),
        ({"flux": np.full((STARS, SAMPLES), 12.0) * u.mag}, "must be linear"),
        ({"flux": np.full((STARS, SAMPLES), 12.0) * u.ABmag}, "must be linear"),
        ({"crowding": np.ones(SAMPLES), "apertures": APERTURES}, "not both"),
        ({"time": TIME * u.m}, "wrong unit"),
        ({"time": TIME * np.nan}, "fewer than two"),
        ({"time": np.r_[TIME[:-1], 1e4]}, "too long"),
        ({"time": TIME + np.arange(STARS)[:, None]}, "rows of time disagree"),
        ({"flux": np.ones((SAMPLES, STARS))}, r"must be \[star, cadence\]"),
        ({"flux": [[1, 2], [1]]}, "one length"),
        ({"flux": []}, "shape"),
        ({"flux": ["a.fits"]}, "use pdc_dask.run"),
        ({"flux_err": "small"}, "must be numbers"),
        ({"time": np.arange(SAMPLES).astype("datetime64[m]")}, "calendar"),
        ({"flux_err": np.ones(7)}, "flux_err has shape"),
        ({"quality": np.full(SAMPLES, 0.5)}, "whole numbers"),
        ({"cadence": np.zeros(SAMPLES)}, "increasing"),
        ({"ids": [1] * STARS}, "more than once"),
        ({"ids": [1, 2]}, "2 ids for 20 stars"),
        ({"dec": np.full(STARS, 200)}, "dec must be"),
        ({"crowding": 95}, "at most 1"),
        ({"motion": TIME}, "motion must be"),
        ({"mission": "CoRoT"}, "unknown mission"),
        ({"block_size": 0}, "block_size"),
        ({"settings": {"outliers.treshold": 5}}, "outliers.threshold"),
        ({"transits": FULL_EPOCH}, "only one is a full Julian date"),
        ({"model": "."}, "lack a valid mission, period, channel, cadence"),
    ],
)
def test_bad_input_is_refused_with_its_cause(flux, given, words):
    with pytest.raises(InputError, match=words):
        correct(**{"flux": flux, "time": TIME, **given})
