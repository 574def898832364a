"""A user's own photometry in CSV and ECSV tables."""

import gzip
import subprocess
import sys

import lightkurve as lk
import numpy as np
import pytest
from astropy.time import Time
from numpy.testing import assert_allclose, assert_array_equal

import pdc_dask
from pdc_dask import Note
from pdc_dask.formats.inputs.grouping import grid_of, group
from pdc_dask.formats.inputs.lightcurves import read_stars
from pdc_dask.formats.inputs.scan import scan
from tests.formats.archive_files import scan_files

CADENCE = np.r_[34961:35100, 35110:35260]  # of sector 24
TIME = 1227.46905 + CADENCE / 48 + 0.003
FLUX = 1000.0 + CADENCE % 7


def table(header="time,flux", time=TIME, more=""):
    rows = (f"{at!r},{flux!r}{more}" for at, flux in zip(time.tolist(), FLUX.tolist(), strict=True))
    return "\n".join([header, *rows]).encode()


def read(tmp_path, data, name="mine.csv"):
    found = scan_files(tmp_path, {name: data})
    assert not found.set_aside
    (unit,) = group(found.records).units
    return unit, read_stars(unit.files, grid_of(unit))


@pytest.mark.parametrize(
    "data",
    [
        table(),
        gzip.compress(table()),
        table("BJD,Flux (e-/s)", TIME + 2457000),
        table("time (BJD - 2450000),sap_flux", TIME + 7000),
        table("time_mjd,flux", TIME + 56999.5),
        table("# time,flux").replace(b",", b" "),
        table().replace(b",", b";").replace(b".", b",").decode().encode("utf-16"),
        table("time,flux,cadenceno", more=",0"),
        b"time,flux\n" + b"\n".join(table().split(b"\n")[:0:-1]),
    ],
    ids=range(9),
)
def test_time_and_flux_are_enough(tmp_path, data):
    unit, stars = read(tmp_path, data)
    assert (unit.key.name, unit.files[0].first_cadence) == ("tess-s0024-cam0-1800s", CADENCE[0])
    assert_allclose(stars.time[0, CADENCE - CADENCE[0]], TIME, rtol=0, atol=1e-8)
    assert_array_equal(stars.flux[0, CADENCE - CADENCE[0]], FLUX)
    assert stars.notes[0] == Note.BARE_INPUT and unit.files[0].target > 10**12


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (table("time,flux,quality,tic,camera,ccd", more=",0,42,1,3"), "tic7.csv"),
        (table("# TICID = 42\n# camera: 1\n# CCD = 3\ntime,flux,quality", more=",0"), "a.csv"),
        (table("time,flux,quality,camera,ccd", more=",0,1,3"), "TIC_42-s24.csv"),
    ],
    ids=range(3),
)
def test_the_star_and_its_place_may_be_columns_remarks_or_in_the_name(tmp_path, data, name):
    unit, stars = read(tmp_path, data, name)
    assert (unit.key.name, stars.target[0], stars.notes[0]) == ("tess-s0024-cam1-ccd3-1800s", 42, 0)


BAD = {
    "nor a text table with columns named time and flux": table("time,mag"),
    "no column named time": table("x,flux"),
    "line 4: flux is 'oops'": table().replace(b"1005.0", b"oops"),
    "in magnitudes": table("time,flux (mag)"),
    "already corrected": table("time,pdcsap_flux"),
    "one file for each star": table("time,flux,tic", more=",1") + b"\n1990.0,5.0,2",
    "span sectors 24 to 25": table(time=TIME + 30 * (CADENCE > 35105)),
    "none observed at its times": table(time=np.arange(len(FLUX)) / 100),
    "not whole cadences of 1800 s": table(time=TIME + 0.01 * (CADENCE > 35000)),
    "neither a full Julian date": table(time=TIME + 7000),
    "appears twice with different": table() + f"\n{TIME[3]},5".encode(),
}


@pytest.mark.parametrize("cause", BAD)
def test_a_refusal_says_what_is_wrong(tmp_path, cause):
    (entry,) = scan_files(tmp_path, {"bad.csv": BAD[cause]}).set_aside
    assert cause in entry.reason


def test_lightkurves_csv_gives_the_raw_flux_and_the_flags_that_it_writes_in_base_2(
    more_data, tmp_path
):
    path = next(more_data.glob("tess_alone/*9164-s0024*"))
    _, stars = read(tmp_path, lk.read(str(path), quality_bitmask="none").to_csv().encode())
    _, archive = read(tmp_path / "fits", path.read_bytes())
    timed = np.isfinite(archive.time)
    assert_array_equal(stars.quality[timed], archive.quality[timed])
    assert_allclose(stars.flux, archive.flux, rtol=1e-7)


def test_lightkurves_ecsv_is_read_without_lightkurve_and_on_its_time_scale(tmp_path):
    time = Time(TIME, format="btjd", scale="tdb")
    meta = {"TARGETID": 42, "MISSION": "TESS", "CAMERA": 1, "CCD": 3}
    for name, stamps in (("tdb", time), ("utc", Time(time.utc.jd, format="jd", scale="utc"))):
        lk.LightCurve(time=stamps, flux=FLUX, meta=meta).write(tmp_path / f"{name}.ecsv")
        (unit,) = group(scan([str(tmp_path / f"{name}.ecsv")]).records).units
        stars = read_stars(unit.files, grid_of(unit))
        assert (unit.key.name, stars.target[0]) == ("tess-s0024-cam1-ccd3-1800s", 42)
        assert_allclose(stars.time[0, CADENCE - CADENCE[0]], TIME, rtol=0, atol=1e-7)
    script = "from pdc_dask.formats.inputs.scan import scan; assert scan(['tdb.ecsv']).records"
    assert not subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode


@pytest.mark.parametrize("scale", [1, 1e-18])
def test_a_folder_of_tables_is_an_ensemble_and_is_exported_as_fits(tmp_path, scale):
    random, drift = np.random.default_rng(0), np.exp((TIME[0] - TIME) / 2)
    for star in range(12):
        flux = 1 + random.uniform(0.01, 0.02) * drift + random.normal(0, 1e-4, len(TIME))
        rows = np.c_[TIME, flux * scale, np.full(len(TIME), 1e-4 * scale)]
        np.savetxt(tmp_path / f"tic{star}.txt", rows, header="time flux flux_err")
    result = pdc_dask.run(tmp_path, tmp_path / "run", fits=True, workers=1)
    curve = lk.read(str(tmp_path / "run" / "fits" / result.done[0] / "tic5.fits"))
    assert (curve.targetid, curve.meta["SECTOR"], curve.flux.unit) == (5, 24, "")
    assert np.std(curve.flux.value / scale) < 2e-4 < 2e-3 < np.std(curve.sap_flux.value / scale)
    assert curve.meta["PDCNOTES"] & Note.BARE_INPUT
