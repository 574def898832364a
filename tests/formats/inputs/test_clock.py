"""Times as their keywords define them: from files, in exports, and from lightkurve objects."""

import json

import erfa
import lightkurve as lk
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

import pdc_dask
from pdc_dask.datamodels.missions import KEPLER, KEPLER_LONG_CADENCE_DAYS
from pdc_dask.formats.inputs.clock import tdb_less_utc
from pdc_dask.formats.inputs.curve_file import parse_curve
from tests.formats.archive_files import light_curve, read_files, save, scan_files
from tests.formats.stores import make_up

SECOND = 1 / 86400
CADENCE = np.arange(100, 400)
TIME = 108.9 + CADENCE * KEPLER_LONG_CADENCE_DAYS
TESS_CARDS = {"TELESCOP": "TESS", "TICID": 1, "SECTOR": 130, "CAMERA": 1, "CCD": 1}
OLD_FILE = "odd/kplr010395543-2010355172524_llc.fits"

# Keywords, and how much later than TIME they put each cadence on Kepler's scale.
STATED = [
    ({"MJDREF": 54900.0}, 67.5),
    ({"MJDREFI": 54900, "MJDREFF": 0.25}, 67.75),
    ({"JDREF": 2454900.0}, 67),
    ({"BJDREF": 2454900.5}, 67.5),
    ({"BJDREFI": 2454900, "BJDREFF": 0.5, "MJDREF": 54900.0}, 67.5),
    ({"BJDREFI": 2454833, "MJDREF": 0.0}, 0),
    ({"DATEREF": "2009-01-02T00:00:00"}, 0.5),
    ({"BJDREFI": 2454833, "TIMEZERO": 0.25}, 0.25),
    ({"TIMEZERI": 3, "TIMEZERF": 0.5}, 3.5),
    ({"TIMEOFFS": -2.0}, -2),
    ({"TIMEPIXR": 0.0}, KEPLER_LONG_CADENCE_DAYS / 2),
    ({"TIMESYS": "TAI"}, 32.184 * SECOND),
    ({"TIMESYS": "UTC"}, 66.184 * SECOND),
]


def close(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-3 * SECOND)


def noisy(**options):
    flux = np.random.default_rng(0).normal(1e4, 2, len(CADENCE))
    return light_curve(cadence=CADENCE, SAP_FLUX=flux, **options)


def corrected(curve):
    return pdc_dask.correct(curve, method="ls").to_lightkurve()[0]


@pytest.mark.parametrize(("keywords", "later"), STATED, ids=str)
def test_a_file_and_its_export_have_the_stated_times(tmp_path, keywords, later):
    data = noisy(TIME=TIME - later, table=keywords | {"TSTART": TIME[0] - later})
    made = make_up(tmp_path / "run", [save(tmp_path, {"a.fits": data}) / "a.fits"]).write()
    close(made.corrected.time[0], TIME)
    (path,) = made.export(tmp_path / "out")
    close(lk.read(str(path)).time.value, TIME)
    with fits.open(path) as hdus:
        if "TIMEPIXR" not in keywords:  # TSTART is the edge of an exposure in any case
            close(hdus[1].header["TSTART"], TIME[0])
        hdus[0].header["CREATOR"] = "a user"
        hdus.writeto(tmp_path / "again.fits")
    close(parse_curve((tmp_path / "again.fits").read_bytes()).columns["TIME"], TIME)


@pytest.mark.parametrize("keywords", [{"MJDREF": 54900.0}, {"TIMEZERO": 67.5}], ids=str)
def test_lightkurve_objects_get_what_their_reader_ignored(tmp_path, keywords):
    path = save(tmp_path, {"a.fits": noisy(TIME=TIME - 67.5, table=keywords)}) / "a.fits"
    curve = lk.KeplerLightCurve.read(str(path))
    close(corrected(curve).time.value, TIME)
    curve.time = curve.time + 67.5 * u.d
    close(corrected(curve).time.value, TIME)


def test_the_scale_of_a_lightkurve_object_is_that_of_its_time(tmp_path):
    curve = lk.KeplerLightCurve.read(str(save(tmp_path, {"a.fits": noisy()}) / "a.fits"))
    curve.meta.update(TIMESYS="UTC", FILENAME=None)
    close(corrected(curve).time.value, TIME)


@pytest.mark.parametrize(
    ("zero", "unit", "keywords"),
    [
        (2400000.5, "mjd", {}),
        (2400000.5, None, {"MJDREF": 0.0}),
        (2450000, "BJD - 2450000, days", {}),
        (0, "BJD - 2454833", {}),
        (2454833, None, {"MJDREF": 0.0}),
        (2454833, None, {"TIMEZERO": 2454833}),
    ],
)
def test_without_a_reference_the_unit_or_the_values_give_the_zero(zero, unit, keywords):
    time = fits.Column("TIME", "D", unit, array=TIME + (2454833 - zero))
    close(parse_curve(noisy(TIME=time, table=keywords)).columns["TIME"], TIME)


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"BJDREFI": 2454833, "MJDREF": 55000.0}, "different zeros"),
        ({"TIMEZERO": 1.0, "TIMEOFFS": 2.0}, "TIMEOFFS differ"),
        ({"TIMEZERO": 60.0, "TIMEUNIT": "s"}, "TIMEUNIT is s"),
        ({"TIMESYS": "TCB"}, "TIMESYS is TCB"),
        ({"DATEREF": "spring"}, "no date"),
    ],
)
def test_times_that_are_in_doubt_are_set_aside(tmp_path, keywords, reason):
    (aside,) = scan_files(tmp_path, {"a.fits": light_curve(table=keywords)}).set_aside
    assert reason in aside.reason


def test_leap_seconds_are_erfas():
    days = np.arange(60.25, 5800, 0.5)
    expected = erfa.dat(*erfa.jd2cal(KEPLER.time_zero, days)) + 32.184
    close(tdb_less_utc(days, KEPLER), expected * SECOND)


def test_an_old_file_gets_the_spacecraft_times_and_barycentric_scale_of_todays(
    real_data, more_data
):
    old = parse_curve((real_data / OLD_FILE).read_bytes()).columns
    today = fits.getdata(min((more_data / "years/q07_ch56").iterdir()))
    close(old["TIME"], fits.getdata(real_data / OLD_FILE)["TIME"] + 66.184 * SECOND)
    close(old["TIME"] - old["TIMECORR"], today["TIME"] - today["TIMECORR"])


def test_the_leap_second_of_quarter_14_falls_where_the_archive_has_it(tmp_path, more_data):
    with fits.open(min((more_data / "years/q14_ch04").iterdir())) as hdus:
        table, true = hdus[1].data, hdus[1].data["TIME"].copy()
        leap = np.where(table["CADENCENO"] <= 57139, 66.184, 67.184) * SECOND
        table["TIME"] -= leap
        table["TIMECORR"] -= leap
        hdus[0].header["FILEVER"] = "4.0"
        hdus.writeto(tmp_path / "old.fits")
    close(parse_curve((tmp_path / "old.fits").read_bytes()).columns["TIME"], true)


@pytest.mark.parametrize("cards", [{"FILEVER": "5.0"}, TESS_CARDS | {"FILEVER": "1.0"}])
def test_other_file_versions_are_left_alone(cards):
    assert_array_equal(parse_curve(noisy(cards=cards)).columns["TIME"], TIME)


def test_an_old_file_is_converted_once_on_every_way_through_lightkurve(tmp_path, real_data):
    curve = lk.read(str(real_data / OLD_FILE))[:400]
    true = curve.time.value + 66.184 * SECOND
    (export,) = make_up(tmp_path / "run", [real_data / OLD_FILE]).write().export(tmp_path / "out")
    by_hand = curve.copy()
    by_hand.time = curve.time + 66.184 * u.s
    for given in (curve, corrected(curve), lk.read(str(export))[:400], by_hand):
        given.meta.pop("FILENAME")
        after = corrected(given)
        close(after.time.value, true)
        close(after.time.value - after.timecorr.value, curve.time.value - curve.timecorr.value)
    assert curve.meta["FILEVER"] == "3.0"


def test_a_store_of_the_first_release_gives_converted_times_or_a_warning(tmp_path):
    data = noisy(cards={"FILEVER": "3.0", "DATA_REL": 16})
    path = save(tmp_path, {"a.fits": data}) / "a.fits"
    made = make_up(tmp_path / "run", [path], time=[TIME]).write()
    root = json.loads((made.path / "zarr.json").read_text())
    root["attributes"]["package_version"] = "0.1.0"
    (made.path / "zarr.json").write_text(json.dumps(root))
    close(pdc_dask.open_run(tmp_path / "run").star(1).time, TIME + 66.184 * SECOND)
    close(fits.getdata(*made.export(tmp_path / "out"))["TIME"], TIME + 66.184 * SECOND)
    path.unlink()
    with pytest.warns(UserWarning, match="may be UTC"):
        pdc_dask.open_run(tmp_path / "run").star(1)


@pytest.mark.parametrize(
    ("day", "keywords", "is_read"),
    [
        (4900, {}, True),
        (8000, {"BJDREFI": 2457000}, True),
        (9000, {"BJDREFI": 2457000, "TSTART": 9000.0}, True),
        (9000, {"BJDREFI": 2457000, "TSTART": 2000.0}, False),
        (9000, {}, False),  # BJD - 2450000
    ],
)
def test_tess_goes_on_after_2028(tmp_path, day, keywords, is_read):
    time = day + np.arange(40) / 720
    data = light_curve(days=1 / 720, cards=TESS_CARDS, table=keywords, TIME=time)
    if is_read:
        assert_array_equal(read_files(tmp_path, data)[1].time[0], time)
    else:
        assert "not on TESS's scale" in scan_files(tmp_path, {"a": data}).set_aside[0].reason


@pytest.mark.parametrize("start", [4900, 2457000 + 9000])
def test_tess_arrays_go_on_after_2028(start):
    time, random = start + np.arange(300) / 720, np.random.default_rng(0)
    options = {"mission": "TESS", "method": "ls", "motion": random.normal(0, 0.01, (2, 300))}
    close(pdc_dask.correct(random.normal(1e4, 2, 300), time, **options).time[0], time)
