"""Tiny archives, `pdc` as a process that can be stopped anywhere, and comparisons of runs."""

import json
import os
import shutil
import subprocess
import sys
import time
import uuid
from contextlib import nullcontext, suppress
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pytest

import pdc_dask
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.unit import Store
from pdc_dask.simulation.channel import simulate_channel
from pdc_dask.simulation.files import write_channel
from pdc_dask.workflow.execution.executor import Executor

PROJECT = Path(__file__).resolve().parents[2]
STARS = 24
UNITS = ["kepler-q09-ch31", "kepler-q09-ch32", "kepler-q10-ch32"]
PDC = [sys.executable, "-m", "pdc_dask"]
BLOCKS = ["--block-size", "8"]
TIMEOUT = float(os.environ.get("PDC_TEST_TIMEOUT", 180))  # only ever reached by a hang

# Moments for the tripwire.
SCANNING = r"^open .*q09-ch32/fits/"
WRITING = r"^os.rename .*/work-\w+/\w+/flux/.*1.0$"
PUBLISHING = r"^os.rename .*/units/kepler-q10-ch32.zarr"
EXPORTING = r"^os.rename .*/work-\w+/\w+/kplr.*\.fits"


def simulate(folder, period=9, channel=32, stars=STARS, days=10, **options):
    """Write one unit's files in a subfolder of `folder`, and nothing else there."""
    out = folder / f"q{period:02d}-ch{channel}{'-short' * options.get('short_cadence', False)}"
    simulated = simulate_channel(stars, period=period, channel=channel, days=days, **options)
    files = write_channel(simulated, out)
    for truth in out.glob("truth*"):
        truth.unlink()
    return files


def without_cluster():
    """Inside this context the whole workflow runs in the test's process, which is quicker."""
    executor = nullcontext(Executor())
    return mock.patch("pdc_dask.workflow.execution.start.start_executor", return_value=executor)


def run_here(inputs, out, **options):
    with without_cluster():
        return pdc_dask.run(inputs, out, **options)


def assert_same_numbers(run, reference, names=UNITS):
    """Every array of every unit agrees, as far as rounding in other block sizes lets it."""
    assert RunFolder(run).finished() == names
    for name in names:
        ours, theirs = (Store(RunFolder(folder).store(name)) for folder in (run, reference))
        assert ours.arrays.keys() == theirs.arrays.keys()
        for array in ours.arrays:
            assert_close(ours.read(array), theirs.read(array), f"{array} of {name}")


def assert_close(ours, theirs, what):
    if theirs.dtype.kind != "f":
        np.testing.assert_array_equal(ours, theirs, err_msg=what)
    elif "percentile" not in what:  # ranks jump when two stars tie
        scale = np.abs(theirs[np.isfinite(theirs)]).max(initial=0)
        loose = not what.startswith(("flux ", "raw_flux ", "time "))
        rtol, atol = (1e-3, 1e-3 * scale) if loose else (1e-6, 0)
        np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=atol, err_msg=what)


def assert_no_debris(run):
    names = [path.name for path in Path(run).rglob("*")]
    assert [n for n in names if n.startswith("work-") or n.endswith((".partial", ".pem"))] == []


def identities(run):
    """What changes when a unit is written again, for each finished one."""
    folder = RunFolder(run)
    roots = {name: (folder.store(name) / "zarr.json").stat() for name in folder.finished()}
    return {name: (root.st_ino, root.st_mtime_ns) for name, root in roots.items()}


def wait_until(condition, what):
    deadline = time.monotonic() + TIMEOUT
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.05)
    return value


def lacking(reason):
    """Skip the test, except in CI, which promises everything that the tests need."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def can_mount():
    probe = ["unshare", "--mount", "mount", "-t", "tmpfs", "none", "/tmp"]
    return shutil.which("unshare") and subprocess.run(probe, capture_output=True).returncode == 0


class Command:
    """A process with all its descendants, watched by tripwire/sitecustomize.py."""

    def __init__(self, arguments, folder, *, stop_at=None, kill_at=None, log=False, path=None):
        self.tag = uuid.uuid4().hex
        self.marker, self.log = folder / f"{self.tag}.marker", folder / f"{self.tag}.log"
        self._output = folder / f"{self.tag}.out"
        wire = {"log": str(self.log)} if log else {}
        if stop_at or kill_at:
            wire |= {"pattern": stop_at or kill_at, "kill": bool(kill_at)}
            wire["marker"] = str(self.marker)
        paths = [Path(__file__).parent / "tripwire", *([path] if path else []), PROJECT]
        self.temporary = folder / f"{self.tag}.tmp"
        self.temporary.mkdir()
        environment = {
            "TRIPWIRE": json.dumps(wire),
            "PYTHONPATH": os.pathsep.join(map(str, paths)),
            "PDC_TEST_TAG": self.tag,
            "TMPDIR": str(self.temporary),
        }
        with self._output.open("wb") as output:
            self.process = subprocess.Popen(
                list(map(str, arguments)),
                cwd=folder,
                env=os.environ | environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    @property
    def output(self):
        return self._output.read_text()

    def held(self):
        """Wait for the tripwire, and return the id of the process that it holds."""
        wait_until(lambda: self.marker.is_symlink() or self.process.poll() is not None, "tripped")
        assert self.marker.is_symlink(), self.output
        return int(self.marker.readlink().name)

    def release(self):
        self.marker.unlink()

    def ends_with(self, status, *phrases):
        assert self.process.wait(TIMEOUT) == status, self.output
        assert "Traceback" not in self.output
        for phrase in phrases:
            assert phrase in self.output
        return self

    def family(self):
        """Its living processes, whoever their parent is by now."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get("PDC_TEST_TAG") == self.tag:
                    found.append(process)
        return found

    def events(self, kind):
        """The id of the process and the path or address, for each logged event of a kind."""
        rows = (line.split(" ", 2) for line in self.log.read_text().splitlines())
        return [(int(pid), subject) for pid, event, subject in rows if event == kind]

    def kill_all(self):
        for process in self.family():
            with suppress(psutil.Error):
                process.kill()
        self.process.kill()
        self.process.wait()
