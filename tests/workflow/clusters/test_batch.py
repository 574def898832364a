"""Workers in real batch jobs, on the private SLURM that .ci/with-slurm starts."""

import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.workflow.clusters.test_local import (
    assert_closed_to_strangers,
    assert_needs_a_certificate,
    listeners,
)
from tests.workflow.helpers import (
    BLOCKS,
    PDC,
    PROJECT,
    WRITING,
    assert_no_debris,
    assert_same_numbers,
    run_here,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("jobs")


@pytest.fixture
def run(pdc, archive, out):
    return lambda profile, **options: pdc(
        "run", archive, "--out", out, "--cluster", profile, *BLOCKS, **options
    )


def test_slurm_jobs_are_private_and_a_cancelled_one_is_replaced(run, profile, jobs, out, reference):
    command = run(profile(), stop_at=WRITING)
    job = psutil.Process(command.held()).environ()["SLURM_JOB_ID"]
    assert jobs() == [job]
    (key,) = out.rglob("*.pem")
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    assert {address.ip for address in listeners(command)} == {"127.0.0.1"}
    for address in listeners(command):
        assert_closed_to_strangers(address)
        assert_needs_a_certificate(address)

    subprocess.run(["scancel", job], check=True)
    command.ends_with(0)
    assert len(list(out.rglob("slurm-*.out"))) == 2
    assert jobs() == []
    assert_same_numbers(out, reference)
    assert_no_debris(out)


def request(job):
    """The cores, memory, walltime, name and comment of a job, as SLURM understood them."""
    listing = ["squeue", "-h", "-j", job, "-o", "%c %m %l %j %k"]
    return subprocess.check_output(listing, text=True).split()


def test_the_profile_prevails_over_the_sites_environment(start, profile, jobs, archive, out):
    site = [
        *("SBATCH_MEM_PER_CPU=100", "SBATCH_TIMELIMIT=1", "SBATCH_PARTITION=nowhere"),
        *("SBATCH_ARRAY_INX=1-3", "SBATCH_WAIT=1", "SQUEUE_USERS=nobody", "SCANCEL_STATE=RUNNING"),
        "DASK_JOBQUEUE__SLURM__JOB_CPU=1",
    ]
    held = profile(queue="debug", job_extra_directives=["--hold", "--comment='a b' # why"], wait=4)
    command = start("env", *site, *PDC, "run", archive, "--out", out, "--cluster", held)
    (job,) = wait_until(jobs, "the job is queued")
    assert request(job) == ["2", "2G", "2:00:00", "pdc-worker", "a", "b"]
    command.ends_with(1, "no worker arrived")
    assert jobs() == []


def test_sbatch_obeys_the_driver_scripts_slurm_lines_alone(start, jobs, tmp_path):
    script = (PROJECT / "cluster" / "driver.sh").read_text()
    for old, new in [("task=2", "task=3"), ("--mem=4G", "--mem=7G"), ("--time=12", "--time=20")]:
        script = script.replace(old, new)
    (tmp_path / "driver.sh").write_text(script)
    start("sbatch", "--hold", "driver.sh").ends_with(0)
    assert request(*jobs())[:4] == ["3", "7G", "20:00:00", "pdc-driver"]


def test_ctrl_c_cancels_running_and_waiting_jobs(run, profile, jobs, archive, out, reference):
    # The node has memory for one such job, so the other waits.
    command = run(profile(jobs=2, memory="40GB"), stop_at=WRITING)
    command.held()
    assert len(jobs()) == 2
    os.killpg(command.process.pid, signal.SIGINT)
    command.ends_with(130)
    assert jobs() == []
    wait_until(lambda: not command.family(), "the jobs' processes have gone")
    assert_no_debris(out)
    run_here(archive, out)
    assert_same_numbers(out, reference)


def test_jobs_do_not_outlive_a_killed_driver(run, profile, jobs, archive, out, reference):
    command = run(profile(), stop_at=WRITING)
    command.held()
    command.process.kill()
    wait_until(lambda: not jobs() and not command.family(), "the jobs have ended")
    run_here(archive, out)
    assert_same_numbers(out, reference)
    assert_no_debris(out)


@pytest.mark.parametrize(
    ("changes", "phrases"),
    [
        ({"queue": "nowhere"}, ["sbatch rejected", "invalid partition"]),
        ({"system": "pbs", "queue": "nowhere"}, ["qsub rejected"]),
        ({"job_extra_directives": ["--hold"], "wait": 1}, ["no worker arrived in 1 s"]),
        ({"python": "/no/python"}, ["ended before its workers", "/no/python: No such file"]),
    ],
    ids=["rejected", "rejected by PBS", "never started", "failed at start"],
)
def test_jobs_that_bring_no_worker(run, profile, jobs, out, changes, phrases):
    run(profile(**changes)).ends_with(1, *phrases)
    assert jobs() == []
    assert_no_debris(out)


def test_the_whole_mission_script_under_the_driver_job(
    start, profile, jobs, archive, out, reference
):
    script = [sys.executable, PROJECT / "workflows" / "whole_mission.py", archive, out, profile()]
    driver = start("sbatch", "-o", "driver.log", PROJECT / "cluster" / "driver.sh", *script)
    driver.ends_with(0)
    log = out.parent / "driver.log"
    wait_until(lambda: not jobs(), "the jobs have ended")
    assert "3 units done with 72 stars" in log.read_text()
    assert "48 stars joined, 0 failed" in log.read_text()
    assert_same_numbers(out, reference)


def test_pbs_with_the_driver_in_a_job_too(start, profile, jobs, archive, reference, tmp_path):
    profile("pbs", jobs=2, cores=1).rename(tmp_path / "pbs.toml")
    (tmp_path / "kepler").symlink_to(archive)
    path = f"PATH={Path(sys.executable).parent}:{os.environ['PATH']}"
    start("env", path, "qsub", "-V", PROJECT / "cluster" / "driver.sh").ends_with(0)
    wait_until(lambda: not jobs(), "the jobs have ended")
    assert_same_numbers(tmp_path / "run", reference)
