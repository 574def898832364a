import re
from dataclasses import replace

import lightkurve as lk
import numpy as np
import pytest
from astropy.io import fits
from lightkurve.correctors import CBVCorrector, load_kepler_cbvs, load_tess_cbvs
from numpy.testing import assert_allclose, assert_array_equal

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.exports.cbv import write_cbv_files
from pdc_dask.formats.models.cbv import read_cbv_model
from pdc_dask.formats.models.find import find_model
from tests.formats.stores import GAP_AT, make_up, renumbered, simulated_files

Q0 = UnitKey("kepler", 0, 10, 32, 1765)


def unit(tmp_path, *, made_up=None, **options):
    folder = tmp_path / "-".join(["in", *map(str, options.values())])
    files = simulated_files(folder, stars=2, days=4, **options)
    return make_up(tmp_path / "run", files, **made_up or {}).write()


def check_model(model, made):
    cbvs, covered = made.solution.cbvs, made.solution.cbvs.covered
    assert (model.grid.first, model.grid.length) == (made.grid.first, made.grid.length)
    assert_array_equal(model.cbvs.covered, covered)
    assert_array_equal(model.cbvs.basis[:, covered], cbvs.basis[:, covered])
    assert_allclose(model.spacecraft_time, made.solution.spacecraft_time, rtol=0, atol=1e-8)


@pytest.mark.parametrize("mission", ["kepler", "k2", "tess"])
def test_lightkurve_loads_our_vectors_and_corrects_with_them(tmp_path, mission):
    made, other = (unit(tmp_path, mission=mission, period=p, channel=14) for p in (5, 6))
    paths = write_cbv_files([made.path, other.path], tmp_path / "cbv")
    folder = str(tmp_path / "cbv")
    if mission == "tess":
        vectors = load_tess_cbvs(folder, sector=5, camera=4, ccd=2)
    elif mission == "k2":
        vectors = load_kepler_cbvs(folder, mission="K2", campaign=5, channel=14)
    else:
        vectors = load_kepler_cbvs(folder, mission="Kepler", quarter=5, channel=14)
    assert len(paths) == 2
    assert_array_equal(vectors["VECTOR_3"], made.solution.cbvs.basis[2])
    assert_array_equal(vectors.cadenceno, made.grid.cadence)
    assert vectors.gap_indicators[GAP_AT] == 1
    curve = lk.read(made.unit.files[0].source.path, flux_column="sap_flux")
    assert abs((vectors.time[0] - curve.time[0]).jd) < 0.1
    corrected = CBVCorrector(curve, cbv_dir=folder).correct_gaussian_prior(
        cbv_type=["SingleScale"], cbv_indices=[np.arange(1, 4)], alpha=1e-4
    )
    assert np.isfinite(corrected.flux.value).all()
    check_model(find_model(tmp_path / "cbv", made.unit.key), made)


def test_pooled_module_serves_its_channels_and_ls_writes_nothing(tmp_path):
    pooled = unit(tmp_path, channel=32, made_up={"pool_module": True})
    ls = unit(tmp_path, period=3, made_up={"vectors": 0, "method": "ls"})
    (path,) = write_cbv_files([pooled.path, ls.path], tmp_path / "cbv")
    with fits.open(path, checksum=True) as hdus:
        assert [hdu.header["CHANNEL"] for hdu in hdus[1:]] == [29, 30, 31, 32]
    for source in (path, pooled.path, tmp_path / "run"):
        check_model(find_model(source, replace(pooled.unit.key, channel=29)), pooled)
    with pytest.raises(InputError, match="method ls"):
        find_model(tmp_path / "run", ls.unit.key)


def test_each_half_of_a_campaign_finds_its_own_vectors(tmp_path):
    first = unit(tmp_path, mission="k2", period=10)
    second = renumbered(
        make_up(tmp_path / "run", [first.unit.files[0].source.path], vectors=2), 900
    )
    (path,) = write_cbv_files([second.write().path, first.path], tmp_path / "cbv")
    for source in (path, tmp_path / "run"):
        for half in (first, second):
            check_model(find_model(source, replace(half.unit.key, part=half.grid.first + 5)), half)


def test_model_is_chosen_by_header_and_cadence_not_by_name(tmp_path):
    made, other = unit(tmp_path, mission="tess", period=1), unit(tmp_path, mission="tess", period=2)
    one, two = write_cbv_files([made.path, other.path], tmp_path / "cbv")
    one = one.rename(one.with_name("mine.FITS"))
    two.rename(two.with_name(two.name.replace("s0002", "s0001")))
    check_model(find_model(tmp_path / "cbv", made.unit.key), made)
    full_frames = replace(made.unit.key, cadence_seconds=1800)
    for source in (one, tmp_path / "run"):
        assert find_model(source, full_frames).grid.first == made.grid.first


def test_two_cadences_of_a_ccd_do_not_share_a_folder(tmp_path):
    usual = unit(tmp_path, mission="tess", period=1)
    key = replace(usual.unit.key, cadence_seconds=20)
    fast = replace(usual, path=tmp_path / "fast", unit=replace(usual.unit, key=key)).write()
    paths = write_cbv_files([usual.path, fast.path], tmp_path / "cbv")
    assert [path.parent.name for path in paths] == ["20s", "cbv"]


def test_long_cadence_serves_short_with_the_stars_series(tmp_path):
    long = unit(tmp_path)
    short = unit(tmp_path, short_cadence=True)
    target = short.unit.files[1].target
    model = find_model(tmp_path / "run", short.unit.key, targets=[target])
    assert model.grid == long.grid
    assert_array_equal(model.corrected.flux, long.corrected.flux[1:])


def test_nasas_file_gives_its_significant_vectors(real_data):
    (path,) = (real_data / "cbv").glob("*.fits")
    model, table = find_model(real_data / "cbv", Q0), fits.getdata(path, "MODOUT_10_4")
    covered = table["GAPFLAG"] == 0
    assert (model.cbvs.method, len(model.cbvs.pool), len(model.cbvs.basis)) == ("cbv", 0, 8)
    assert_array_equal(model.cbvs.covered, covered)
    assert_array_equal(model.cbvs.basis[7, covered], table["VECTOR_8"][covered])
    curve = fits.getdata(next((real_data / "kepler" / "q00_ch32").iterdir()))
    assert_array_equal(model.grid.cadence, curve["CADENCENO"])
    assert np.nanmax(np.abs(curve["TIME"] - curve["TIMECORR"] - model.spacecraft_time)) < 70 / 86400


def test_wrong_or_damaged_models_are_named(tmp_path):
    made = unit(tmp_path)
    key, curve = made.unit.key, made.unit.files[0].source.path
    (path,) = write_cbv_files([made.path], tmp_path / "cbv")
    (tmp_path / "cut.fits").write_bytes(path.read_bytes()[:-6000])
    (tmp_path / "page.fits").write_text("<html>")
    fields = re.sub(rb"(?<=TFIELDS = ).{20}", b"999999999".rjust(20), path.read_bytes())
    (tmp_path / "fields.fits").write_bytes(fields)
    for source, wanted, words in (
        (path, replace(key, period=8), "is for Kepler quarter 9"),
        (path, replace(key, mission="k2"), "is for Kepler quarter 9"),
        (path, replace(key, channel=31), "no table MODOUT_10_3"),
        (path, replace(key, channel=0), "single channels"),
        (curve, key, "not a CBV file"),
        (tmp_path / "cut.fits", key, "cut.fits: the file is truncated"),
        (tmp_path / "page.fits", key, "a web page"),
        (tmp_path / "fields.fits", key, "TFIELDS is beyond the limit"),
    ):
        with pytest.raises(InputError, match=words):
            read_cbv_model(source, wanted)
    for source, words in (
        ("run", "it holds kepler-q09-ch32"),
        ("in", "no vectors"),
        ("x", "exist"),
    ):
        with pytest.raises(InputError, match=words):
            find_model(tmp_path / source, replace(key, channel=31))


@pytest.mark.parametrize("campaign", [9, 10, 11])
def test_each_half_of_a_campaign_finds_its_own_newest_file(tmp_path, more_data, campaign):
    with fits.open(more_data / "cbv_cut/ktwo-c15-d22_lcbv.fits.gz") as hdus:
        primary, table = hdus[0], hdus["MODOUT_10_4"]
        start = int(table.data["CADENCENO"][0])
        for half, release, shift in [(1, 30, 0), (2, 20, 1000), (2, 21, 2)]:
            primary.header.update(CAMPAIGN=10 * campaign + half, DATA_REL=release)
            table.data["CADENCENO"] += shift
            fits.HDUList([primary, table]).writeto(tmp_path / f"c{half}-d{release}.fits")
    for first, seconds, name in [
        (start, 1765, "c1-d30.fits"),
        (start + 1000, 1765, "c2-d21.fits"),
        (30 * (start + 1000) - 11540, 59, "c2-d21.fits"),
    ]:
        key = UnitKey("k2", campaign, 10, 32, seconds, first)
        assert find_model(tmp_path, key).source == str(tmp_path / name)


def test_constant_vectors_are_refused_rather_than_fitted(more_data):
    path = next(more_data.glob("cbv_cut/tess*"))
    with pytest.raises(InputError, match="all gaps or constant"):
        find_model(path, replace(Q0, mission="tess", period=10, module=2, channel=8))
