import os
import subprocess
import sys

import pytest

from tests.workflow.helpers import wait_until

MODULE = """
from pdc_dask.algorithms.compiled import kernel

@kernel
def double(x):
    return 2 * x[0]
"""
USE = """
import os, sys, time, numpy, doubling

def interfere(event, arguments):
    if event == "os.rename" and str(arguments[1]).endswith(".nbc"):
        if "DISK_FULL" in os.environ:
            raise OSError(28, "No space left on device")
        if "HOLD" in os.environ:
            open("held", "w").close()
            while os.path.exists("held"):
                time.sleep(0.05)

sys.addaudithook(interfere)
result = doubling.double(numpy.array([21], os.environ.get("TYPE", "int64")))
print(result, sum(doubling.double.stats.cache_hits.values()))
"""


@pytest.fixture
def start(tmp_path):
    """Starts a process that prints the kernel's result, and 1 if it came from the cache."""
    (tmp_path / "doubling.py").write_text(MODULE)
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    started = []

    def start(**environment):
        command, env = [sys.executable, "-B", "-c", USE], inherited | environment
        started.append(subprocess.Popen(command, cwd=tmp_path, env=env, stdout=subprocess.PIPE))
        return started[-1]

    yield start
    for process in started:
        process.kill()


def printed(process):
    return process.communicate()[0].decode().split()


def test_a_kernel_is_cached_and_survives_a_damaged_cache(start, tmp_path):
    assert printed(start()) == ["42", "0"]
    (file,) = tmp_path.rglob("*.nbc")
    content = file.read_bytes()
    file.write_bytes(content[:1000] + bytes(1000) + content[2000:])
    assert printed(start()) == ["42", "0"]
    assert printed(start()) == ["42", "1"]


@pytest.mark.parametrize(
    ("other", "result"),
    [({"NUMBA_CPU_NAME": "generic"}, "42"), ({"TYPE": "float64"}, "42.0")],
    ids=["CPU", "type"],
)
def test_two_nodes_that_compile_at_once_each_keep_their_own_code(start, tmp_path, other, result):
    slow = start(HOLD="1", **other)
    wait_until((tmp_path / "held").exists, "the first is about to save")
    # Were there an index, as in numba's own cache, both could have read it before either wrote.
    for index in tmp_path.rglob("*.nbi"):
        index.unlink()
    assert printed(start()) == ["42", "0"]
    (tmp_path / "held").unlink()
    assert printed(slow) == [result, "0"]
    assert printed(start()) == ["42", "1"]
    assert printed(start(**other)) == [result, "1"]


def test_an_upgrade_on_a_full_disk_never_runs_the_old_code(start, tmp_path):
    assert printed(start()) == ["42", "0"]
    (tmp_path / "doubling.py").write_text(MODULE.replace("2 *", "20 *"))
    assert printed(start(DISK_FULL="1")) == ["420", "0"]
    assert printed(start()) == ["420", "0"]
    assert len(list((tmp_path / "__pycache__").iterdir())) == 1


def test_a_kernel_runs_where_nothing_is_writable(start, tmp_path):
    # Files where the folders would go stop root too, which permissions do not.
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    home = str(tmp_path / "home")
    assert printed(start(HOME=home, XDG_CACHE_HOME=home)) == ["42", "0"]
    assert not list(tmp_path.rglob("*.nbc"))


ALLOCATING = """
import numpy
from pdc_dask.algorithms.compiled import kernel

@kernel
def ramp(n):
    return numpy.exp(numpy.arange(n) * 0.0)
"""
LOADING = """
import sys, ramping
from pdc_dask.algorithms.compiled import is_compiled

print(is_compiled(ramping.ramp, "i8,"), ramping.ramp(3).sum())
print("numba.typed.dictimpl" in sys.modules)
"""


def test_a_cached_kernel_is_found_and_runs_without_the_compiler_being_set_up(tmp_path):
    (tmp_path / "ramping.py").write_text(ALLOCATING)
    command = [sys.executable, "-B", "-c", LOADING]
    runs = [subprocess.run(command, cwd=tmp_path, capture_output=True, text=True) for _ in "12"]
    assert [run.stdout.split() for run in runs] == [
        ["False", "3.0", "True"],
        ["True", "3.0", "False"],
    ], f"numba has changed a private part that algorithms/compiled.py uses: {runs[1].stderr}"
