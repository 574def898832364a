"""`correct` on lightkurve objects, against the workflow, and with a model."""

import shutil

import lightkurve as lk
import numpy as np
import pytest
from astropy.time import Time
from numpy.testing import assert_allclose, assert_array_equal

import pdc_dask
from pdc_dask import Flag, InputError, Note, correct
from tests.formats.stores import simulated_files


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return simulated_files(tmp_path_factory.mktemp("input"), stars=12, days=35, tweak=True)


@pytest.fixture(scope="module")
def curves(files):
    return lk.LightCurveCollection([lk.read(str(file)) for file in files])


@pytest.fixture(scope="module")
def result(curves):
    return correct(curves)


@pytest.fixture(scope="module")
def run(tmp_path_factory, files):
    return pdc_dask.run(files, tmp_path_factory.mktemp("run"), fits=True, workers=1).path


def plain(column):
    return np.ma.filled(np.ma.array(column.value), np.nan)


def own_photometry(curve, **columns):
    meta = {key: curve.meta[key] for key in ("MISSION", "QUARTER", "CHANNEL")}
    own = lk.LightCurve(
        time=curve.time, flux=curve.sap_flux, flux_err=curve.sap_flux_err, meta=meta
    )
    for name, values in columns.items():
        own[name] = values
    return own


def test_same_numbers_as_the_workflow_although_lightkurve_drops_rows(curves, result, run):
    stored = pdc_dask.open_run(run).unit()
    assert len(curves[0]) < stored.sizes["cadence"] and (stored.quality & 1).any()
    assert set(result.dataset.variables) == set(stored.variables)
    for name in ("flux", "flux_err", "filled_flux", "flags", "goodness", "notes", "crowding"):
        assert_allclose(result.dataset[name], stored[name], rtol=1e-5, err_msg=name)


def test_nasas_correction_is_neither_read_nor_left_behind(curves, result):
    spoilt = [curve.copy() for curve in curves]
    for curve in spoilt:
        curve["flux"] = curve["pdcsap_flux"] = np.ones(len(curve)) * curve.flux.unit
        curve["sap_quality"][100] |= 2048 | 1024
        curve.meta.update(CDPP6_0=1.0, PDC_TOT=-1.0)
    again = correct(spoilt)
    assert_array_equal(again.flux, result.flux)
    before, after = spoilt[4], again.to_lightkurve()[4]
    places = np.asarray(before.cadenceno) - int(result.dataset.cadence[0])
    assert type(after) is type(before) and (after.time == before.time).all()
    assert_array_equal(after.flux.value, result.flux[4, places])
    assert_array_equal(after.pdcsap_flux.value, result.flux[4, places])
    assert after.sap_quality[100] & 3072 == 0 and "CDPP6_0" not in after.meta
    assert after.meta["PDC_TOT"] == result.dataset.goodness[4]
    assert before.meta["PDC_TOT"] == -1 and (before.flux.value == 1).all()


def test_nasas_outlier_flags_in_tess_do_not_act_through_lightkurves_mask(real_data):
    path = str(next(real_data.glob("tess/*/*141210949*")))
    masked, whole = (lk.read(path, quality_bitmask=mask) for mask in ("default", "none"))
    assert (whole.quality == 512).any() and not (masked.quality == 512).any()
    assert_array_equal(correct(masked, method="ls").flux, correct(whole, method="ls").flux)


def test_lengths_time_formats_and_normalising_do_not_matter(curves, result):
    varied = [curve.select_flux("sap_flux").normalize() for curve in curves]
    varied[1] = varied[1][200:-300]
    varied[2].time.format = "mjd"
    corrected = correct(varied).to_lightkurve()
    assert [len(curve) for curve in corrected] == [len(curve) for curve in varied]
    assert (corrected[2].time.format, corrected[2].flux.unit) == ("mjd", "electron / s")
    assert not corrected[2].meta["NORMALIZED"]
    assert np.nanmedian(corrected[2].flux.value) == pytest.approx(
        np.nanmedian(result.flux[2]), 1e-3
    )


def test_own_photometry_needs_neither_sap_flux_nor_cadence_numbers(curves):
    own = [own_photometry(curve)[star:].normalize() for star, curve in enumerate(curves)]
    result = correct(own, ids=range(12), crowding=0.9)
    corrected = result.to_lightkurve()[3]
    assert (corrected.flux.unit, len(corrected)) == ("", len(own[3]))
    assert_array_equal(plain(corrected.sap_flux), plain(own[3].flux))
    summary = result.summary()
    assert (summary["crowding"] == 0.9).all() and (summary["notes"] & Note.NO_FLUX_FRACTION).all()


def test_a_signal_injected_into_the_ignored_column_brings_a_warning(curves, result, recwarn):
    injected = [curve.select_flux("sap_flux").normalize("ppm") for curve in curves]
    assert_array_equal(correct(iter(injected)).flux, result.flux)
    assert not [warning for warning in recwarn if "changed" in str(warning.message)]
    injected[2].flux[300:306] *= 1 - 2e-5
    with pytest.warns(UserWarning, match=f"changed in 1 of .*KIC {result.target[2]}"):
        correct(injected)


def test_a_mission_that_contradicts_the_light_curves_is_refused(curves):
    with pytest.raises(InputError, match="are from Kepler"):
        correct(curves, mission="TESS")


def test_a_method_that_does_not_fit_the_model_is_refused(files, curves, run, tmp_path):
    for model, method, words in (
        (run, "map", "made with the method multiscale"),
        (run / "fits" / "cbv", "ls", "uses no basis"),
    ):
        with pytest.raises(InputError, match=words):
            correct(curves[0], model=model, method=method)
        with pytest.raises(InputError, match=words):
            pdc_dask.apply(model, files[0], tmp_path, settings={"cotrend.method": method})


def test_own_photometry_saved_by_lightkurve_is_applied_on_its_time_scale(curves, run, tmp_path):
    curve = curves[5]
    own = lk.KeplerLightCurve(time=curve.time, flux=curve.sap_flux, flux_err=curve.sap_flux_err)
    own["cadenceno"], own["quality"] = curve.cadenceno, curve.quality
    own.meta.update(TARGETID=curve.targetid, MISSION="Kepler", QUARTER=9, CHANNEL=32, RA=1, DEC=1)
    hdus = own.to_fits(flux_column_name="SAP_FLUX")
    expected = plain(correct(curve, model=run, crowding=1, flux_fraction=1).to_lightkurve()[0].flux)

    def applied(name, zero):
        hdus[1].data["TIME"] = curve.time.value + zero
        hdus.writeto(tmp_path / f"{name}.fits")
        out = pdc_dask.apply(run, tmp_path / f"{name}.fits", tmp_path / name, fits=True).path
        return lk.read(str(next(out.glob("fits/kepler*/*"))))

    for exported in (applied("bkjd", 0), applied("bjd", 2454833)):
        assert_allclose(exported.time.value, curve.time.value, rtol=0, atol=1e-8)
        assert np.nanstd(plain(exported.flux) / expected) < 0.2 * np.nanstd(
            plain(curve.sap_flux) / expected
        )
    with pytest.raises(InputError, match="TIME is not on Kepler's scale"):
        applied("mjd", 54832.5)


def test_a_file_set_aside_brings_a_warning(files, run, tmp_path):
    (tmp_path / "page.fits").write_text("<html>")
    with pytest.warns(UserWarning, match="page.fits was set aside: a web page"):
        pdc_dask.apply(run, [files[0], tmp_path / "page.fits"], tmp_path / "out")


def test_nasas_vectors_serve_barycentric_times_spare_a_periodic_star_and_keep_crowding(real_data):
    curve = lk.read(str(min(real_data.glob("kepler/q00_ch32/*"))), flux_column="sap_flux")
    before = correct(curve, model=real_data / "cbv").to_lightkurve()[0]
    assert np.isfinite(plain(before.flux)).sum() == np.isfinite(plain(curve.pdcsap_flux)).sum()
    assert_allclose(np.nanmedian(plain(before.flux / curve.pdcsap_flux)), 1, rtol=1e-3)
    wave = 0.01 * np.sin(2 * np.pi * curve.time.value / 0.7)
    curve["sap_flux"] = curve["flux"] = curve.sap_flux * (1 + wave)
    after = correct(curve, model=real_data / "cbv").to_lightkurve()[0]
    recovered = (plain(after.flux / before.flux) - 1) * curve.meta["CROWDSAP"]
    assert np.nanstd(recovered - wave) < 0.05 * wave.std()


def test_dropped_rows_without_their_file_bring_a_warning(files, curves, tmp_path):
    orphan = lk.read(str(shutil.copy(files[0], tmp_path)))
    (tmp_path / files[0].name).unlink()
    with pytest.warns(UserWarning, match="quality_bitmask"):
        correct([orphan, *curves[1:]])


def changed(curve, **meta):
    copy = curve.copy()
    copy.meta.update(meta)
    return copy


def without_sap_flux(curve):
    copy = curve.copy()
    copy.remove_column("sap_flux")
    return copy


def stitched(curve):
    later = curve.copy()
    later.time = Time(curve.time.value + 90, format="bkjd", scale="tdb")
    return curve.append(later)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (without_sap_flux, "already corrected"),
        (stitched, "stitched"),
        (lambda curve: curve.fold(3), "folded"),
        (lambda curve: curve[:300].bin(0.1), "binned|irregular"),
        (lambda curve: curve.flux, "item 0 is not"),
    ],
)
def test_what_is_no_ensemble_is_refused(curves, change, words):
    with pytest.raises(InputError, match=words):
        correct([change(curves[0]), *curves[1:]])


def test_channels_of_one_module_are_pooled_with_a_warning(curves, result):
    with pytest.warns(UserWarning, match="channels 31, 32 of one module"):
        assert_array_equal(correct([changed(curves[0], CHANNEL=31), *curves[1:]]).flux, result.flux)


def test_one_star_with_a_model_is_what_apply_gives(files, curves, run, tmp_path):
    for number, model in enumerate((run, run / "fits" / "cbv")):
        applied = pdc_dask.apply(model, files[5], tmp_path / str(number)).path
        expected = pdc_dask.open_run(applied).unit().flux
        assert_allclose(correct(curves[5], model=model).flux, expected, rtol=1e-5)


def test_a_model_is_joined_on_cadence_numbers_and_flags_what_it_lacks(curves, run):
    curve = curves[5]
    number, time, flux = np.asarray(curve.cadenceno), curve.time.value, plain(curve.sap_flux)
    where = {"mission": "kepler", "period": 9, "channel": 32, "model": run}
    own = correct(own_photometry(curve, cadenceno=number), model=run)
    arrays = correct(flux, time, flux_err=curve.sap_flux_err, cadence=number, **where)
    assert_allclose(arrays.flux, own.flux[:, number - number[0]], rtol=1e-5)
    later = correct(flux, time + 100 * 0.0204336, cadence=number + 100, **where)
    assert (later.flags[0, -50:] & Flag.NO_BASIS).all() and np.isnan(later.flux[0, -50:]).all()
    for shift, words in ((100, "days apart"), (10**6, "shares no cadence")):
        with pytest.raises(InputError, match=words):
            correct(flux, time, cadence=number + shift, **where)
