"""Fixtures for the tests of the workflow, and of the command and functions built on it."""

import shutil
import sys

import psutil
import pytest

from tests.workflow.helpers import (
    PDC,
    Command,
    can_mount,
    lacking,
    run_here,
    simulate,
    wait_until,
)

__all__ = ["archive", "client", "copy", "mounts", "pdc", "reference", "scheduler_file", "start"]


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """The files of UNITS. Do not change them."""
    folder = tmp_path_factory.mktemp("archive")
    for period, channel in [(9, 31), (9, 32), (10, 32)]:
        simulate(folder, period, channel)
    return folder


@pytest.fixture(scope="session")
def reference(archive, tmp_path_factory):
    """An undisturbed run of the archive, made without Dask. Do not change it."""
    return run_here(archive, tmp_path_factory.mktemp("reference"), fits=True).path


@pytest.fixture
def copy(archive, tmp_path):
    """An archive that the test may change."""
    return shutil.copytree(archive, tmp_path / "input")


@pytest.fixture
def start(tmp_path):
    """Starts a Command in the test's folder; whatever is left of it is killed afterwards."""
    started = []

    def start(*arguments, **options):
        started.append(Command(arguments, tmp_path, **options))
        return started[-1]

    yield start
    for command in started:
        command.kill_all()


@pytest.fixture
def pdc(start):
    return lambda *arguments, **options: start(*PDC, *arguments, **options)


def dask_scheduler(file):
    return [
        *(sys.executable, "-m", "distributed.cli.dask_scheduler", "--scheduler-file", file),
        *(
            "--host",
            "127.0.0.1",
            "--port",
            0,
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ),
    ]


def dask_worker(file):
    return [
        *(sys.executable, "-m", "distributed.cli.dask_worker", "--scheduler-file", file),
        *("--host", "127.0.0.1", "--no-nanny", "--nthreads", 2, "--memory-limit", "2GB"),
        *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    ]


def wait_for_file(file):
    wait_until(lambda: file.exists() and file.read_text().endswith("}"), f"{file} is written")


@pytest.fixture(scope="session")
def scheduler_file(tmp_path_factory):
    """A user's own cluster, from Dask's own commands: two workers of two threads."""
    folder = tmp_path_factory.mktemp("cluster")
    file = folder / "scheduler.json"
    workers = [dask_worker(file)] * 2
    commands = [Command(arguments, folder) for arguments in (dask_scheduler(file), *workers)]
    try:
        wait_for_file(file)
        yield file
    finally:
        for command in commands:
            command.kill_all()


@pytest.fixture(scope="session")
def client(scheduler_file):
    from distributed import Client

    client = Client(scheduler_file=str(scheduler_file), set_as_default=False)
    client.wait_for_workers(2, timeout=120)
    yield client
    client.close()


@pytest.fixture
def mounts(start):
    """The prefix of commands that share private mounts, and their root as we can read it."""
    if not can_mount():
        lacking("needs the right to mount a file system in a private namespace, which root has")
    holder = start("unshare", "--mount", "sleep", "1000").process.pid
    wait_until(lambda: psutil.Process(holder).name() == "sleep", "the mounts are private")
    return ["nsenter", "--mount", f"--target={holder}"], f"/proc/{holder}/root"
