import shutil
import sys

import numpy as np
import pytest
from astropy.io import fits

import pdc_dask
from benchmarks.scores import kept_share
from pdc_dask import InputError, OutputError
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.unit import Store
from tests.workflow.fixtures import start  # noqa: F401
from tests.workflow.helpers import run_here, simulate

UNIT = "kepler-q09-ch32"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("files"), stars=60)


@pytest.fixture(scope="module")
def model(files, tmp_path_factory):
    settings = {"map.vectors": 5}
    return run_here(files[1:], tmp_path_factory.mktemp("model"), settings=settings, fits=True).path


@pytest.mark.parametrize("part", [".", f"units/{UNIT}.zarr", "fits/cbv"])
def test_one_star_comes_out_close_to_its_result_inside_a_run(files, model, tmp_path, part):
    inside = Store(RunFolder(run_here(files, tmp_path / "all").path).store(UNIT))
    result = pdc_dask.apply(model / part, files[0], tmp_path / "one", fits=True)
    assert (result.done, result.stars) == ([UNIT], 1)
    applied = Store(RunFolder(result.path).store(UNIT))
    row = inside.read("target").tolist().index(applied.read("target")[0])
    difference = applied.read("flux")[0] - inside.read("flux")[row]
    assert np.nanstd(difference) < 0.5 * np.nanstd(inside.read("trend")[row])
    assert (result.path / "fits" / UNIT / files[0].name).exists()
    assert (applied.record.settings["map"]["vectors"] == 5) == (part != "fits/cbv")


def test_a_few_stars_need_no_dask(start, files, model):  # noqa: F811
    code = "import sys, pdc_dask; print(pdc_dask.apply(*sys.argv[1:]), 'dask' in sys.modules)"
    start(sys.executable, "-c", code, model, files[0], "one").ends_with(0, "1 units done", "False")


def test_a_changed_model_redoes_the_star(files, model, tmp_path):
    mine = shutil.copytree(model, tmp_path / "model")
    pdc_dask.apply(mine, files[0], tmp_path / "one")
    assert pdc_dask.apply(mine, files[0], tmp_path / "one").reused == [UNIT]
    run_here(files[20:], mine, settings={"map.vectors": 5})
    assert pdc_dask.apply(mine, files[0], tmp_path / "one").reused == []


def test_no_overlap_is_an_error(files, model, tmp_path):
    other_quarter = simulate(tmp_path, period=10, stars=1)
    with pytest.raises(InputError, match="kepler-q10-ch32"):
        pdc_dask.apply(model, other_quarter, tmp_path / "a")
    with pytest.warns(UserWarning, match="kepler-q10-ch32 failed"):
        assert pdc_dask.apply(model, [*other_quarter, files[0]], tmp_path / "a").done == [UNIT]

    with fits.open(files[0]) as hdus:
        hdus[1].data["CADENCENO"] += 2000
        hdus.writeto(tmp_path / "later.fits")
    with pytest.raises(InputError, match="cadence"):
        pdc_dask.apply(model, tmp_path / "later.fits", tmp_path / "b")
    assert RunFolder(tmp_path / "b").finished() == []


def test_it_never_writes_into_a_run_of_ensembles(files, model, tmp_path):
    with pytest.raises(InputError, match="holds the model"):
        pdc_dask.apply(model, files[0], model, overwrite=True)
    with pytest.raises(OutputError, match="command: run -> apply"):
        pdc_dask.apply(model, files[0], shutil.copytree(model, tmp_path / "copy"))
    with pytest.raises(InputError, match="does not exist"):
        pdc_dask.apply(tmp_path / "nothing", files[0], tmp_path / "one")


def test_a_held_star_with_a_new_signal_keeps_it_and_is_still_left_out(files, model, tmp_path):
    with fits.open(files[1]) as hdus:
        signal = 0.8 * (np.nan_to_num(hdus[1].data["TIME"]) / 0.57 % 1 - 0.5)
        hdus[1].data["SAP_FLUX"] *= 1 + signal
        hdus.writeto(tmp_path / "changed.fits")

    def cotrended(run):
        unit = pdc_dask.open_run(run).unit()
        star = unit.isel(star=unit.target.values.tolist().index(fits.getval(files[1], "KEPLERID")))
        return (star.raw_flux - star.step_correction - star.trend).values

    inside = cotrended(model)
    changed = cotrended(pdc_dask.apply(model, tmp_path / "changed.fits", tmp_path / "a").path)
    assert kept_share(signal, changed / inside - 1) == pytest.approx(1, abs=0.02)
    same = cotrended(pdc_dask.apply(model, files[1], tmp_path / "b").path)
    assert np.nanstd(same - inside) < 0.03 * np.nanstd(np.diff(inside))


def test_an_idle_setting_is_named_unless_the_model_passed_it_on(files, model, tmp_path):
    with pytest.warns(UserWarning, match="has no effect") as caught:
        pdc_dask.apply(model, files[0], tmp_path / "a", settings={"ensemble.max_stars": 30})
    assert [str(one.message).split()[2] for one in caught] == ["ensemble.max_stars"]
