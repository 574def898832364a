"""Other pipelines' real files, from the command's readers and from lightkurve alike."""

import lightkurve as lk
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

import pdc_dask
from pdc_dask import InputError, Note
from pdc_dask.formats.inputs.grouping import grid_of, group
from pdc_dask.formats.inputs.lightcurves import read_archive_flux, read_stars
from pdc_dask.formats.inputs.scan import scan

pytestmark = pytest.mark.filterwarnings("ignore")

# A part of the file's name: its unit, star, product, raw column and first cadence number.
FILES = {
    "qlp": ("tess-s0024-cam1-ccd1-1800s", 188589164, "QLP", "SAP_FLUX", 34960),
    "s0007": ("tess-s0007-cam2-ccd3-1800s", 218795833, "TGLC", "APERTURE_FLUX", 12681),
    "s0061": ("tess-s0061-cam2-ccd3-200s", 218795833, "TGLC", "APERTURE_FLUX", 749665),
    "lite": ("tess-s0001-cam4-ccd2-1800s", 261136679, "eleanor", "RAW_FLUX", 4697),
    "full": ("tess-s0001-cam4-ccd2-1800s", 261136679, "eleanor", "RAW_FLUX", 4697),
    "golden": ("k2-c09-ch45-125243", 200071160, "PyKE", "SAP_FLUX", 125243),
    "K2_interact": ("k2-c01-ch40", 201367065, "own", "FLUX", 92487),
    "TESS_interact": ("tess-s0001-cam0-120s", 206544316, "own", "FLUX", 71449),
}


@pytest.fixture(scope="module")
def path_of(more_data):
    return lambda part: str(next(more_data.glob(f"other_pipelines/*{part}*")))


def read(path):
    (unit,) = group(scan([str(path)]).records).units
    return unit, read_stars(unit.files, grid_of(unit))


@pytest.mark.parametrize("part", FILES)
def test_the_raw_column_is_read_at_the_files_own_times(path_of, part):
    unit, stars = read(path_of(part))
    (file,) = unit.files
    found = (unit.key.name, file.target, file.product, file.flux_column, file.first_cadence)
    assert found == FILES[part]
    table, timed = fits.getdata(path_of(part), 1), np.isfinite(stars.time[0])
    assert_array_equal(stars.time[0, timed], table["TIME"])
    assert_array_equal(stars.flux[0, timed], table[file.flux_column].astype(np.float32))
    assert np.isnan(read_archive_flux(unit.files, grid_of(unit))).all()
    assert bool(stars.notes[0] & Note.BARE_INPUT) == (part == "TESS_interact")


def test_each_pipelines_own_flags_and_keywords_are_understood(path_of):
    _, tglc = read(path_of("s0007"))
    flagged = fits.getdata(path_of("s0007"), 1)["TGLC_flags"] > 0
    assert_array_equal(tglc.quality[0, np.isfinite(tglc.time[0])], 128 * flagged)
    _, eleanor = read(path_of("lite"))
    assert eleanor.magnitude[0] == 5.1054 and np.isfinite(eleanor.motion).all()


@pytest.mark.parametrize("part", ["qlp", "s0007", "lite"])
def test_python_the_run_and_its_export_agree(path_of, part, tmp_path):
    _, _, product, column, _ = FILES[part]
    settings = {"cotrend.method": "ls", "input.min_cadences": 50}
    run = pdc_dask.run(path_of(part), tmp_path, settings=settings, fits=True, workers=1)
    (stored,) = pdc_dask.open_run(run.path)
    result = pdc_dask.correct(lk.read(path_of(part)), settings=settings)
    assert_allclose(result[0].flux, stored.flux, rtol=1e-5)
    assert result[0].flux_unit == stored.flux_unit == ("" if part == "qlp" else "electron / s")
    exported = lk.read(str(next(tmp_path.glob("fits/tess*/*"))), quality_bitmask="none")
    for curve in (exported, result.to_lightkurve()[0], stored.to_lightkurve()):
        assert (curve.meta["PDCPROD"], curve.meta["PDCRAW"]) == (product, column)
        rows = np.asarray(curve.cadenceno) - stored.cadence[0]
        for ours, theirs in ((stored.flux, curve.flux), (stored.raw_flux, curve.sap_flux)):
            assert_allclose(np.ma.filled(np.ma.array(theirs.value), np.nan), ours[rows], rtol=1e-5)
        assert curve.flux.unit == stored.flux_unit


def test_detrended_flux_is_never_taken_for_raw(path_of):
    for part, column in (("lite", "RAW_FLUX"), ("s0007", "APERTURE_FLUX")):
        with pytest.raises(InputError, match=f"no {column} column, and its flux is already"):
            pdc_dask.correct(lk.read(path_of(part))["time", "flux"], method="ls")
    chosen = lk.read(path_of("s0007"), flux_column="psf_flux")
    assert pdc_dask.correct(chosen, method="ls").summary()["flux_column"][0] == "PSF_FLUX"
    chosen = chosen["time", "flux"]
    chosen.meta = {"AUTHOR": "EVEREST", "FLUX_ORIGIN": "flux"}
    with pytest.raises(InputError, match="copy its column FRAW"):
        pdc_dask.correct(chosen, method="ls")


def test_a_tesscut_curve_gets_the_numbers_of_its_frames(path_of, tmp_path):
    pixels = path_of("tesscut")
    assert "a target pixel file" in scan([pixels]).set_aside[0].reason
    curve = lk.read(pixels).to_lightcurve(aperture_mask="all")
    curve.to_fits(tmp_path / "cut.fits")
    unit, _ = read(tmp_path / "cut.fits")
    result = pdc_dask.correct(curve, method="ls")
    first = fits.getval(pixels, "FFIINDEX")
    assert unit.files[0].first_cadence == result.to_lightkurve()[0].cadenceno[0] == first
    assert unit.key.name == "tess-s0012-cam2-ccd1-1800s"


def test_of_two_pipelines_the_archives_curve_is_the_stars(path_of, more_data):
    spoc = str(next(more_data.glob("tess_alone/*9164-s0024*")))
    grouping = group(scan([path_of("qlp"), spoc]).records)
    assert grouping.units[0].files[0].product == "archive"
    assert "QLP light curves in a run of their own" in grouping.set_aside[0].reason
    result = pdc_dask.correct([lk.read(path_of("qlp")), lk.read(spoc)], method="ls")
    assert list(result.summary()["product"]) == ["QLP", "archive"]
    assert list(result.star().summary["product"]) == ["archive"]
