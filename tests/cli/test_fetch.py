"""`pdc fetch`, against the archive on loopback."""

import json
import signal
import threading

import pytest

from tests.archive.holdings import kepler_field
from tests.archive.server import FAULTS, Archive
from tests.offline import guard
from tests.workflow.helpers import TIMEOUT, wait_until

FETCH = ("fetch", "KIC 757450", "--neighbours", 20, "--out", "data")


@pytest.fixture(scope="module")
def field():
    return kepler_field(24, [9, 10], days=20)


@pytest.fixture
def mast(field, monkeypatch):
    monkeypatch.setattr("pdc_dask.workflow.fetch.connection.FIRST_WAIT", 0)
    with Archive(field) as mast:
        for name, url in mast.variables.items():
            monkeypatch.setenv(name, url)
        yield mast


def test_from_a_name_to_a_joined_star(call, mast, field, tmp_path, monkeypatch):
    size = 21 * (len(field[0].data) + len(field[-1].data))
    plan = f"42 files in 2 units: 0 already here, 42 to download (about {size / 1e6:.1f} MB)."
    assert plan in call(0, *FETCH, "--dry-run")
    assert not (tmp_path / "data").exists()
    printed = call(0, *FETCH)
    assert plan in printed and "42 of 42 files" in printed
    assert "42 files downloaded.\nNext: pdc run data --out run\n" in printed
    assert "2 units done (42 stars); 0 files set aside" in call(0, "run", "data", "--out", "run")
    assert "Next: pdc view run\n" in call(0, "join", "run")

    # Another mirror changes no file, and is no other setting.
    with Archive(field) as mirror:
        again = call(0, *FETCH, "--address", f"archive={mirror.url}")
        assert "0 files downloaded, 42 already here." in again and mirror.requests
        monkeypatch.setenv("PDC_ARCHIVE_URL", mirror.url)
        assert "2 of them corrected earlier" in call(0, "run", "data", "--out", "run")
    assert "127.0.0.1" not in (tmp_path / "run" / "run.json").read_text()


def test_exit_statuses(call, mast):
    assert "lists no long-cadence light curve" in call(2, "fetch", "KIC 5", "--out", "data")
    assert "not a name and a URL" in call(2, *FETCH, "--address", mast.url)
    alone = call(0, "fetch", "KIC 757451", "--neighbors", 0, "--out", "alone")
    assert "Next: pdc apply MODEL alone" in alone
    mast.misbehave("757450-", FAULTS["web page"], times=99)
    printed = call(1, *FETCH)
    assert "40 files downloaded, 2 failed." in printed and "a web page" in printed
    mast.misbehave("search", FAULTS["503"], times=99)
    assert "pdc: error: http://127.0.0.1" in call(1, *FETCH)


def test_ctrl_c_while_the_server_is_silent_leaves_whole_files(pdc, call, mast, field, tmp_path):
    asked, released = threading.Event(), threading.Event()

    def stall(right):
        asked.set()
        released.wait(2 * TIMEOUT)
        return right

    mast.misbehave(r"\.fits", stall, every=20)
    command = pdc(*FETCH)
    try:
        assert asked.wait(TIMEOUT)
        command.process.send_signal(signal.SIGINT)
        command.ends_with(130, "The same command resumes")
    finally:
        released.set()
    kept = {path.name: path.read_bytes() for path in tmp_path.glob("data/*/*")}
    assert 16 <= len(kept) < 42
    assert kept.items() <= {file.name: file.data for file in field}.items()
    assert f"{42 - len(kept)} to download" in call(0, *FETCH)


def test_the_suite_s_guard_holds_for_the_command(pdc, mast, tmp_path, monkeypatch):
    log = tmp_path / "refused"
    monkeypatch.setenv(guard.VARIABLE, json.dumps(guard.loopback_rules(log) | {"networks": []}))
    command = pdc(*FETCH)
    wait_until(lambda: "the tests may not reach 127.0.0.1" in command.output, "refused")
    assert "pdc_dask fetch" in log.read_text()
    assert mast.requests == []
