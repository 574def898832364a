"""The missions' flag bits and NASA's own flux, on every way in and out."""

import shutil

import lightkurve as lk
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

import pdc_dask
from pdc_dask import Flag, correct
from pdc_dask.datamodels.missions import KEPLER, TESS
from pdc_dask.formats.exports.curves import with_our_bits
from tests.formats.archive_files import light_curve, save
from tests.formats.stores import STEP_AT, make_up

SCATTERED_LIGHT = 4096


def plain(column):
    return np.ma.filled(np.ma.array(column.value), np.nan)


@pytest.fixture(scope="module")
def scattered(more_data):
    return next(more_data.glob("tess_alone/hlsp*188589164*"))


@pytest.fixture(scope="module")
def run(tmp_path_factory, scattered):
    folder = tmp_path_factory.mktemp("run")
    pdc_dask.run([scattered], folder, method="ls", fits=True, workers=1)
    return pdc_dask.open_run(folder)


def test_scattered_light_is_a_gap_and_stays_flagged(scattered, run):
    curve = lk.read(str(scattered), quality_bitmask="none")
    arrays = {
        "quality": curve.quality,
        "mission": "TESS",
        "motion": [curve.pos_corr1.value, curve.pos_corr2.value],
    }
    for after in (
        lk.read(str(*run.path.glob("fits/tess*/*")), quality_bitmask="none"),
        run.star(curve.targetid).to_lightkurve(),
        *correct(curve, method="ls").to_lightkurve(),
        *correct(curve.sap_flux, curve.time, method="ls", **arrays).to_lightkurve(),
    ):
        flagged = np.asarray(after["quality"]) & SCATTERED_LIGHT != 0
        assert flagged.sum() == 237
        assert np.isnan(plain(after.flux)[flagged]).all()


def test_scattered_light_is_the_users_choice(scattered):
    settings = {"input.gap_bits": TESS.gap_bits & ~SCATTERED_LIGHT}
    (after,) = correct(lk.read(str(scattered)), method="ls", settings=settings).to_lightkurve()
    flagged = np.asarray(after["quality"]) & SCATTERED_LIGHT != 0
    assert flagged.sum() > 200 and np.isfinite(plain(after.flux)[flagged]).all()


@pytest.mark.parametrize(("mission", "lost"), [("K2", 0), ("Kepler", 150)])
def test_a_detector_anomaly_is_a_gap_only_in_kepler(mission, lost):
    random, quality = np.random.default_rng(0), np.repeat([0, 16384], [450, 150])
    options = {"quality": quality, "motion": random.normal(0, 0.01, (2, 600)), "method": "ls"}
    result = correct(
        random.normal(1e4, 2, 600), 2060 + np.arange(600) / 48, mission=mission, **options
    )
    assert np.isnan(result.flux).sum() == lost


@pytest.mark.parametrize("mission", [KEPLER, TESS])
def test_the_drop_bit_is_on_the_last_valid_cadence_before_the_fall(mission):
    flags = np.uint8([0, 0, Flag.STEP, 0, Flag.GAP, Flag.GAP, Flag.STEP, 0])
    quality = with_our_bits(np.full(8, mission.step_bit), flags, mission)
    assert (quality / mission.step_bit).tolist() == [0, 1, 0, 1, 0, 0, 0, 0]


def test_the_drop_bit_follows_cadences_and_not_rows(tmp_path):
    path = save(tmp_path, {"a.fits": light_curve(cadence=range(160, 99, -1))}) / "a.fits"
    with fits.open(*make_up(tmp_path / "run", [path]).write().export(tmp_path / "out")) as hdus:
        cadence = hdus[1].data["CADENCENO"] - 100
        assert cadence[hdus[1].data["SAP_QUALITY"] & 1024 != 0].tolist() == [STEP_AT - 1]
        assert cadence[hdus["PDC"].data["PDC_FLAGS"] & Flag.STEP != 0].tolist() == [STEP_AT]


def test_archive_flux_is_nasas_and_never_ours(scattered, run):
    curve = lk.read(str(scattered), quality_bitmask="none")
    nasa, (once,) = plain(curve.pdcsap_flux), correct(curve, method="ls").to_lightkurve()
    (twice,) = correct(once, method="ls").to_lightkurve()
    for after in (once, twice, run.star(curve.targetid).to_lightkurve()):
        assert_array_equal(plain(after.archive_flux), nasa)
        assert np.nanstd(plain(after.flux - after.archive_flux)) > 1
    assert_array_equal(plain(once.pdcsap_flux), plain(once.flux))
    stitched = run.star(curve.targetid, stitch=True).to_lightkurve()
    assert_allclose(plain(stitched.archive_flux), nasa / np.nanmedian(nasa), rtol=1e-6)
    export = lk.read(str(*run.path.glob("fits/tess*/*")))
    assert "archive_flux" not in correct(export, method="ls").to_lightkurve()[0].colnames


def test_archive_flux_of_a_lost_input_is_nan_with_a_warning(tmp_path):
    path = save(tmp_path, {"in/a.fits": light_curve(cadence=range(100, 160))}) / "in/a.fits"
    make_up(tmp_path / "run", [path]).write()
    shutil.rmtree(path.parent)
    with pytest.warns(UserWarning, match=r"archive_flux is NaN in 1 of 1 units.*a\.fits"):
        curve = pdc_dask.open_run(tmp_path / "run").star(1).to_lightkurve()
    assert np.isnan(curve.archive_flux).all()
