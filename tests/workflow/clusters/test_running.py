"""A scheduler that the user runs, and all that can be wrong with it."""

import json
import pickle
import shutil
import socket
import subprocess
import threading

import pytest
from distributed import Security

from pdc_dask import ClusterError
from pdc_dask.cli import main
from pdc_dask.workflow.execution.graph import Call
from pdc_dask.workflow.execution.guard import Expectation, GuardedCall
from tests.workflow.fixtures import dask_scheduler, dask_worker, wait_for_file
from tests.workflow.helpers import (
    BLOCKS,
    PDC,
    WRITING,
    assert_no_debris,
    assert_same_numbers,
    run_here,
    wait_until,
)


@pytest.fixture
def run(archive, tmp_path, capsys):
    def run(*options):
        status = main(list(map(str, ["run", archive, "--out", tmp_path / "run", *options])))
        return status, capsys.readouterr().err

    return run


@pytest.fixture
def short_timeout(monkeypatch):
    monkeypatch.setattr("pdc_dask.workflow.clusters.running._CONNECT_SECONDS", 0.5)


def test_a_scheduler_file_may_come_a_moment_late(run, scheduler_file, tmp_path):
    late = tmp_path / "late.json"
    threading.Timer(0.5, shutil.copy, [scheduler_file, late]).start()
    assert run("--scheduler-file", late, "--channel", 31)[0] == 0


def test_a_scheduler_file_that_never_comes(run, short_timeout):
    status, message = run("--scheduler-file", "none.json")
    assert (status, "none.json is neither an address" in message) == (2, True)


def test_by_file_and_by_address(run, scheduler_file, reference, tmp_path):
    address = json.loads(scheduler_file.read_text())["address"]
    assert run("--scheduler-file", scheduler_file, "--quarter", 9, *BLOCKS)[0] == 0
    assert run("--scheduler", address, *BLOCKS)[0] == 0
    assert_same_numbers(tmp_path / "run", reference)


def test_with_tls(run, start, reference, tmp_path):
    fresh, file = Security.temporary(), tmp_path / "scheduler.json"
    (certificate := tmp_path / "cert.pem").write_text(fresh.tls_ca_file)
    (key := tmp_path / "key.pem").write_text(fresh.tls_client_key)
    tls = ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
    start(*dask_scheduler(file), *tls, "--protocol", "tls")
    start(*dask_worker(file), *tls, "--protocol", "tls")
    wait_for_file(file)
    status, message = run("--scheduler", file)
    assert (status, "--tls-cert" in message) == (1, True)
    assert run("--scheduler", file, *tls)[0] == 0
    assert_same_numbers(tmp_path / "run", reference)


@pytest.mark.parametrize("mute", [False, True], ids=["closed port", "port that never answers"])
def test_an_unreachable_scheduler(run, mute, short_timeout):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if mute:
            ours.listen()
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        status, message = run("--scheduler", address)
    assert status == 1
    assert f"cannot reach the scheduler at {address}" in message


def test_workers_that_never_arrive_or_have_another_version(run, start, tmp_path):
    file = tmp_path / "scheduler.json"
    start(*dask_scheduler(file))
    wait_for_file(file)
    status, message = run("--scheduler", file, "--wait", 1)
    assert (status, "no worker arrived in 1 s" in message) == (1, True)

    (old := tmp_path / "old" / "pdc_dask").mkdir(parents=True)
    (old / "__init__.py").touch()
    (old / "version.py").write_text('__version__ = "0.0.1"')
    start(*dask_worker(file), path=old.parent)
    status, message = run("--scheduler", file)
    assert (status, "has pdc-dask 0.0.1, but the driver has" in message) == (1, True)
    assert not (tmp_path / "run" / "units").exists()


def test_a_worker_that_joins_late_checks_itself():
    for expected in (Expectation(None, "0.0.1"), Expectation("/no/such/folder")):
        with pytest.raises(ClusterError, match=r"0\.0\.1|cannot see /no/such/folder"):
            GuardedCall("task", pickle.dumps(Call(abs, (-1,))), expected)()


@pytest.mark.parametrize("hidden", ["in", "out"])
def test_workers_that_cannot_see_the_files(start, mounts, client, archive, tmp_path, hidden):
    inside, _ = mounts
    (private := tmp_path / "private").mkdir()
    subprocess.run([*inside, "mount", "-t", "tmpfs", "none", private], check=True)
    subprocess.run([*inside, "cp", "-r", archive, private / "in"], check=True)
    places = {"in": archive, "out": tmp_path / "run", hidden: private / hidden}
    arguments = [places["in"], "--out", places["out"], "--scheduler", client.scheduler.address]
    start(*inside, *PDC, "run", *arguments).ends_with(1, f"cannot see {private / hidden}")


def test_a_lost_scheduler(pdc, start, archive, reference, tmp_path):
    file = tmp_path / "scheduler.json"
    scheduler = start(*dask_scheduler(file))
    worker = start(*dask_worker(file), stop_at=WRITING)
    wait_until(lambda: "Registered to" in worker.output, "the worker has joined")
    command = pdc("run", archive, "--out", "run", "--scheduler", file, *BLOCKS)
    worker.held()
    scheduler.kill_all()
    command.ends_with(1, "the scheduler was lost")
    assert_no_debris(tmp_path / "run")
    run_here(archive, tmp_path / "run")
    assert_same_numbers(tmp_path / "run", reference)
