"""A column's TNULL is a missing value, never a measurement."""

import io

import lightkurve as lk
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal

import pdc_dask
from tests.formats.archive_files import as_bytes, flux_at, light_curve, read_files, save
from tests.formats.stores import make_up

CADENCE = np.arange(100, 400)
IS_NULL = (CADENCE >= 200) & (CADENCE < 260)
FLUX = flux_at(CADENCE) + np.random.default_rng(0).integers(0, 9, len(CADENCE))
EXPECTED = np.where(IS_NULL, np.nan, FLUX)


def with_nulls(name, null, **options):
    values = {"SAP_FLUX": FLUX, "CADENCENO": CADENCE, "SAP_QUALITY": 0 * CADENCE}[name]
    column = fits.Column(name, "J", null=null, array=np.where(IS_NULL, null, values).astype(int))
    return light_curve(cadence=CADENCE, **{"SAP_FLUX": FLUX, name: column}, **options)


@pytest.mark.parametrize("name", ["SAP_FLUX", "SAP_QUALITY", "CADENCENO"])
@pytest.mark.parametrize("null", [-1, 16, 2**31 - 1])
def test_null_rows_are_gaps(tmp_path, name, null):
    _, stars = read_files(tmp_path, with_nulls(name, null))
    assert_array_equal(stars.flux[0], EXPECTED)
    assert not stars.quality.any()


def test_a_null_of_zero_in_the_flags_means_no_flag(tmp_path):
    assert_array_equal(read_files(tmp_path, with_nulls("SAP_QUALITY", 0))[1].flux[0], FLUX)


@pytest.mark.parametrize("scaling", [{}, {"TSCAL4": 0.5, "TZERO4": 100.0}])
def test_nulls_stay_missing_through_scaling_and_export(tmp_path, scaling):
    with fits.open(io.BytesIO(with_nulls("SAP_FLUX", -1))) as hdus:
        hdus[1].header.update(scaling)
        path = save(tmp_path, {"a.fits": as_bytes(*hdus)}) / "a.fits"
    made = make_up(tmp_path / "run", [path]).write()
    expected = EXPECTED * 0.5 + 100 if scaling else EXPECTED
    assert_array_equal(made.corrected.raw_flux[0], expected)
    exported = lk.read(str(*made.export(tmp_path / "out")))
    assert_array_equal(exported.sap_flux.astype(float).filled(np.nan), expected)


@pytest.mark.parametrize("name", ["SAP_FLUX", "SAP_QUALITY"])
def test_lightkurve_objects_have_the_same_gaps(tmp_path, name):
    path = save(tmp_path, {"a.fits": with_nulls(name, 16)}) / "a.fits"
    result = pdc_dask.correct(
        lk.KeplerLightCurve.read(str(path), quality_bitmask="none"), method="ls"
    )
    assert_array_equal(np.isnan(result.flux[0]), IS_NULL)
    assert not result.dataset.step_correction.fillna(0).any()
