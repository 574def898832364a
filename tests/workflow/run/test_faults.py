"""Real processes meet real faults, and end with the numbers of an undisturbed run."""

import json
import os
import signal
import subprocess
import warnings
from pathlib import Path

import pytest

import pdc_dask
from pdc_dask.formats.run_folder import RunFolder
from tests.workflow.helpers import (
    BLOCKS,
    EXPORTING,
    PDC,
    PUBLISHING,
    SCANNING,
    STARS,
    WRITING,
    assert_no_debris,
    assert_same_numbers,
    identities,
    run_here,
    simulate,
    wait_until,
)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def run(pdc, archive, out):
    arguments = ["run", archive, "--out", out, "--fits", "--workers", 2, *BLOCKS]
    return lambda **options: pdc(*arguments, **options)


def assert_only_whole_output(out):
    folder = RunFolder(out)
    assert sorted(store.stem for store in folder.units.glob("*")) == folder.finished()
    for exports in folder.fits.glob("kepler-*"):
        assert len(list(exports.iterdir())) == STARS
    assert all((folder.fits / name).is_dir() for name in folder.status().done)


def test_a_killed_worker_is_replaced(pdc, archive, out, reference):
    command = pdc("run", archive, "--out", out, "--workers", 1, *BLOCKS, stop_at=WRITING)
    os.kill(command.held(), signal.SIGKILL)
    command.ends_with(0)
    assert_same_numbers(out, reference)
    assert_no_debris(out)


def test_a_unit_that_kills_every_worker_stops_no_other(pdc, copy, out, reference):
    simulate(copy, channel=1)
    poison = r"^open .*q09-ch1/fits/"
    pdc("run", copy, "--out", out, "--workers", 1, kill_at=poison).ends_with(1, "again and again")
    with pytest.raises(pdc_dask.InputError):  # fills the header cache, so that only units read
        run_here(copy, out, quarters=4)
    pdc("run", copy, "--out", out, "--workers", 2, *BLOCKS, kill_at=poison).ends_with(1, "killed")
    assert_same_numbers(out, reference)
    status = json.loads(pdc("status", out, "--json").ends_with(1).output)
    assert list(status["failed"]) == ["kepler-q09-ch01"]
    assert "memory" in status["failed"]["kepler-q09-ch01"]


def test_a_driver_killed_again_and_again_resumes(run, out, reference):
    finished = {}
    for moment in (SCANNING, WRITING, PUBLISHING, EXPORTING):
        command = run(stop_at=moment)
        command.held()
        command.process.kill()
        wait_until(lambda command=command: not command.family(), "the workers have gone too")
        assert list(command.temporary.glob("pdc-*")) == []
        assert list(RunFolder(out).state.glob("work-*")) != []
        assert_only_whole_output(out)
        assert finished.items() <= identities(out).items()
        finished = identities(out)
    assert finished
    assert RunFolder(out).status().pending

    run().ends_with(0, f"{len(finished)} of them corrected earlier")
    assert finished.items() <= identities(out).items()
    assert_same_numbers(out, reference)
    assert_only_whole_output(out)
    assert_no_debris(out)


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_an_interrupt_leaves_nothing_behind(run, archive, out, reference, stop, status):
    command = run(stop_at=WRITING)
    command.held()
    assert len(command.family()) == 4
    os.killpg(command.process.pid, stop)
    command.ends_with(status, "The same command resumes")
    assert command.family() == []
    assert list(command.temporary.glob("pdc-*")) == []
    assert_no_debris(out)
    run_here(archive, out)
    assert_same_numbers(out, reference)


def test_a_second_driver_is_refused(run, archive, out, reference):
    first = run(stop_at=WRITING)
    first.held()
    run().ends_with(2, "another pdc command is writing")
    with pytest.raises(pdc_dask.OutputError, match="another pdc command"):
        run_here(archive, out, method="ls", overwrite=True)
    first.release()
    first.ends_with(0)
    assert_same_numbers(out, reference)


@pytest.mark.parametrize("node", ["this", "another"])
def test_where_locks_do_not_reach_a_second_driver_is_refused_too(
    run, archive, out, reference, monkeypatch, node
):
    first = run(stop_at=WRITING)
    first.held()
    monkeypatch.setattr("fcntl.flock", lambda *_: None)  # as on Lustre with local locks
    if node == "another":
        monkeypatch.setattr("socket.gethostname", lambda: "another-node")
    refusal = pytest.raises(pdc_dask.OutputError, match=f"process {first.process.pid} on")
    with refusal, warnings.catch_warnings(action="ignore"):
        run_here(archive, out, fits=True)
    first.release()
    first.ends_with(0)
    assert_same_numbers(out, reference)
    assert_no_debris(out)


def test_a_full_or_read_only_disk(start, mounts, archive, out, reference):
    inside, root = mounts
    seen = Path(f"{root}{out}")

    def mount(*options):
        subprocess.run([*inside, "mount", *options, out], check=True)

    def run(*options):
        return start(*inside, *PDC, "run", archive, "--out", out, "--workers", 2, *options)

    out.mkdir()
    mount("-t", "tmpfs", "-o", "size=50m", "none")
    run("--channel", 31).ends_with(0)
    before, disk = identities(seen), os.statvfs(seen)

    mount("-o", f"remount,size={(disk.f_blocks - disk.f_bfree + 20) * disk.f_frsize}")
    run().ends_with(1, "No space left on device", "run the same command again")
    assert identities(seen) == before
    assert_no_debris(seen)

    mount("-o", "remount,ro")
    run().ends_with(2, "cannot write to", "Read-only file system")

    mount("-o", "remount,rw,size=50m")
    run().ends_with(0, "1 of them corrected earlier")
    assert_same_numbers(seen, reference)
