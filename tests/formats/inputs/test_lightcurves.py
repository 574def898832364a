"""Light curves on their unit's grid."""

import io
import subprocess
import sys

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from pdc_dask.datamodels.missions import KEPLER_LONG_CADENCE_DAYS, MISSIONS
from pdc_dask.formats.inputs.grouping import grid_of, group
from pdc_dask.formats.inputs.lightcurves import read_archive_flux, read_stars
from pdc_dask.formats.inputs.listing import expand
from pdc_dask.formats.inputs.scan import scan
from tests.formats.archive_files import as_bytes, flux_at, light_curve, read_files, scan_files

CADENCE = np.arange(100, 140)
TIME = 108.9 + CADENCE * KEPLER_LONG_CADENCE_DAYS
NANS = np.full(40, np.nan)


def arrays(stars):
    return {name: values for name, values in vars(stars).items() if values is not None}


def assert_same_stars(stars, expected):
    assert arrays(stars).keys() == arrays(expected).keys()
    for name, values in arrays(stars).items():
        assert_allclose(values, getattr(expected, name), rtol=1e-12)


def read_real(pattern):
    (unit,) = group(scan(expand([pattern]).files).records).units
    return grid_of(unit), read_stars(unit.files[:1], grid_of(unit))


def test_stars_of_different_lengths_share_one_grid(tmp_path):
    ranges = [CADENCE, np.arange(90, 120), np.r_[110:115, 130:150]]
    grid, stars = read_files(tmp_path, *(light_curve(n + 1, c) for n, c in enumerate(ranges)))
    assert (grid.first, grid.length) == (90, 60)
    for star, cadence in enumerate(ranges):
        present = np.isin(grid.cadence, cadence)
        expected = np.where(present, flux_at(grid.cadence, star + 1), np.nan)
        assert_array_equal(stars.flux[star], expected)
        assert_array_equal(np.isfinite(stars.time[star]), present)


def test_every_array_has_native_byte_order(tmp_path):
    _, stars = read_files(tmp_path, light_curve())
    assert all(values.dtype.isnative for values in arrays(stars).values())


def test_nothing_of_nasas_correction_is_read_and_other_bits_are_kept(tmp_path):
    quality = np.resize([1024 | 2048 | 128, 1 << 30 | 1024, -(2**31), 0], 40)
    _, stars = read_files(tmp_path / "a", light_curve(SAP_QUALITY=quality))
    _, blind = read_files(
        tmp_path / "b", light_curve(SAP_QUALITY=quality & ~3072, PDCSAP_FLUX=None)
    )
    assert stars.quality[0, :4].tolist() == [128, 1 << 30, -(2**31), 0]
    assert_same_stars(stars, blind)


def test_gaps_without_a_flag_become_nan(tmp_path):
    time, flux = TIME.copy(), flux_at(CADENCE)
    time[[0, 5]], time[-1], flux[7] = np.nan, 0, -np.inf
    data = light_curve(TIME=time, SAP_FLUX=flux, PDCSAP_FLUX=CADENCE % 2)
    grid, stars = read_files(tmp_path, data)
    assert np.flatnonzero(np.isnan(stars.time)).tolist() == [0, 5, 39]
    assert np.flatnonzero(np.isnan(stars.flux)).tolist() == [7]
    archive = read_archive_flux(scan_files(tmp_path, {}).records, grid)
    assert_array_equal(archive[0], np.resize([np.nan, 1], 40))


def test_missing_values_are_nan(tmp_path):
    cards = {"RA_OBJ": None, "DEC_OBJ": "", "KEPMAG": -999.0}
    table = {"CROWDSAP": fits.card.UNDEFINED, "FLFRCSAP": None}
    bare = light_curve(2, cards=cards, table=table, SAP_FLUX_ERR=None, POS_CORR2=None)
    _, stars = read_files(tmp_path, light_curve(1), bare)
    catalogue = np.array(
        [stars.ra, stars.dec, stars.magnitude, stars.crowding, stars.flux_fraction]
    )
    assert catalogue[:, 0].tolist() == [291.5, 36.5, 12.25, 0.9, 0.8]
    for values in (catalogue.T, stars.flux_err, stars.motion):
        assert np.isfinite(values[0]).all()
        assert np.isnan(values[1]).all()
    assert not stars.motion_is_centroid.any()


@pytest.mark.parametrize("shifts", [None, NANS, np.zeros(40), np.r_[0.1, NANS[1:]]])
def test_centroids_stand_in_for_pos_corr(tmp_path, shifts):
    drift = (CADENCE - 119.5) / 1024
    data = light_curve(
        POS_CORR1=shifts, POS_CORR2=shifts, MOM_CENTR1=500 + drift, MOM_CENTR2=20 - drift
    )
    _, stars = read_files(tmp_path, data)
    assert stars.motion_is_centroid[0]
    assert_allclose(stars.motion[0], [drift, -drift])


def _rewritten(kind):
    """The plain light curve, laid out differently."""
    primary, table, aperture = fits.open(io.BytesIO(light_curve()))
    if kind == "table last":
        return as_bytes(primary, aperture, table)
    if kind == "lower case":
        for name in table.columns.names:
            table.columns.change_name(name, name.lower())
        return as_bytes(primary, table)
    forms = {
        name: "I12" if name in ("CADENCENO", "SAP_QUALITY") else "D25.17"
        for name in table.data.names
    }
    text = fits.TableHDU.from_columns(
        [fits.Column(n, f, array=table.data[n]) for n, f in forms.items()]
    )
    text.header.update({key: table.header[key] for key in ("CROWDSAP", "FLFRCSAP")})
    return as_bytes(primary, text)


LAYOUTS = {
    "shuffled": lambda: light_curve(cadence=np.random.default_rng(0).permutation(CADENCE)),
    "repeated rows": lambda: light_curve(cadence=np.r_[CADENCE, 110:120]),
    "padding row": lambda: light_curve(
        cadence=np.r_[0, CADENCE],
        TIME=np.r_[np.nan, TIME],
        SAP_FLUX=np.r_[np.nan, flux_at(CADENCE)],
    ),
    "unsigned flags": lambda: light_curve(
        SAP_QUALITY=fits.Column("SAP_QUALITY", "J", bzero=2**31, array=np.zeros(40, np.uint32))
    ),
    "scaled flux": lambda: light_curve(
        SAP_FLUX=fits.Column("SAP_FLUX", "E", bscale=2, bzero=1000, array=flux_at(CADENCE))
    ),
    "ragged extra column": lambda: light_curve(
        EXTRA=fits.Column("EXTRA", "PE()", array=[np.ones(n % 3) for n in range(40)])
    ),
    "float cadence": lambda: light_curve(CADENCENO=fits.Column("CADENCENO", "D", array=CADENCE)),
    "other time zero": lambda: light_curve(
        TIME=TIME + 832.5, table={"BJDREFI": 2454000, "BJDREFF": 0.5}
    ),
    "text table": lambda: _rewritten("text"),
    "table last": lambda: _rewritten("table last"),
    "lower case": lambda: _rewritten("lower case"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_another_layout_gives_the_same_stars(tmp_path, layout):
    grid, expected = read_files(tmp_path / "plain", light_curve())
    other_grid, stars = read_files(tmp_path / "other", LAYOUTS[layout]())
    assert other_grid == grid
    assert_same_stars(stars, expected)


def test_standard_files_need_no_astropy(tmp_path):
    (tmp_path / "a.fits").write_bytes(light_curve())
    program = (
        "import sys; from pdc_dask.formats.inputs import grouping as g, sources;"
        "assert 'numpy' not in sys.modules;"
        "from pdc_dask.formats.inputs import lightcurves, scan;"
        "(unit,) = g.group(scan.scan(sys.argv[1:]).records).units;"
        "lightcurves.read_stars(unit.files, g.grid_of(unit)); assert 'astropy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "a.fits"], check=True)


def test_real_stars_are_what_astropy_reads(real_data):
    for unit in group(scan(expand([real_data]).files).records).units:
        if unit.key.name == "kepler-q01-ch32" or unit.files[-1].data_release == 16:  # on UTC
            continue
        grid, mission, file = grid_of(unit), MISSIONS[unit.key.mission], unit.files[-1]
        stars = read_stars([file], grid)
        with fits.open(file.source.path) as hdus:
            table, places = hdus[1].data, hdus[1].data["CADENCENO"] - grid.first
            for ours, name in [
                (stars.time, "TIME"),
                (stars.time_correction, "TIMECORR"),
                (stars.flux, "SAP_FLUX"),
                (stars.flux_err, "SAP_FLUX_ERR"),
                (read_archive_flux([file], grid), "PDCSAP_FLUX"),
            ]:
                assert_array_equal(ours[0, places], table[name])
            quality = table[mission.quality_column] & ~mission.pdc_bits
            assert_array_equal(stars.quality[0, places], quality)
            shifts = np.where(np.isfinite(table["SAP_FLUX"]), table["POS_CORR2"], np.nan)
            assert_array_equal(stars.motion[0, 1, places], shifts)
            assert stars.ra[0] == hdus[0].header["RA_OBJ"]
            assert stars.crowding[0] == hdus[1].header["CROWDSAP"]
        assert np.nanmax(np.abs(stars.motion)) < 3  # the files hold values near 1,000


def test_the_2010_format_continues_the_same_star_in_todays_format(real_data):
    grid_0, before = read_real(real_data / "kepler/q00_ch32/kplr000757076*")
    grid_1, old = read_real(real_data / "odd/kplr000757076*")
    assert np.nanmedian(old.flux) == pytest.approx(np.nanmedian(before.flux), rel=0.02)
    assert np.nanmedian(old.flux_err) == pytest.approx(np.nanmedian(before.flux_err), rel=0.2)
    assert old.ra == pytest.approx(before.ra)
    assert old.motion_is_centroid[0]
    for name in ("time", "time_correction"):
        line = np.polyfit(grid_0.cadence[-10:], getattr(before, name)[0, -10:], 1)
        assert abs(getattr(old, name)[0, 0] - np.polyval(line, grid_1.first)) * 86400 < 1
