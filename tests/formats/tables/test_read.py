"""Ephemerides and series as people save them."""

import gzip
import io
import lzma
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from numpy.testing import assert_allclose, assert_array_equal

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.stars import Ephemeris, Tables
from pdc_dask.formats.tables.read import read_tables, tables_digests

HEADER = "target,period,epoch,duration\n"
PLAIN = HEADER + "757450,8.875,134.452,2.5\n42,331.6,1140.5,14\n"
PLANETS = {757450: (Ephemeris(8.875, 134.452, 2.5),), 42: (Ephemeris(331.6, 1140.5, 14),)}
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
SAVED = {
    "plain": PLAIN,
    "mark and CRLF": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-be"),
    "code page in a comment": f"# données\n{PLAIN}".encode("cp1252"),
    "gzip": gzip.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1140", "1.140").replace("757450", "757 450"),
    "quoted decimal commas": "\n".join('"' + r.replace(";", '","') + '"' for r in EUROPEAN.split()),
    "title and empty rows": "My planets,,,\n,,,\n\n" + PLAIN.upper().replace("\n", "\n,,,\n"),
    "catalogue prefix": PLAIN.replace("757450", "KIC 757450").replace("42,", "kic042,"),
    "spaces": PLAIN.replace(",", "   ").replace("757450", "KIC 757450"),
    "numpy.savetxt": "# " + PLAIN.replace(",", " "),
    "units in labels": PLAIN.replace(HEADER, "KIC ID, Period (days), T0 [d], duration_hr\n"),
    "row of units": PLAIN.replace(HEADER, HEADER + ",d,d,h\n"),
    "joined twice": PLAIN + PLAIN,
}
KOI = """# This file was produced by the NASA Exoplanet Archive
# COLUMN kepid:          KepID
# COLUMN koi_period:     Orbital Period [days]
#
kepid,kepoi_name,koi_period_err1,koi_period,koi_time0bk,koi_time0,koi_duration,koi_comment
7,K00001.01,1e-5,8.5,170.25,2455003.25,2.07,"deep, V-shaped"
7,K00001.02,,20.5,171.5,2455004.5,3.5,
8,K00002.01,,,,,,
"""


@pytest.fixture
def read(tmp_path):
    def read_one(kind, content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return getattr(read_tables(**{kind: path}), kind)

    return read_one


@pytest.mark.parametrize("form", SAVED)
def test_ephemerides_however_saved(read, form):
    assert read("transits", SAVED[form]) == PLANETS


def test_the_koi_table_as_downloaded(read):
    planets = (Ephemeris(8.5, 2455003.25, 2.07), Ephemeris(20.5, 2455004.5, 3.5))
    with pytest.warns(UserWarning, match="no usable ephemeris in 1 row"):
        assert read("transits", KOI) == {7: planets}


def test_a_pandas_index_counts_as_a_column():
    frame = pd.read_csv(io.StringIO(PLAIN))
    for drop in (True, False):
        assert read_tables(frame.set_index("target", drop=drop)).transits == PLANETS


def test_an_aperture_column_that_is_left_out_brings_a_warning(read):
    with pytest.warns(UserWarning) as caught:
        read("apertures", "target,time,crowding,flux_fraction,flfrac\n7,808,0.9,,0.8\n")
    empty, unknown = (str(warning.message) for warning in caught)
    assert "'flux_fraction' is empty" in empty and "not used: flfrac" in unknown


@pytest.mark.parametrize(
    ("label", "value"),
    [
        ("time", 2457100.5),
        ("BJD_TDB", 2457100.5),
        ("MJD", 57100),
        ("time_mjd", 57100),
        ("Time (BKJD)", 2267.5),
        ("btjd", 100.5),
        ("TIME [BJD - 2450000]", 7100.5),
        ("BJD-2400000.5", 57100),
        ('"time (BJD - 2,457,000, days)"', 100.5),
    ],
)
def test_a_stated_time_scale_becomes_a_julian_date(read, label, value):
    series = read("ancillary", f"{label},T\n{value},1\n{value + 1},2\n")
    assert series.time.tolist() == [2457100.5, 2457101.5]


def test_calendar_dates(read):
    series = read("ancillary", "time,T\n2015-03-19T00:00:00,1\n2015-03-19 13:00+01:00,2\n")
    assert series.time.tolist() == [2457100.5, 2457101.0]


def test_units_are_converted(read):
    found = read("transits", "tic,period_hours,epoch_btjd,duration (days)\n1,36,1400,0.125\n")
    assert found == {1: (Ephemeris(1.5, 2458400, 3),)}


@pytest.mark.parametrize(
    ("kind", "content", "message"),
    [
        ("transits", "", "empty"),
        ("transits", HEADER, "no rows"),
        ("transits", lzma.compress(PLAIN.encode())[:-20], "truncated"),
        ("transits", b"PK\x03\x04", "save it as CSV"),
        ("transits", "target,period,epoch\n1,2,3\n", "no column named duration"),
        ("transits", HEADER + "\nKOI-889,9,134,2\n", "line 3: target is 'KOI-889'"),
        ("transits", HEADER + "1.14E+07,9,134,2\n", "not a catalogue number"),
        ("transits", HEADER + "1,9,55001.5,2\n", "line 2: epoch is '55001.5'.*name its scale"),
        ("transits", HEADER + "1,9,134,0.11\n", "duration_days or duration_hours"),
        ("transits", HEADER + "1,1,134,30\n", "no shorter than the period"),
        ("transits", HEADER + "1,,134,2\n", "period is '', but must be above 0"),
        ("transits", HEADER + "1,9,nan,2\n", "mid-transit"),
        ("transits", HEADER + "1,1_0,134,2\n", "not a number"),
        ("transits", HEADER + "1,8,875,134,2\n", "line 2 has 5 cells"),
        ("transits", HEADER + '1,9,"1,134",2\n', "decimals or thousands"),
        ("transits", "id;period;epoch;duration\n1;9,5;1.134;2\n", "decimals or thousands"),
        ("transits", "id,period (yr),epoch,duration\n1,9,134,2\n", "unit that is not known"),
        ("transits", "id,period,period,epoch,duration\n1,9,8,134,2\n", "remove or rename one"),
        ("ancillary", "bjd,T\n808,1\n809,2\n", "not on that scale"),
        ("ancillary", "bkjd,T\n2455641,1\n2455642,2\n", "not on that scale"),
        ("ancillary", "time (s),T\n1,1\n2,2\n", "unit that is not known"),
        ("ancillary", "time,T\n808,1\n2455642,2\n", "use one scale"),
        ("ancillary", "time,T\n01/02/2011,1\n", "not a number"),
        ("ancillary", "time,T\n808,1\n#DIV/0!,2\n", "line 3"),
        ("ancillary", "time,T\n808,1\n809,2\n808,3\n", "line 4.*earlier row"),
        ("ancillary", 'time,T,note\n1,1,"a\n2,2,b\n3,3,c\n', "line 2: a quotation mark"),
        ("ancillary", "time\n808\n809\n", "holds no series"),
        ("apertures", "target,time,crowding\n1,808,95\n", "not a percentage"),
        ("apertures", "target,time,crowdnig\n1,808,0.9\n", "crowding or flux_fraction"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, kind, content, message):
    with pytest.raises(InputError, match=f"table.csv: .*{message}"):
        read(kind, content)


def test_an_ancillary_table_is_sorted_and_keeps_only_its_series(read, recwarn):
    series = read(
        "ancillary",
        "Temperature against time\n,time,cadenceno,Temp (K),focus,note\n"
        "0,809,2,,5,ok\n1,808,1,-12.5,4,ok\n2,,3,1,1,lost\n3,809,2,,5,again\n",
    )
    assert (series.names, series.time.tolist()) == (("focus", "temp (k)"), [808, 809])
    assert_array_equal(series.values, [[4, 5], [-12.5, np.nan]])
    text, timeless = (str(warning.message) for warning in recwarn)
    assert "'note' holds no numbers" in text and "no time in 1 row" in timeless


@pytest.mark.parametrize("form", ["fits", "ascii.ecsv", "memory"])
def test_astropy_tables(tmp_path, form):
    table = Table({"MJD": [55001.0, 55000], "count": MaskedColumn([1, 2], mask=[True, False])})
    if form != "memory":
        table.write(tmp_path / "renamed.dat", format=form)
    series = read_tables(
        ancillary=table if form == "memory" else tmp_path / "renamed.dat"
    ).ancillary
    assert series.time.tolist() == [2455000.5, 2455001.5]
    assert_array_equal(series.values, [[2, np.nan]])


def test_a_tessvectors_table_as_downloaded(more_data):
    series = read_tables(ancillary=more_data / "tables" / "TessVectors_S001_C4_FFI.xz").ancillary
    assert "quat1_med" in series.names and not {"midtime", "quat_start"} & set(series.names)
    at = np.searchsorted(series.time, 1325.4485)
    assert_allclose(series.values[series.names.index("quat1_med"), at], -1.416973729799945e-06)


def test_a_fits_header_gives_the_zero_of_time(tmp_path):
    meta = {"BJDREFI": 2457000, "BJDREFF": 0.5}
    Table({"TIME": [1.0, 2], "T": [3, 4]}, meta=meta).write(tmp_path / "a.fits")
    assert read_tables(ancillary=tmp_path / "a.fits").ancillary.time[0] == 2457001.5


def test_quantities_and_times_in_memory():
    columns = {"period": [36] * units.h, "duration": [90] * units.min}
    table = QTable({"target": ["KIC 1"], "epoch": Time([55000], format="mjd"), **columns})
    (planet,) = read_tables(table).transits[1]
    assert_allclose([planet.period, planet.epoch, planet.duration], [1.5, 2455000.5, 1.5], 1e-12)


def test_other_instruments_may_count_days_from_any_zero():
    columns = {"time": [55000, 55001], "T": [1, 2]}
    assert read_tables(ancillary=columns, any_scale=True).ancillary.time[0] == 55000
    with pytest.raises(InputError, match="the ancillary table: row 1: time is"):
        read_tables(ancillary=columns)


def test_aperture_series_by_star(read):
    found = read(
        "apertures", "Target,Time,CROWDSAP,Flux Fraction\n2,9,0.8,\n1,8,1,0.5\n2,8,0.9,\n3,8,,\n"
    )
    assert {star: series.names for star, series in found.items()} == {
        1: ("crowding", "flux_fraction"),
        2: ("crowding",),
    }
    assert (found[2].time.tolist(), found[2].values.tolist()) == ([8, 9], [[0.9, 0.8]])


@pytest.mark.parametrize("kind", ["transits", "ancillary", "apertures"])
def test_digests_follow_the_content(kind):
    def digest(table):
        return tables_digests(read_tables(**{kind: table}))[kind]

    columns = {"target": [1, 2], "time": [8, 9], "period": [3, 4], "epoch": [5, 6]}
    columns |= {"duration": [2, 2], "crowding": [0.5, 1]}
    assert digest(columns) == digest(pd.DataFrame(columns).iloc[::-1, ::-1])
    assert digest(columns) != digest(columns | {"period": [3, 5], "crowding": [0.6, 1]})
    assert digest(columns) != tables_digests(Tables())[kind]


def test_a_missing_or_huge_table_is_named(tmp_path):
    with pytest.raises(InputError, match=r"a\.csv: the file does not exist"):
        read_tables(tmp_path / "a.csv")
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(101_000_000)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_tables(tmp_path / "a.csv")


def test_the_manuals_examples(read):
    manual = (Path(__file__).parents[3] / "docs" / "tables.md").read_text(encoding="utf-8")
    transits, ancillary, apertures = re.findall(r"(?s)```csv\n(.*?)```", manual)
    assert list(read("transits", transits)) == list(read("apertures", apertures)) == [757450]
    assert read("ancillary", ancillary).names == ("temperature",)
