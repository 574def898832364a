import gzip
import json
import shutil
from dataclasses import asdict

import lightkurve as lk
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.timeseries import TimeSeries
from numpy.testing import assert_allclose, assert_array_equal

from pdc_dask.datamodels.errors import OutputError
from pdc_dask.datamodels.flags import NOTE_MEANINGS, Note
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.formats.exports.curves import export_block
from pdc_dask.formats.inputs.scan import scan
from pdc_dask.settings import Settings
from tests.formats.stores import GAP_AT, OUTLIER_AT, STEP_AT, make_up, simulated_files

pytestmark = pytest.mark.filterwarnings(
    "ignore::astropy.units.UnitsWarning", "ignore:Ignoring .* rows with NaN times"
)

REAL = [
    "kepler/q09_ch32/kplr000757450*",
    "tess/*/*31508244*",
    "short_cadence/*2013131215648_slc*",
    "odd/kplr000757076*",
    "odd/kplr010395543*",
    "odd/kplr011442793*",
    "odd/ktwo200164267*",
    "odd/ktwo210408563*",
]


def check_export(path, made, star=0):
    """Valid FITS, in which lightkurve and astropy find our flux at the right times."""
    mission, flux = MISSIONS[made.unit.key.mission], made.corrected.flux[star]
    with fits.open(path) as hdus:
        hdus.verify("exception")
        assert {(hdu.verify_checksum(), hdu.verify_datasum()) for hdu in hdus} == {(1, 1)}
        assert hdus[0].header["NEXTEND"] == len(hdus) - 1
    curve = lk.read(str(path), quality_bitmask="none")
    places = np.asarray(curve["cadenceno"]) - made.grid.first
    assert isinstance(curve, lk.TessLightCurve if mission.name == "TESS" else lk.KeplerLightCurve)
    assert (curve.flux.unit, curve.meta["MISSION"]) == ("electron / s", mission.name)
    assert curve.meta[mission.period_keyword] == made.unit.key.period
    assert_array_equal(curve.flux.value.filled(np.nan), flux[places])
    assert_allclose(curve.time.value, made.corrected.time[star, places], rtol=0, atol=1e-8)
    series = TimeSeries.read(path, format="tess.fits" if mission.name == "TESS" else "kepler.fits")
    assert_array_equal(series["pdcsap_flux"].value, flux[places])


@pytest.mark.parametrize("mission", ["kepler", "k2", "tess"])
def test_simulated_exports_open_everywhere(tmp_path, mission):
    files = simulated_files(tmp_path / "in", mission=mission, period=4, days=4)
    made = make_up(tmp_path / "run", files).write()
    exports = made.export(tmp_path / "out")
    assert [path.name for path in exports] == [path.name for path in files]
    check_export(exports[2], made, star=2)
    assert not scan([str(exports[0])]).records, "an export must not pass for raw input"


@pytest.mark.filterwarnings("ignore:The following header keyword is invalid")
@pytest.mark.parametrize("pattern", REAL)
def test_real_exports_change_only_what_a_correction_may(tmp_path, real_data, pattern):
    (file,) = real_data.glob(pattern)
    made = make_up(tmp_path / "run", [file]).write()
    (path,) = made.export(tmp_path / "out")
    check_export(path, made)
    mission = MISSIONS[made.unit.key.mission]
    with fits.open(file) as before, fits.open(path) as after:
        old, new = before[1].data, after[1].data
        if "ap_raw_flux" in old.names:
            assert len(new.names) == 20
            assert_array_equal(new["SAP_FLUX"], made.corrected.raw_flux[0])
            assert after[0].header["RA_OBJ"] == before[0].header["RA"]
            return
        rewritten = {"PDCSAP_FLUX", "PDCSAP_FLUX_ERR", mission.quality_column}
        if before[0].header["FILEVER"] == "3.0":
            rewritten |= {"TIME", "TIMECORR"}
        for name in set(old.names) - rewritten:
            assert old[name].tobytes() == new[name].tobytes(), name
        assert_array_equal(after["APERTURE"].data, before["APERTURE"].data)
        changed = old[mission.quality_column] ^ new[mission.quality_column]
        assert not (changed & ~mission.pdc_bits).any()
        ours = np.flatnonzero(new[mission.quality_column] & mission.pdc_bits)
        assert ours.tolist() == [STEP_AT - 1, OUTLIER_AT]
        assert new[mission.quality_column][STEP_AT - 1] & mission.pdc_bits == mission.step_bit
        theirs = before[1].header
        stale = [k for k in theirs if k.startswith(("PDC", "CDPP", "PR_", "FITTYPE", "NSPSD"))]
        survivors = {card.image for card in after[1].header.cards}
        assert stale and not survivors & {theirs.cards[key].image for key in stale}
        assert not after[1].header["CDPP*"] and "FITTYPE2" not in after[1].header
        assert after[1].header["CROWDSAP"] == theirs["CROWDSAP"]


def test_headers_and_extension_tell_the_whole_story(tmp_path):
    notes = [Note.NO_CROWDING | Note.NO_POSITION, Note.NOISE_CHECK_FAILED, Note.CONSTANT_FLUX]
    files = simulated_files(tmp_path / "in")
    made = make_up(tmp_path / "run", files, optional=True, notes=notes, goodness=[0.5, 1, np.nan])
    model = "/a long folder name/" * 9
    paths = made.write({"guide": model}).export(tmp_path / "out")
    headers = [fits.getheader(path, 1) for path in paths]
    assert [h["PDCSTAT"] for h in headers] == ["corrected", "not cotrended", "not corrected"]
    assert [h["PDCMETHD"] for h in headers] == ["map", "none", "none"]
    assert [h["PDC_TOT"] for h in headers] == [0.5, 1, None]
    assert headers[0]["PDCNOT1"] == NOTE_MEANINGS[Note.NO_POSITION]
    assert headers[0]["PDCNOT2"] == NOTE_MEANINGS[Note.NO_CROWDING]
    assert headers[0]["PDCCROWD"] == made.solution.summary.crowding[0]
    with fits.open(paths[1]) as hdus:
        assert hdus[0].header["PDCGUIDE"] == model
        assert json.loads(hdus["PDC"].header["PDCSETS"]) == asdict(Settings())
        extra = hdus["PDC"].data
        assert_array_equal(extra["CADENCENO"], hdus[1].data["CADENCENO"])
        assert_array_equal(extra["PDC_FLAGS"], made.corrected.flags[1])
        assert_array_equal(extra["PDC_TREND_ERR"], made.corrected.trend_err[1])
        assert_array_equal(extra["PDC_FLUX_NOHARM"], made.corrected.flux_without_harmonics[1])
        gap, outlier = hdus[1].data[GAP_AT], hdus[1].data[OUTLIER_AT]
        assert np.isnan([gap["PDCSAP_FLUX"], gap["PDCSAP_FLUX_ERR"]]).all()
        assert outlier["PDCSAP_FLUX"] == made.corrected.flux[1, OUTLIER_AT]


def without_pdc_columns(hdus):
    kept = [column for column in hdus[1].columns if not column.name.startswith("PDCSAP")]
    hdus[1] = fits.BinTableHDU.from_columns(kept, hdus[1].header)


def with_odd_columns(hdus):
    rows = len(hdus[1].data)
    odd = [
        fits.Column("FLUX", "E", array=np.ones(rows)),
        fits.Column("BITS", "3X", array=np.ones((rows, 3), bool)),
        fits.Column("COUNT", "I", bzero=32768, array=np.full(rows, 40000, np.uint16)),
        fits.Column("RAGGED", "PJ()", array=[np.arange(row % 3 + 1) for row in range(rows)]),
    ]
    hdus[1] = fits.BinTableHDU.from_columns([*hdus[1].columns, *odd], hdus[1].header)


def with_another_time_zero(hdus):
    hdus[1].header["BJDREFI"] -= 100
    hdus[1].data["TIME"] += 100


def with_table_last(hdus):
    hdus.append(hdus.pop(1))


def with_rows_reversed_and_missing(hdus):
    hdus[1].data = hdus[1].data[np.r_[10:100, 105:300][::-1]]


@pytest.mark.parametrize(
    "change",
    [
        without_pdc_columns,
        with_odd_columns,
        with_another_time_zero,
        with_table_last,
        with_rows_reversed_and_missing,
    ],
)
def test_odd_layouts_come_out_readable(tmp_path, change):
    first, second = simulated_files(tmp_path / "in", stars=2)
    odd = tmp_path / first.name
    with fits.open(first) as hdus:
        change(hdus)
        hdus.writeto(odd)
    made = make_up(tmp_path / "run", [odd, second]).write()
    path = made.export(tmp_path / "out")[0]
    before, after = fits.getdata(odd, "LIGHTCURVE"), fits.getdata(path, 1)
    for name in set(before.names) - {
        "TIME",
        "FLUX",
        "PDCSAP_FLUX",
        "PDCSAP_FLUX_ERR",
        "SAP_QUALITY",
    }:
        assert_array_equal(np.hstack(after[name]), np.hstack(before[name]), err_msg=name)
    check_export(path, made)


def test_gzipped_and_same_named_inputs_each_get_a_file(tmp_path):
    files = simulated_files(tmp_path / "in")
    moved = [tmp_path / str(number) / "lc.fits.gz" for number in range(3)]
    for file, packed in zip(files, moved, strict=True):
        packed.parent.mkdir()
        packed.write_bytes(gzip.compress(file.read_bytes(), 1))
    made = make_up(tmp_path / "run", moved).write()
    exports = made.export(tmp_path / "out")
    assert [path.name for path in exports] == [f"{f.target}-lc.fits" for f in made.unit.files]
    assert_array_equal(
        Table.read(exports[2], 1)["PDCSAP_FLUX"].filled(np.nan), made.corrected.flux[2]
    )


def test_inputs_are_never_replaced_and_changed_ones_are_not_used(tmp_path):
    files = simulated_files(tmp_path / "in")
    made, original = make_up(tmp_path / "run", files).write(), files[0].read_bytes()
    with pytest.raises(OutputError, match="replace its input"):
        export_block(made.path, 0, files[0].parent)
    made.export(tmp_path / "out")
    assert files[0].read_bytes() == original
    shutil.copy(files[1], files[0])
    assert export_block(made.path, 0, tmp_path / "out") == [str(files[0])]
    assert_array_equal(
        fits.getdata(tmp_path / "out" / files[0].name)["SAP_FLUX"], made.corrected.raw_flux[0]
    )


def test_every_header_with_a_long_string_announces_the_convention(tmp_path):
    made = make_up(tmp_path / "run", simulated_files(tmp_path / "in", stars=1))
    with fits.open(*made.write({"guide": "/a folder" * 9}).export(tmp_path / "out")) as hdus:
        continued = [hdu.name for hdu in hdus if "CONTINUE" in hdu.header.tostring()]
        assert continued == ["PRIMARY", "PDC"]
        assert [hdu.name for hdu in hdus if hdu.header.get("LONGSTRN") == "OGIP 1.0"] == continued
