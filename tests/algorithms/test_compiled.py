import os
import subprocess
import sys

MODULE = """
from pdc_dask.algorithms.compiled import kernel

@kernel
def double(x):
    return 2 * x
"""
USE = "import doubling as m; print(m.double(21), sum(m.double.stats.cache_hits.values()))"


def use(folder, **environment):
    (folder / "doubling.py").exists() or (folder / "doubling.py").write_text(MODULE)
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-c", USE],
        cwd=folder,
        env=env | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_kernel_is_cached_and_survives_a_torn_cache(tmp_path):
    assert use(tmp_path) == ["42", "0"]
    assert use(tmp_path) == ["42", "1"]
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(index.read_bytes()[:40])
    assert use(tmp_path) == ["42", "0"]


def test_a_kernel_runs_where_nothing_is_writable(tmp_path):
    # Files where the folders would go stop root too, which permissions do not.
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    home = str(tmp_path / "home")
    assert use(tmp_path, HOME=home, XDG_CACHE_HOME=home) == ["42", "0"]
    assert not list(tmp_path.rglob("*.nbi"))
