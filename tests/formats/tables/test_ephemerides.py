"""Catalogues are read as published, and what could mask the wrong times is refused."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import QTable, Table
from astropy.time import Time, TimeDelta
from astropy.timeseries import BoxLeastSquares
from numpy.testing import assert_allclose

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import GENERIC, K2, KEPLER, TESS
from pdc_dask.formats.tables.checks import Observed, check_tables
from pdc_dask.formats.tables.read import read_tables, tables_digests
from pdc_dask.settings import Settings

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

OWN = "target,period,epoch,duration\n"
KOI = "kepid,koi_period,koi_time0bk,koi_duration\n"
GOOD = "8.884923,169.9915,2.07\n"
QUARTER_9 = (808.5, 905.9)


@pytest.fixture(params=["file", "pandas"])
def read(request, tmp_path):
    def read_one(text):
        path = tmp_path / "table.csv"
        path.write_text(text)
        return read_tables(path if request.param == "file" else pd.read_csv(io.StringIO(text)))

    return read_one


def check(tables, mission, targets, days=QUARTER_9):
    check_tables(tables, Settings(), [Observed(mission, targets, days)], False)


def numbers(tables, target):
    (planet,) = tables.transits[target]
    return pytest.approx((planet.period, planet.epoch, planet.duration), rel=1e-12)


@pytest.mark.parametrize(
    ("header", "epoch", "catalogue"),
    [
        ("kepid,tce_plnt_num,tce_period,tce_time0bk,tce_duration", 3493.25, "KIC"),
        ("ticid,tce_plnt_num,tce_period,tce_time0bt,tce_duration", 1326.25, "TIC"),
        ("tic_id,sy_pnum,pl_orbper,pl_tranmid,pl_trandur", 2458326.25, "TIC"),
        ("epic_hostname,sy_pnum,pl_orbper,pl_tranmid,pl_trandur", 2458326.25, "EPIC"),
        ("TIC ID,CTOI,Period (days),Transit Epoch (BJD),Duration (hrs)", 2458326.25, "TIC"),
        ("target,power,period,transit_time,duration", 2458326.25, None),
    ],
)
def test_catalogues_columns(read, header, epoch, catalogue):
    tables = read(f"{header}\n7,1,4.411953,{epoch},3.811\n")
    assert numbers(tables, 7) == (4.411953, 2458326.25, 3.811)
    assert tables.transits[7][0].catalogue == catalogue


def test_a_list_of_sectors_is_no_decimal_comma(read):
    header = "TIC ID,TOI,Epoch (BJD),Period (days),Duration (hours),Sectors"
    tables = read(f'{header}\n7,102.01,2460011.43897,4.4119378,3.728,"1,27"\n')
    assert numbers(tables, 7) == (4.4119378, 2460011.43897, 3.728)


def test_the_planet_table_as_astroquery_gives_it():
    table = QTable({"tic_id": ["TIC 7"], "pl_orbper": [4.411953] * units.day})
    table["pl_tranmid"], table["pl_trandur"] = [2455855.39195] * units.day, [3.811] * units.h
    table["sky_coord"] = SkyCoord([87.1], [-64.0], unit="deg")
    assert numbers(read_tables(table), 7) == (4.411953, 2455855.39195, 3.811)


def test_the_sample_tables(more_data):
    planets, exofop, bls = (
        read_tables(more_data / "tables" / f"{name}.csv")
        for name in ("planet-table", "exofop-toi", "bls-names")
    )
    assert numbers(planets, 149603524) == (4.411953, 2455855.39195, 3.811)
    assert numbers(bls, 757450) == (8.884923, 169.9915, 2.07)
    assert numbers(exofop, 231663901) == (1.430369, 2458326.009117, 1.6166)
    assert numbers(exofop, 149603524) == (1e6, 2458326.078, 3.7)
    check(exofop, TESS, [231663901], (1325, 1353))
    with pytest.warns(UserWarning, match="TIC 149603524, line 3: no period"):
        check(exofop, TESS, [149603524], (1325, 1353))
    for name, cause in (("rounded-epoch", "seems rounded"), ("durations-in-days", "days or hours")):
        with pytest.raises(InputError, match=f"{name}.csv: line 2: .*{cause}"):
            read_tables(more_data / "tables" / f"{name}.csv")


def test_the_whole_koi_table(more_data):
    path = more_data / "tables" / "koi_cumulative_exoarchive_20240816.csv.gz"
    with pytest.warns(UserWarning, match="no usable ephemeris in 1 row"):
        tables = read_tables(path)
    assert sum(map(len, tables.transits.values())) == 9563
    assert numbers(tables, 11446443) == (2.470613377, 2454955.763305, 1.74319)
    check(tables, KEPLER, [757450, 11446443])


def test_what_astropys_bls_returns():
    time = np.arange(0, 20, 0.01)
    flux = 1 - 0.01 * (np.abs((time + 1) % 3 - 2) < 0.06)
    found = BoxLeastSquares(time, flux).power([3.0], 0.12)
    with pytest.warns(UserWarning, match="taken as days"):
        tables = read_tables(
            {"target": [7], **{key: found[key] for key in found if key != "objective"}}
        )
    (planet,) = tables.transits[7]
    assert_allclose([planet.period, planet.epoch, planet.duration], [3, 1, 2.88], atol=0.02)


@pytest.mark.parametrize("duration", [[0.125 * units.day], TimeDelta([10800], format="sec")])
def test_lists_of_quantities_and_times(duration):
    table = {"target": [7], "period_at_max_power": [36 * units.h], "duration": duration}
    table["transit_time_at_max_power"] = [Time(2458400, format="jd", scale="tdb")]
    assert numbers(read_tables(table), 7) == (1.5, 2458400, 3)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("7,8.884923,2.46E+06,2.07\n", "seems rounded"),
        ("7,8.884923,2460000.000,2.07\n", "seems rounded"),
        ("7,8.884923,2.455003e+06,2.07\n", "seems rounded"),
        ("7,8.884923,2455003,2.07\n", "seems rounded"),
        ("7,8.884923,2009-06-20,2.07\n", "seems rounded"),
        (f"8,{GOOD}7,8.884923,169.9915,0.086\n", "(line 3|row 2): .*days or hours"),
        ("7,30,140,0.6\n", "days or hours"),
        ("7,8.884923,169.9915,124\n", "minutes or hours"),
    ],
)
def test_what_is_ambiguous_is_refused(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(OWN + rows)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (OWN + "7,8.884923,2.4550029915E+06,2.07\n", (8.884923, 2455002.9915, 2.07)),
        (OWN + "7,0.3,170,0.4\n", (0.3, 170, 0.4)),
        ("target,period,epoch_btjd,duration_hours\n7,30,3000,0.6\n", (30, 2460000, 0.6)),
        ("target,period,epoch,duration_days\n7,30,140,0.6\n", (30, 140, 14.4)),
    ],
)
def test_what_only_looks_so_is_read(read, text, expected):
    assert numbers(read(text), 7) == expected


@pytest.mark.parametrize(("name", "value"), [("epoch", 2455003.3), ("target", 231663901)])
def test_single_precision_is_refused_where_it_matters(name, value):
    table = {"target": [7], "period": [8.8849], "epoch": [169.9915], "duration": [2.07]}
    table = {key: np.float32(values) for key, values in table.items()}
    assert list(read_tables(table).transits) == [7]
    with pytest.raises(InputError, match=f"row 1: {name} .*rounded"):
        read_tables(table | {name: np.float32([value])})
    with pytest.raises(InputError, match="single precision"):
        read_tables(ancillary={"time": np.float32([2455641.3, 2455642.3]), "T": [1, 2]})


@pytest.mark.parametrize(("value", "unit"), [(0.159, None), (3.811, "d")])
def test_the_planet_tables_duration_in_another_unit_than_it_seems(value, unit):
    table = Table({"tic_id": [7], "pl_orbper": [4.411953], "pl_tranmid": [2455855.39195]})
    table["pl_trandur"] = Table.Column([value], unit=unit)
    with pytest.raises(InputError, match=r"pl_trandur .*duration_days"):
        read_tables(table)


@pytest.mark.parametrize("odd", ["9,x,2", "9,2.46E+06,2", "1,170.123,30", "inf,170.123,2", "9,,2"])
def test_an_odd_row_of_a_catalogue_concerns_only_its_star(read, odd):
    with pytest.warns(UserWarning, match="no usable ephemeris in 2 rows"):
        tables = read(f"{KOI}7,{GOOD}8,{odd}\n,{GOOD}")
    assert list(tables.transits) == [7]
    check(tables, KEPLER, [7])
    with pytest.warns(UserWarning, match="KIC 8, (line 3|row 2): koi_"):
        check(tables, KEPLER, [7, 8])


def test_an_odd_duration_in_a_long_table_is_refused_only_for_its_star(read):
    tables = read(OWN + "".join(f"{star},{GOOD}" for star in range(20)) + "20,9,170.123,0.3\n")
    check(tables, KEPLER, [7])
    with pytest.raises(InputError, match=r"(line 22|row 21): .*days or hours"):
        check(tables, KEPLER, [7, 20])


@pytest.mark.parametrize(
    "start", [OWN + "TIC 7,", OWN + "ktwo7,", OWN.replace("target", "tic") + "7,"]
)
def test_another_missions_star_is_not_ours(read, start):
    tables = read(start + GOOD)
    with pytest.raises(InputError, match=r"is about (TIC|EPIC) 7, which is not KIC 7"):
        check(tables, KEPLER, [7])
    with pytest.warns(UserWarning, match=r"none of these stars.*(TIC|EPIC) numbers"):
        check(tables, KEPLER, [8])
    check(tables, GENERIC, [7])
    assert tables_digests(tables) != tables_digests(read(f"{OWN}KIC 7,{GOOD}"))


def test_aperture_series_of_another_missions_star():
    table = {"target": ["TIC 7", "7"], "time": [808, 906], "crowding": [0.9, 0.8]}
    tables = read_tables(apertures=table)
    assert tables.apertures[7].values.tolist() == [[0.9, 0.8]]
    with pytest.raises(InputError, match="row 1 is about TIC 7"):
        check(tables, KEPLER, [7])
    with pytest.raises(InputError, match=r"row 2: .*use one catalogue"):
        read_tables(apertures=table | {"target": ["TIC 7", "KIC 7"]})


def test_one_table_may_serve_several_missions(read):
    both = read(f"{OWN}TIC 7,{GOOD}KIC 7,{GOOD}")
    assert [planet.catalogue for planet in both.transits[7]] == ["KIC", "TIC"]
    check(both, KEPLER, [7])
    columns = read(f"tic_id,epic_hostname,period,epoch,duration\nTIC 7,EPIC 8,{GOOD},EPIC 9,{GOOD}")
    check(columns, TESS, [7])
    check(columns, K2, [7, 8, 9])
    check(read(OWN.replace("target", "keplerid") + f"201000001,{GOOD}"), K2, [201000001])


def test_a_late_epoch_with_no_scale_needs_light_curves_as_late(read):
    tables = read(OWN + "7,8.884923,4965.7123,2.07\n")
    check(tables, TESS, [7], (4950, 4977))
    for mission, days in ((KEPLER, QUARTER_9), (TESS, (1325, 1353))):
        with pytest.raises(InputError, match=r"4965\.7123 .*name its scale"):
            check(tables, mission, [7], days)


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        (OWN + "7,8.88,169.9915,2.07\n", 10.0),  # 83 orbits of 0.005 d
        (
            "kepid,koi_period,koi_period_err1,koi_time0bk,koi_duration\n7,8.884923,0.001,169.9915,2.07\n",
            2.0,
        ),
    ],
)
def test_an_ephemeris_that_drifts_out_of_its_mask_brings_a_warning(read, text, hours):
    tables = read(text)
    with warnings.catch_warnings(action="error"):
        check(tables, KEPLER, [7], (170, 200))
    with pytest.warns(UserWarning, match=f"only to within {hours} h"):
        check(tables, KEPLER, [7])
