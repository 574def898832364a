"""Runs that the release wrote open whole, and every command that reads a run takes them."""

import json

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits

import pdc_dask
from pdc_dask.cli import main
from tests.release.released import HERE, RUNS, digests, unpack
from tests.release.surface import breaks

VALUES = json.loads((HERE / "values.json").read_text())
FIRST = "kepler-q09-ch32"


@pytest.fixture
def root(tmp_path):
    return unpack(tmp_path)


def pdc(*arguments):
    assert main([str(argument) for argument in arguments]) == 0


@pytest.mark.parametrize("moved", [False, True])
@pytest.mark.parametrize("name", RUNS)
def test_every_value_is_what_the_release_read(name, moved, tmp_path):
    run = pdc_dask.open_run(unpack(tmp_path, moved=moved) / name)
    assert breaks(VALUES[name], digests(run)) == []


def test_xarray_alone_reads_the_same(root):
    plain = xr.open_zarr(root / "run" / "units" / f"{FIRST}.zarr")
    xr.testing.assert_equal(plain.flux, pdc_dask.open_run(root / "run").unit(FIRST).flux)


def test_every_unit_is_done(root, capsys):
    pdc("status", root / "run", "--json")
    done = json.loads(capsys.readouterr().out)["done"]
    assert done == [FIRST, "kepler-q10-ch32", "kepler-q11-ch32"]


@pytest.mark.parametrize("name", RUNS)
def test_exports_hold_the_stored_flux(name, root):
    pdc("export", root / name, "--out", root / "exports")
    run = pdc_dask.open_run(root / name)
    for unit_name in run.units:
        unit, paths = run.unit(unit_name), list((root / "exports" / unit_name).iterdir())
        assert len(paths) == unit.sizes["star"]
        for path in paths:
            with fits.open(path) as hdus:
                star, table = unit.sel(star=hdus[0].header["KEPLERID"]), hdus["LIGHTCURVE"].data
                np.testing.assert_array_equal(table["PDCSAP_FLUX"], star.flux)
                np.testing.assert_array_equal(table["TIME"], star.time)
                np.testing.assert_array_equal(hdus["PDC"].data["PDC_FLAGS"], star["flags"])
    assert len(list(root.glob("exports/cbv/*.fits"))) == (0 if name == "ls" else len(run.units))


@pytest.mark.parametrize("name", RUNS)
def test_report_and_plot(name, root):
    run = pdc_dask.open_run(root / name)
    pdc("report", run.path)
    index = (run.path / "report" / "index.html").read_text()
    assert all(unit in index for unit in run.units)
    pdc("plot", run.path, run.summary()["target"][0], "--unit", FIRST, "--out", root / "star.png")
    assert (root / "star.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["run", "map"])
def test_as_a_model_it_gives_its_own_stars_their_trends_again(name, root):
    pdc("apply", root / name, root / "q09" / "fits", "--out", root / "applied")
    stored = pdc_dask.open_run(root / name).unit(FIRST)
    applied = pdc_dask.open_run(root / "applied").unit(FIRST)
    np.testing.assert_array_equal(applied.target, stored.target)
    np.testing.assert_array_equal(np.isnan(applied.flux), np.isnan(stored.flux))
    change = (applied.trend - stored.trend).std("cadence") / stored.trend.std("cadence")
    assert change.median() < 0.1
