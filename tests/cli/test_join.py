"""`pdc join`, and what the other commands make of a join."""

import json
import shutil
from unittest import mock

import pytest

from tests.workflow.helpers import STARS, UNITS, simulate


@pytest.fixture
def run(reference, tmp_path):
    return shutil.copytree(reference, tmp_path / "run")


def test_status_and_export_follow_the_join(call, run, tmp_path):
    assert "Join" not in call(0, "status", run)
    assert "48 stars joined." in call(0, "join", run, "--fits")
    assert "Join: 48 stars done, 0 failed, 0 pending." in call(0, "status", run)
    assert "48 joined stars" in call(0, "export", run, "--out", "all")
    files = sorted(run.glob("fits/joined/*"))
    assert [f.name for f in sorted(tmp_path.glob("all/joined/*"))] == [f.name for f in files]
    assert "exported by pdc-dask" in call(2, "run", run / "fits/joined", "--out", "again")

    simulate(tmp_path / "more", period=11)
    assert f"{STARS} stars, and any FITS files of them, are stale" in call(
        0, "run", "more", "--out", run
    )
    join = json.loads(call(0, "status", run, "--json"))["join"]
    assert (join["done"], join["pending"], join["stale"]) == (STARS, STARS, STARS)
    assert "are stale" in call(0, "export", run, "--out", "some")
    assert [f.name for f in sorted(tmp_path.glob("some/joined/*"))] == [
        f.name for f in files[:STARS]
    ]


def test_a_failure_is_named_and_gives_status_1(call, run):
    with mock.patch("pdc_dask.workflow.join.tasks.measure_drifts", side_effect=MemoryError):
        printed = call(1, "join", run)
    assert "0 stars joined, 48 failed" in printed
    assert f"KIC 4100004 and 19 more: {UNITS[0]}: a worker ran out of memory" in printed
    assert "Join: 0 stars done, 48 failed" in call(1, "status", run)
    assert "48 stars are not joined" in call(0, "export", run, "--out", "none")
