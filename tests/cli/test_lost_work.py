"""Without --overwrite, a result or an export goes only when the same star has a new one."""

import json
import shlex
import shutil
from pathlib import Path

import pytest
from astropy.io import fits

import pdc_dask
from pdc_dask.formats.run_folder import RunFolder
from tests.workflow.helpers import STARS, UNITS, identities, run_here, simulate

UNIT = UNITS[1]


@pytest.fixture
def batches(archive, tmp_path):
    """One channel's stars, in the folders a (11), b (11) and thin (2)."""
    files = sorted((archive / "q09-ch32" / "fits").iterdir())
    for name, part in [("a", files[:11]), ("b", files[11:22]), ("thin", files[22:])]:
        (tmp_path / name).mkdir()
        for file in part:
            shutil.copy(file, tmp_path / name)


def contents(folder):
    """All of the stores and exports, by their paths in a run."""
    files = [*Path(folder).glob("units/**/*"), *Path(folder).glob("fits/**/*")]
    return {file.relative_to(folder): file.read_bytes() for file in files if file.is_file()}


def suggested(text):
    (line,) = (line for line in text.splitlines() if line.startswith("    pdc "))
    return shlex.split(line)[1:]


def stars(run):
    return len(pdc_dask.open_run(run).summary())


def test_a_second_batch_keeps_the_first_and_says_how_to_correct_both(call, batches):
    flags = ["--out", "run", "--method", "map", "--set", "map.vectors=3"]
    call(0, "run", "a", *flags, "--fits")
    first = contents("run")
    preview = call(0, "run", "b", *flags, "--dry-run")
    assert "Would displace earlier results: these inputs lack 11 stars" in preview
    assert contents("run") == first

    said = call(0, "run", "b", *flags)
    assert "pdc: warning: these inputs lack 11 stars" in said
    assert contents("run/displaced/1") == first
    assert (stars("run"), stars("run/displaced/1")) == (11, 11)
    assert f"displaced/1: {UNIT}" in call(0, "status", "run")
    assert "warning" not in call(0, "run", "b", *flags)

    assert suggested(said) == suggested(preview)
    assert "warning" not in call(0, *suggested(said))
    assert stars("run") == len(list(Path("run/fits", UNIT).iterdir())) == 22
    assert not Path("run/displaced").exists()


def test_a_batch_too_thin_to_correct_leaves_the_first_in_use(call, batches):
    call(0, "run", "a", "--out", "run", "--fits", "--method", "map")
    first = contents("run")
    said = call(1, "run", "thin", "--out", "run", "--fits", "--method", "map")
    assert "untouched" in said
    assert (contents("run"), stars("run")) == (first, 11)
    assert "2 usable" in call(1, "status", "run")
    call(0, *suggested(said))
    assert stars("run") == 13


def test_stars_applied_one_by_one_are_all_kept(call, batches, reference):
    for file in sorted(Path("a").iterdir())[:3]:
        said = call(0, "apply", reference, file, "--out", "run", "--fits")
    assert len(list(Path("run").rglob("*_llc.fits"))) == 3
    call(0, *suggested(said))
    assert stars("run") == len(list(Path("run").rglob("*_llc.fits"))) == 3


def test_a_pooled_module_run_channel_by_channel(call, archive):
    flags = ["run", archive, "--out", "run", "--pool", "module", "--quarter", 9, "--channel"]
    call(0, *flags, 31)
    said = call(0, *flags, 32)
    assert stars("run/displaced/1") == STARS
    call(0, *suggested(said))
    assert stars("run") == 2 * STARS


def test_python_callers_are_warned_and_the_output_may_lie_among_the_inputs(batches, tmp_path):
    run_here(tmp_path / "a", tmp_path / "b", fits=True)
    with pytest.warns(UserWarning, match=r"(?s)lack 11 stars.*pdc_dask\.run\("):
        run_here(tmp_path / "b", tmp_path / "b")
    again = run_here(tmp_path / "b", tmp_path / "b")
    assert (again.reused, again.set_aside) == ([UNIT], [])


def double_the_flux(file):
    with fits.open(file, "update") as hdus:
        hdus[1].data["SAP_FLUX"] *= 2


def test_stale_exports_are_moved_aside_until_they_are_replaced(call, batches):
    call(0, "run", "a", "--out", "run", "--fits")
    exports = {path: data for path, data in contents("run").items() if path.parts[0] == "fits"}
    double_the_flux(min(Path("a").iterdir()))
    assert "Would move the exports" in call(0, "run", "a", "--out", "run", "--dry-run")
    assert "12 FITS files of earlier results moved" in call(0, "run", "a", "--out", "run")
    assert contents("run/displaced/1") == exports
    assert list(Path("run/fits").rglob("*.fits")) == []
    call(0, "run", "a", "--out", "run", "--fits")
    assert not Path("run/displaced").exists()


def test_another_channel_or_a_forced_redo_leaves_the_exports_alone(call, archive):
    call(0, "run", archive / "q09-ch32", "--out", "run", "--fits")
    exports = {file: file.read_bytes() for file in Path("run/fits").rglob("*.fits")}
    shutil.rmtree("run/units")
    assert "warning" not in call(0, "run", archive, "--out", "run", "--quarter", 9)
    assert {file: file.read_bytes() for file in Path("run/fits").rglob("*.fits")} == exports


def test_mending_exports_spares_the_users_own_files(call, batches):
    call(0, "run", "a", "--out", "run", "--fits")
    for file in sorted(Path("run/fits", UNIT).iterdir())[:2]:
        file.unlink()
    Path("run/fits", UNIT, "notes.txt").touch()
    call(0, "run", "a", "--out", "run", "--fits")
    assert len(list(Path("run/fits", UNIT).iterdir())) == 12


def test_two_runs_exported_to_one_folder_lose_no_star_and_no_channel(call, archive, reference):
    for name, file in zip("ab", (archive / "q09-ch32" / "fits").iterdir(), strict=False):
        Path(name).mkdir()
        call(0, "apply", reference, shutil.copy(file, f"{name}/star.fits"), "--out", f"run-{name}")
    call(0, "export", reference, "--out", "x")
    vectors = next(Path("x/cbv").glob("*q09*")).read_bytes()
    assert "1 file in the way" in call(0, "export", "run-a", "--out", "x")
    assert next(Path("x/displaced/1/cbv").iterdir()).read_bytes() == vectors
    assert "1 file in the way" in call(0, "export", "run-b", "--out", "x")
    assert len({fits.getval(file, "KEPLERID") for file in Path("x").rglob("star.fits")}) == 2
    assert "warning" not in call(0, "export", "run-b", "--out", "x")


def test_an_export_never_replaces_its_input(call, batches):
    Path("x").mkdir()
    call(0, "run", Path("a").rename(f"x/{UNIT}"), "--out", "run")
    before = {file: file.read_bytes() for file in Path("x", UNIT).iterdir()}
    assert "would replace its input" in call(1, "export", "run", "--out", "x")
    assert {file: file.read_bytes() for file in Path("x", UNIT).iterdir()} == before


def test_overwrite_says_what_goes_and_why(call, archive, reference):
    shutil.copytree(reference, "run")
    command = ["run", archive, "--out", "run", "--quarter", 9, "--method", "ls"]
    assert f"discards all that it holds (3 units: {', '.join(UNITS)})" in call(2, *command)
    for flags in (["--dry-run"], []):
        said = call(0, *command, "--overwrite", *flags)
        assert "discards 3 units of 72 stars, and any exports" in said
        assert '(cotrend.method: "multiscale" -> "ls")' in said
        assert f"does not redo, {UNITS[2]}" in said


def test_cbv_files_alone_are_results_too(call, archive, reference):
    shutil.copytree(reference, "run", ignore=shutil.ignore_patterns("kepler-*"))
    call(2, "run", archive, "--out", "run", "--method", "ls")
    assert len(list(Path("run/fits/cbv").iterdir())) == 2


def test_overwrite_after_an_upgrade_keeps_what_it_does_not_replace(call, archive, reference):
    manifest = shutil.copytree(reference, Path("run")) / "run.json"
    older = json.loads(manifest.read_text()) | {"package_version": "0.1.0"}
    del older["settings"]["map"]["vectors"]
    manifest.write_text(json.dumps(older))
    before = contents("run")
    command = ["run", archive, "--out", "run", "--quarter", 9, "--fits"]
    refusal = call(2, *command)
    assert "version: 0.1.0 ->" in refusal
    assert ("settings" in refusal, "map.vectors" in refusal) == (False, False)
    assert f"does not redo, {UNITS[2]}" in call(0, *command, "--overwrite")
    assert RunFolder("run").finished() == UNITS[:2]
    kept = contents("run/displaced/1")
    assert {
        path: data for path, data in before.items() if "q10" in str(path)
    }.items() <= kept.items()
    assert pdc_dask.open_run("run/displaced/1").units == UNITS[2:]
    call(0, "run", archive, "--out", "run", "--fits")
    assert not Path("run/displaced").exists()


def test_a_month_that_is_renamed_keeps_the_stars_it_loses(call, tmp_path):
    first, second = simulate(tmp_path / "in", days=3, stars=2, short_cadence=True)
    call(0, "run", first, "--out", "run", "--fits")
    before = contents("run")
    with fits.open(second, "update") as hdus:
        hdus[1].data = hdus[1].data[100:]
    said = call(0, "run", second, "--out", "run", "--fits")
    assert contents("run/displaced/1") == before
    call(0, *suggested(said))
    assert stars("run") == len(list(Path("run").rglob("*_slc.fits"))) == 2


@pytest.mark.parametrize(
    ("file", "damage"),
    [
        ("flux/c.0.0", "missing"),
        ("basis/c.0.0", "short"),
        ("target/c.0", "empty"),
        ("trend/c.0.0", "flipped"),
        ("time/zarr.json", "missing"),
        ("inputs/zarr.json", "short"),
        ("zarr.json", "short"),
        ("zarr.json", "empty"),
    ],
)
def test_a_damaged_store_is_reported_and_redone(call, archive, reference, file, damage):
    path = RunFolder(shutil.copytree(reference, "run")).store(UNIT) / file
    good, before = path.read_bytes(), identities("run")
    flipped = good[:20] + bytes([good[20] ^ 1]) + good[21:]
    if damage == "missing":
        path.unlink()
    else:
        path.write_bytes({"empty": b"", "short": good[:-30], "flipped": flipped}[damage])
    verify = ["--verify"] if damage == "flipped" else []
    assert f"{UNIT}: its store is damaged: {file}" in call(1, "status", "run", *verify)
    command = ["run", archive, "--out", "run", "--fits"]
    assert "1 to do" in call(0, *command, "--dry-run")
    said = call(0, *command)
    assert ("2 of them corrected earlier" in said, "warning" in said) == (True, False)
    assert [name for name, now in identities("run").items() if now != before[name]] == [UNIT]
    assert "3 units done" in call(0, "status", "run", "--verify")
    assert not Path("run/displaced").exists()
