"""Fixtures for batch jobs, on the private SLURM that .ci/with-slurm starts."""

import os
import subprocess
import tomllib

import pytest

from tests.workflow.helpers import PROJECT, lacking


@pytest.fixture
def out(tmp_path):
    return tmp_path / "a run"


@pytest.fixture
def jobs(tmp_path):
    """Gives the ids of this test's jobs that wait or run."""
    if not os.environ.get("PDC_TEST_SLURM"):
        lacking("needs the private SLURM: as root, run `.ci/with-slurm make test`")

    def jobs():
        listing = subprocess.check_output(["squeue", "-h", "-t", "PD,R", "-o", "%i %Z"], text=True)
        return [line.split()[0] for line in listing.splitlines() if str(tmp_path) in line]

    yield jobs
    for job in jobs():
        subprocess.run(["scancel", job])


@pytest.fixture
def profile(tmp_path):
    """Writes one of the shipped profiles, made small and held to loopback."""

    def profile(system="slurm", **changes):
        shipped = tomllib.loads((PROJECT / "cluster" / f"{system}.toml").read_text())
        values = shipped | {"jobs": 1, "cores": 2, "memory": "2GB", "host": "127.0.0.1"} | changes
        path = tmp_path / "profile.toml"
        path.write_text("".join(f"{key} = {value!r}\n" for key, value in values.items()))
        return path

    return profile
