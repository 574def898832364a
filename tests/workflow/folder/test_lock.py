"""One writer for each folder, whatever the file system's locks do."""

import errno
import json
import os
import subprocess
import sys

import pytest

from pdc_dask import OutputError
from pdc_dask.workflow.folder import lock
from pdc_dask.workflow.folder.staging import exclusive


@pytest.mark.parametrize("number", [524, errno.ENOSYS, errno.ENOLCK, errno.EINVAL, errno.EIO])
def test_an_error_of_flock_is_not_taken_for_another_command(tmp_path, monkeypatch, number):
    def flock(*_):
        raise OSError(number, "no locks here")

    monkeypatch.setattr("fcntl.flock", flock)
    with exclusive(tmp_path) as staging:
        with pytest.raises(OutputError, match="another pdc command"), exclusive(tmp_path):
            pass
        assert staging.work.is_dir()
    with exclusive(tmp_path) as staging:
        assert staging.work.is_dir()


def left_by_another_node(out):
    (debris := out / ".pdc" / "work-1").mkdir(parents=True)
    (driver := out / ".pdc" / "driver-1.json").write_text(json.dumps({"host": "n7", "pid": 5}))
    return debris, driver


@pytest.mark.filterwarnings("error")
def test_a_long_silent_driver_on_another_node_is_dead(tmp_path):
    debris, driver = left_by_another_node(tmp_path)
    os.utime(driver, (0, 0))
    with exclusive(tmp_path):
        assert (debris.exists(), driver.exists()) == (False, False)


def test_a_driver_just_killed_on_another_node_is_waited_out(tmp_path, monkeypatch):
    debris, driver = left_by_another_node(tmp_path)
    os.utime(driver, (2**32, 2**32))  # so that it is recent however slow this test is
    monkeypatch.setattr(lock, "_SILENT_SECONDS", 0.1)
    with pytest.warns(UserWarning, match="process 5 on n7"), exclusive(tmp_path):
        assert not debris.exists()


def test_without_fcntl_the_command_says_what_it_needs(archive, tmp_path):
    script = (
        "import signal, sys; sys.modules['fcntl'] = None; del signal.SIGHUP;"
        "from pdc_dask.cli import main; sys.exit(main())"
    )
    command = [sys.executable, "-c", script, "run", archive, "--out", tmp_path / "run"]
    ran = subprocess.run(command, capture_output=True, text=True)
    assert (ran.returncode, "Traceback" in ran.stderr) == (2, False)
    assert "Linux or macOS" in ran.stderr
