"""Installed outside the checkout, from a wheel and from a git URL, `pdc demo` runs."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """A new environment that borrows our dependencies, so needs no network, but not our package."""
    home = tmp_path_factory.mktemp("environment")
    venv.create(home, symlinks=True)
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return home


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_demo_runs(environment, tmp_path, origin):
    if origin == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, PROJECT], check=True)
        (source,) = tmp_path.glob("*.whl")
    elif (PROJECT / ".git").exists():
        source = f"git+{PROJECT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    (packages,) = environment.glob("lib/*/site-packages")
    for file in [*packages.glob("pdc_dask/**/*"), environment / "bin" / "pdc"]:
        if not file.is_dir() and file.suffix != ".nbc":
            file.unlink(missing_ok=True)
    for record in packages.glob("*.dist-info"):
        shutil.rmtree(record)
    python = environment / "bin" / "python"
    subprocess.run(
        [python, *PIP[1:], "install", "--ignore-installed", *OFFLINE, source], check=True
    )
    # With the same dates, the second installation finds the kernels that the first compiled.
    for file in packages.glob("pdc_dask/**/*.py"):
        os.utime(file, (1e9, 1e9))

    def output(*command):
        return subprocess.check_output(command, cwd=tmp_path, text=True)

    assert str(packages) in output(python, "-c", "import pdc_dask; print(pdc_dask.__file__)")
    report = tmp_path / "demo-run" / "report" / "index.html"
    assert output(environment / "bin" / "pdc", "demo").endswith(f"{report}\n")
    assert "kepler-q09-ch32" in report.read_text()
