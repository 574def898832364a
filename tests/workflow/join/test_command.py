"""The join as a stage: what it stores, what it redoes, and what it survives."""

import json
import shutil
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits

import pdc_dask
from pdc_dask import InputError, Note, OutputError
from pdc_dask.datamodels.joined import UnitResults
from pdc_dask.datamodels.results import Corrected, Solution
from pdc_dask.formats.joined.store import open_joined
from pdc_dask.formats.joined.survey import survey
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.chunks import write_chunk
from pdc_dask.formats.store.unit import Store
from pdc_dask.pipeline.join import join_star, measure_drifts, reference_rows
from pdc_dask.workflow.folder.staging import exclusive
from tests.release.released import unpack
from tests.workflow.helpers import (
    STARS,
    UNITS,
    assert_no_debris,
    run_here,
    simulate,
    without_cluster,
)

ALONE, TWICE = 4100000, 4200000  # the first stars of channel 31, in one quarter, and of 32, in two
SERIES = ["time", "cadence", "flux", "flux_err", "slow_err", "segment", "quality", "flags"]


def join_here(run, **options):
    with without_cluster():
        return pdc_dask.join(run, **options)


def joined(run, target):
    return pdc_dask.open_run(run).star(target, join=True)


def stamps(folder):
    """What changes when a file is written again, for each one below a folder."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}


def assert_same_stars(run, other):
    runs = [pdc_dask.open_run(folder) for folder in (run, other)]
    for target in set(runs[1].summary()["target"]):
        ours, theirs = (opened.star(target, join=True) for opened in runs)
        assert ours.notes == theirs.notes
        for name in SERIES:
            np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6)


@pytest.fixture
def run(reference, tmp_path):
    return shutil.copytree(reference, tmp_path / "run")


@pytest.fixture(scope="module")
def undisturbed(reference, tmp_path_factory):
    run = shutil.copytree(reference, tmp_path_factory.mktemp("joined") / "run")
    assert join_here(run, fits=True).stars == 2 * STARS
    return run


def test_a_stored_star_is_what_the_pipeline_makes_of_its_units(undisturbed):
    def read(name, choose):
        store = Store(RunFolder(undisturbed).store(name))
        solution = store.load(Solution)
        rows = choose(solution)
        series = store.load(Corrected, rows)
        return UnitResults(store.record.unit, store.grid, solution, rows, series)

    references = {name: measure_drifts(read(name, reference_rows)) for name in UNITS[1:]}
    units = [read(name, lambda _: np.array([7])) for name in UNITS[1:]]
    expected, star = join_star(TWICE + 7, units, references), joined(undisturbed, TWICE + 7)
    for name in SERIES:
        np.testing.assert_allclose(getattr(star, name), getattr(expected, name), rtol=1e-6)
    assert star.notes == expected.notes
    lengths = [unit.grid.length for unit in units]
    assert star.quarter.tolist() == np.repeat([9, 10], lengths).tolist()
    assert star.unit.tolist() == np.repeat(UNITS[1:], lengths).tolist()
    assert star.ra == units[0].solution.summary.ra[7]


def test_xarray_opens_the_stores(undisturbed):
    stores = [xr.open_zarr(path) for path in sorted(undisturbed.glob("joined/*.zarr"))]
    assert [store.attrs["units"] for store in stores] == [UNITS[:1], UNITS[1:]]
    star = stores[1].sel(star=TWICE + 3)
    np.testing.assert_array_equal(star.flux, joined(undisturbed, TWICE + 3).flux)
    assert float(star.scatter) == pytest.approx(1e6 * float(star.flux.std()), rel=1e-2)


def test_neither_blocks_nor_a_cluster_change_a_star_or_a_unit(run, undisturbed, client):
    before = stamps(run / "units") | stamps(run / "fits")
    result = pdc_dask.join(pdc_dask.open_run(run), client=client, block_size=7)
    assert (result.ok, result.stars, result.fits) == (True, 2 * STARS, None)
    assert len(list(run.glob("joined/*.zarr"))) == 8
    assert stamps(run / "units") | stamps(run / "fits") == before
    assert_same_stars(run, undisturbed)


def test_a_repeat_writes_only_missing_files(run):
    join_here(run)
    stores = stamps(run / "joined")
    assert join_here(run, fits=True).reused == 2 * STARS
    lost = run / "fits/joined" / f"kplr{TWICE:09d}-joined_lc.fits"
    lost.unlink()
    files = stamps(run / "fits/joined")
    join_here(run, fits=True)
    assert stamps(run / "joined") == stores
    assert files.items() < stamps(run / "fits/joined").items()
    assert lost.exists()


def test_a_changed_unit_makes_just_its_stars_stale(run, tmp_path):
    join_here(run, fits=True)
    opened = pdc_dask.open_run(run)
    assert set(opened.star(TWICE, join=True).quarter) == {9, 10}
    simulate(tmp_path / "more", period=11)
    with pytest.warns(UserWarning, match=f"{STARS} stars.* are stale"):
        run_here(tmp_path / "more", run)
    with pytest.raises(InputError, match=r"stale.*`pdc join "):
        opened.star(TWICE, join=True)
    assert set(opened.star(ALONE, join=True).quarter) == {9}
    assert survey(RunFolder(run)).status().stale == STARS

    before = stamps(run / "fits/joined")
    result = join_here(run)
    assert (result.stars, result.reused, result.outdated) == (2 * STARS, STARS, None)
    assert set(opened.star(TWICE, join=True).quarter) == {9, 10, 11}
    after = stamps(run / "fits/joined")
    renewed = sorted(path.name[:13] for path in before if before[path] != after[path])
    assert renewed == [f"kplr{TWICE + star:09d}" for star in range(STARS)]


def test_another_version_is_read_with_a_warning_and_redone(run):
    with mock.patch("pdc_dask.formats.joined.store.__version__", "0.1.9"):
        join_here(run)
    with pytest.warns(UserWarning, match=r"joined by pdc-dask 0\.1\.9"):
        joined(run, TWICE)
    assert survey(RunFolder(run)).status().pending == 2 * STARS
    assert join_here(run).reused == 0
    assert survey(RunFolder(run)).status().done == 2 * STARS


def test_a_newer_format_is_refused_and_kept(run):
    join_here(run)
    path = min(run.glob("joined/*/zarr.json"))
    root = json.loads(path.read_text())
    root["attributes"]["format_version"] += 1
    path.write_text(json.dumps(root))
    with pytest.raises(InputError, match="Upgrade"):
        join_here(run)
    assert json.loads(path.read_text()) == root


def test_one_stars_failure_loses_no_other_and_is_tried_again(run, undisturbed):
    def fail(target, *arguments):
        if target == TWICE:
            raise ZeroDivisionError("no luck")
        return join_star(target, *arguments)

    failing = mock.patch("pdc_dask.workflow.join.tasks.join_star", fail)
    with failing, pytest.warns(UserWarning, match=f"KIC {TWICE} failed"):
        result = join_here(run)
    assert (result.ok, result.stars, list(result.failed)) == (False, 47, [f"KIC {TWICE}"])
    assert survey(RunFolder(run)).status().failed == result.failed
    assert "in fail" in next(run.glob(".pdc/logs/join-*")).read_text()
    with pytest.raises(InputError, match="failed: ZeroDivisionError: no luck"):
        joined(run, TWICE)
    assert join_here(run).reused == 47
    assert not survey(RunFolder(run)).status().failed
    assert_same_stars(run, undisturbed)


def test_a_damaged_unit_fails_only_its_stars(run):
    (run / "units" / f"{UNITS[0]}.zarr/flux/c.0.0").write_bytes(b"torn")
    with pytest.warns(UserWarning, match="damaged"):
        result = join_here(run)
    assert sorted(result.failed) == [f"KIC {ALONE + star}" for star in range(STARS)]
    assert result.stars == STARS


@pytest.mark.parametrize("file", ["flux/c.0.0", "target/c.0", "zarr.json"])
def test_a_short_file_is_noticed_and_its_block_redone(run, undisturbed, file):
    join_here(run)
    path = min(run.glob("joined/*.zarr")) / file
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="pdc join"):
        joined(run, ALONE)
    assert survey(RunFolder(run)).status().pending == STARS
    result = join_here(run)
    assert (result.reused, result.outdated) == (STARS, None)
    assert_same_stars(run, undisturbed)


def test_verifying_finds_a_changed_byte(run):
    join_here(run)
    store = min(run.glob("joined/*.zarr"))
    chunk = bytearray((store / "flux/c.0.0").read_bytes())
    chunk[99] ^= 1
    (store / "flux/c.0.0").write_bytes(chunk)
    assert survey(RunFolder(run), verify=True).status().damaged == [str(store)]
    with pytest.raises(InputError, match="damaged"):
        open_joined(store).read("flux")


def test_only_the_stars_of_a_failed_unit_are_noted(run, tmp_path):
    simulate(tmp_path / "thin", period=11, stars=2, days=1)
    with pytest.warns(UserWarning, match="kepler-q11-ch32 failed"):
        run_here(tmp_path / "thin", run)
    with pytest.warns(UserWarning, match="kepler-q11-ch32 was left out"):
        assert join_here(run).units_left_out == {"kepler-q11-ch32": "failed"}
    with pytest.warns(UserWarning, match="unfinished"):
        opened = pdc_dask.open_run(run)
    targets = sorted(set(opened.summary()["target"]))
    noted = [t for t in targets if Note.UNITS_LEFT_OUT in opened.star(t, join=True).notes]
    assert noted == [TWICE, TWICE + 1]


def test_stars_that_no_unit_holds_any_more_are_put_aside(run):
    join_here(run, fits=True)
    shutil.rmtree(RunFolder(run).store(UNITS[0]))
    with pytest.warns(UserWarning, match="left out"):
        result = join_here(run)
    assert result.stars == len(list(run.glob("fits/joined/*"))) == STARS
    assert len(list(result.outdated.glob("*.fits"))) == STARS
    (store,) = result.outdated.glob("*.zarr")
    assert open_joined(store).read("target")[0] == ALONE


def test_refusals(run, tmp_path):
    with pytest.raises(InputError, match=r"has not been joined\. Run `pdc join "):
        joined(run, TWICE)
    with pytest.raises(InputError, match="leave out stitch"):
        pdc_dask.open_run(run).star(TWICE, stitch=True, join=True)
    with exclusive(run), pytest.raises(OutputError, match="another pdc command"):
        join_here(run)
    with pytest.raises(InputError, match="block size"):
        join_here(run, block_size=0)
    with pytest.raises(InputError, match="not a run"):
        join_here(tmp_path)
    shutil.rmtree(run / "units")
    with pytest.raises(InputError, match="no finished unit"):
        join_here(run)


@pytest.mark.parametrize(("name", "stars"), [("run", 12), ("map", 12), ("ls", 3)])
def test_released_runs_are_joined_without_their_inputs(tmp_path, name, stars):
    run = unpack(tmp_path, moved=True) / name
    result = join_here(run, fits=True)
    assert (result.ok, result.stars) == (True, stars)
    assert result.stars - result.empty == len(list(result.fits.iterdir()))
    opened = pdc_dask.open_run(run)
    star = opened.star(TWICE + 2, join=True)
    assert list(dict.fromkeys(star.unit)) == opened.units
    assert np.nanmedian(star.flux) == pytest.approx(1, abs=1e-3)


def test_a_star_that_no_unit_cotrended_has_no_curve(tmp_path):
    run = unpack(tmp_path) / "ls"
    assert join_here(run).empty == 2
    with pytest.raises(InputError, match="cotrended in none of its units"):
        joined(run, TWICE)


def test_a_released_tess_run_is_mended_from_its_inputs_or_doubted(tmp_path):
    files = simulate(tmp_path, period=1, channel=14, stars=2, days=3, mission="tess")
    with mock.patch("pdc_dask.formats.store.variables.__version__", "0.1.0"):
        run = run_here(files, tmp_path / "run", method="ls").path
    (store,) = run.glob("units/*")
    quality = Store(store).read("quality")
    write_chunk(store / "quality", 0, quality | 4096, "int32", 2)
    assert not join_here(run).doubts
    target = Store(store).read("target")[0]
    np.testing.assert_array_equal(joined(run, target).quality, quality[0])

    shutil.rmtree(run / "joined")
    files[0].unlink()
    with pytest.warns(UserWarning, match="scattered light"):
        assert list(join_here(run, fits=True).doubts) == [f"TIC {target}"]
    with pytest.warns(UserWarning, match="scattered light"):
        joined(run, target)
    assert "scattered light" in fits.getval(min(run.glob("fits/joined/*")), "PDCWARN", 1)


def test_a_killed_join_resumes(pdc, run, undisturbed):
    arguments = ["join", run, "--fits", "--workers", 1, "--block-size", 8]
    pdc(*arguments, kill_at=r"^os.rename .*/fits/joined/kplr004100010").ends_with(-9)
    finished = stamps(run / "joined")
    assert 0 < survey(RunFolder(run)).status().done < 2 * STARS
    pdc(*arguments).ends_with(0, "48 stars joined")
    assert finished.items() < stamps(run / "joined").items()
    assert len(list(run.glob("fits/joined/*"))) == 2 * STARS
    assert_same_stars(run, undisturbed)
    assert_no_debris(run)
