"""What a second command does to a run folder."""

import json
import os
import shutil
import tarfile

import numpy as np
import pytest
from astropy.io import fits

import pdc_dask
from pdc_dask import InputError, OutputError
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.unit import Store
from tests.workflow.helpers import (
    STARS,
    UNITS,
    assert_no_debris,
    assert_same_numbers,
    identities,
    run_here,
    simulate,
)

pytestmark = pytest.mark.filterwarnings("ignore:.* failed. :UserWarning")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "run"


def files_of(folder, unit="q09-ch32"):
    return sorted((folder / unit / "fits").iterdir())


def redone(before, run):
    return [name for name, identity in identities(run).items() if before.get(name) != identity]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_resumed_run_opens_no_input_and_redoes_nothing(pdc, archive, out):
    run_here(archive, out, fits=True)
    before = contents(out / "fits"), identities(out)
    command = pdc("run", archive, "--out", out, "--fits", "--block-size", 5, log=True)
    command.ends_with(0, "3 of them corrected earlier")
    opened = [path for _, path in command.events("open")]
    assert any(path.endswith("run.json") for path in opened)
    assert [path for path in opened if path.startswith(str(archive))] == []
    assert (contents(out / "fits"), identities(out)) == before


@pytest.mark.parametrize("change", ["edit", "remove", "add"])
def test_changed_inputs_redo_just_their_unit_and_its_exports(copy, out, tmp_path, change):
    file = files_of(copy)[3]
    if change == "add":
        shutil.move(file, tmp_path)
    run_here(copy, out, fits=True)
    before, vectors = identities(out), contents(out / "fits" / "cbv")
    if change == "edit":
        with fits.open(file, "update") as hdus:
            hdus[1].data["SAP_FLUX"] *= 2
    elif change == "remove":
        file.unlink()
    else:
        shutil.move(tmp_path / file.name, file)

    assert run_here(copy, out, fits=True).reused == [UNITS[0], UNITS[2]]
    assert redone(before, out) == [UNITS[1]]
    assert_same_numbers(out, run_here(copy, tmp_path / "fresh").path)
    exports = sorted((out / "fits" / UNITS[1]).iterdir())
    assert [export.name for export in exports] == [file.name for file in files_of(copy)]
    stored = Store(RunFolder(out).store(UNITS[1])).read("flux")[3]
    np.testing.assert_array_equal(fits.getdata(exports[3])["PDCSAP_FLUX"], stored)
    if change != "edit":
        now = contents(out / "fits" / "cbv")
        assert ["q09" in path.name for path in now if now[path] != vectors[path]] == [True]


def test_exports_can_be_added_later_are_mended_and_never_go_stale(copy, out):
    run_here(copy, out)
    before = identities(out)
    run_here(copy, out, fits=True)
    whole = contents(out / "fits").keys()
    assert len(whole) == 3 * STARS + 2

    next((out / "fits" / UNITS[0]).iterdir()).unlink()
    shutil.rmtree(out / "fits" / "cbv")
    run_here(copy, out, fits=True)
    assert contents(out / "fits").keys() == whole
    assert redone(before, out) == []

    files_of(copy)[0].unlink()
    run_here(copy, out)
    assert not (out / "fits" / UNITS[1]).exists()
    assert ["q10" in path.name for path in (out / "fits" / "cbv").iterdir()] == [True]
    assert RunFolder(out).status().done == UNITS


def test_selections_add_up_in_one_folder(archive, reference, out):
    assert run_here(archive, out, channels=31, fits=True).done == UNITS[:1]
    assert run_here(archive, out, quarters=[9], channels=[32], fits=True).done == UNITS[1:2]
    assert run_here(archive / "q10-ch32", out, fits=True).done == UNITS[2:]
    assert_same_numbers(out, reference)
    with fits.open(next((out / "fits" / "cbv").glob("*q09*"))) as hdus:
        assert len(hdus) == 3  # both channels
    with pytest.raises(InputError, match=r"chosen quarters.* 9, 10"):
        run_here(archive, out, quarters=4)


def test_a_unit_outlives_its_input_files(copy, reference, out):
    run_here(copy, out)
    shutil.rmtree(copy / "q09-ch31")
    assert run_here(copy, out).done == UNITS[1:]
    assert_same_numbers(out, reference)


def test_the_wrong_inputs_by_mistake_lose_no_result(copy, out):
    run_here(copy, out, method="map")  # which cannot correct a star alone
    before = identities(out)
    assert list(run_here(files_of(copy)[0], out, method="map").failed) == [UNITS[1]]
    with pytest.warns(UserWarning, match="unfinished"):
        assert pdc_dask.open_run(out).units == [UNITS[0], UNITS[2]]
    assert run_here(copy, out, method="map").reused == UNITS
    assert identities(out) == before


def test_one_star_corrected_alone_by_mistake_displaces_its_unit_whole(copy, out):
    before = pdc_dask.open_run(run_here(copy / "q09-ch32", out).path).unit().flux.load()
    with pytest.warns(UserWarning, match="displaced"):
        assert run_here(min((copy / "q09-ch32/fits").iterdir()), out).ok
    (kept,) = (out / "displaced").iterdir()
    assert pdc_dask.open_run(kept).unit().flux.equals(before)


def test_a_failure_is_recorded_until_its_cause_is_gone(copy, reference, out):
    simulate(copy, channel=5, stars=3, days=1)
    (copy / "page.fits").write_text("<html>Not found</html>")
    with pytest.warns(UserWarning, match="kepler-q09-ch05 failed"):
        result = run_here(copy, out)
    assert (result.ok, result.done) == (False, UNITS)
    assert_same_numbers(out, reference)

    run_here(copy / "q10-ch32", out)  # about other files, so it forgets neither
    status = RunFolder(out).status()
    assert "no usable star" in status.failed["kepler-q09-ch05"]
    assert [entry.file for entry in status.set_aside] == [str(copy / "page.fits")]

    shutil.rmtree(copy / "q09-ch5")
    (copy / "page.fits").unlink()
    assert run_here(copy, out).ok
    assert RunFolder(out).status() == type(status)(done=UNITS)


def test_an_unforeseen_error_fails_one_unit_and_leaves_its_traceback(archive, out, monkeypatch):
    from pdc_dask.workflow.run import unit_graph

    def read_stars(files, grid, read=unit_graph.read_and_describe):
        return 1 / 0 if files[0].period == 10 else read(files, grid)

    monkeypatch.setattr(unit_graph, "read_and_describe", read_stars)
    result = run_here(archive, out)
    assert result.done == UNITS[:2]
    log = RunFolder(out).logs / f"{UNITS[2]}.txt"
    assert result.failed[UNITS[2]].startswith("ZeroDivisionError")
    assert str(log) in result.failed[UNITS[2]]
    assert "in read_stars" in log.read_text()


TRANSITS = {"target": [4200000], "period": [3.0], "epoch": [810.0], "duration": [2.0]}


@pytest.mark.parametrize(
    ("change", "named", "units"),
    [
        ({"method": "map"}, 'cotrend.method: "multiscale" -> "map"', UNITS[:2]),
        ({"settings": {"ensemble.min_stars": 11}}, "ensemble.min_stars: 10 -> 11", UNITS[:2]),
        ({"transits": TRANSITS}, "transits: none -> a table", UNITS[:2]),
        ({"pool": "module"}, "pool: channel -> module", ["kepler-q09-mod10"]),
    ],
)
def test_changed_settings_are_refused_unless_overwriting(
    archive, reference, out, change, named, units
):
    shutil.copytree(reference, out)
    (out / "fits" / "notes.txt").write_text("mine")
    before = contents(out)
    with pytest.raises(OutputError, match="--overwrite") as refusal:
        run_here(archive, out, **change)
    assert named in str(refusal.value)
    with pytest.raises(InputError):  # a slip, even with overwrite, discards nothing
        run_here(archive, out, quarters=4, overwrite=True, **change)
    assert contents(out) == before

    result = run_here(archive, out, quarters=9, overwrite=True, **change)
    assert (result.done, result.reused) == (units, [])
    assert RunFolder(out).status().done == units
    assert [path.name for path in (out / "fits").iterdir()] == ["notes.txt"]
    assert run_here(archive, out, quarters=9, overwrite=True, **change).reused == units


def test_exports_are_protected_even_without_their_stores(archive, reference, out):
    shutil.rmtree(shutil.copytree(reference, out) / "units")
    with pytest.raises(OutputError, match="other settings"):
        run_here(archive, out, method="ls")


def test_results_of_another_version_are_not_mixed_in(archive, reference, out):
    manifest = shutil.copytree(reference, out) / "run.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"package_version": "0.0.1"}))
    with pytest.raises(OutputError, match=r"version: 0\.0\.1 ->"):
        run_here(archive, out)


@pytest.mark.parametrize("name", ["fits/star.fits", "units/a", "report/index.html", "run.json"])
def test_a_folder_that_uses_our_names_is_left_alone(archive, out, name):
    (out / name).parent.mkdir(parents=True)
    (out / name).write_text("{}")
    with pytest.raises(OutputError, match="is not a run"):
        run_here(archive, out, fits=True, overwrite=True)
    assert contents(out) == {out / name: b"{}"}


@pytest.mark.parametrize("place", [".", "results"])
def test_the_output_may_lie_among_the_inputs(copy, place):
    before = contents(copy)
    run_here(copy, copy / place, fits=True)
    again = run_here(copy, copy / place, fits=True)
    assert (again.reused, again.set_aside) == (UNITS, [])
    run_here(copy, copy / place, method="ls", overwrite=True)
    assert before.items() <= contents(copy).items()


def test_a_run_cannot_overwrite_its_own_inputs(reference, out):
    shutil.copytree(reference, out)
    with pytest.raises(InputError, match="all output of"):
        run_here(out / "fits", out, method="ls", overwrite=True)


def test_a_store_without_its_completion_record_is_redone(archive, reference, out):
    root = RunFolder(shutil.copytree(reference, out)).store(UNITS[0]) / "zarr.json"
    root.write_text(root.read_text().replace('"complete": true', '"complete": false'))
    assert RunFolder(out).status().pending == UNITS[:1]
    assert run_here(archive, out).reused == UNITS[1:]
    assert_same_numbers(out, reference)


def test_damaged_bookkeeping_costs_only_a_scan(archive, reference, out):
    for file in RunFolder(shutil.copytree(reference, out)).state.iterdir():
        file.write_bytes(b"\xff torn")
    assert run_here(archive, out, fits=True).reused == UNITS
    assert_no_debris(out)


def test_an_archive_with_an_odd_name_is_cached_and_resumed(archive, reference, out, tmp_path):
    packed = tmp_path / os.fsdecode(b"caf\xe9 data.tar")
    with tarfile.open(packed, "w") as tar:
        tar.add(archive, "kepler")
    assert run_here(packed, out, fits=True).done == UNITS
    assert run_here(packed, out, fits=True).reused == UNITS
    assert_same_numbers(out, reference)
