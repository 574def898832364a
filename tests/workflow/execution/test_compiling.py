"""The first run compiles what its method needs, and says so; small inputs start no cluster."""

import subprocess
import sys

import pytest

import pdc_dask
from pdc_dask.settings import METHODS
from pdc_dask.workflow.execution import start as starting

CALLED = """
import gc, sys, numba, pdc_dask
from pdc_dask.algorithms.compiled import normalize_signature
from pdc_dask.algorithms.signatures import signatures_of
from pdc_dask.workflow.run import update

update.compile_kernels = lambda *_: None
inputs, out, method = sys.argv[1:]
assert pdc_dask.run(inputs, out, method=method).ok
kernels = [k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher]
ours = [k for k in kernels if k.__module__.startswith("pdc_dask")]
called = {(kernel, types) for kernel in ours for types in kernel.signatures}
listed = {(s.kernel, normalize_signature(s.types)[0]) for s in signatures_of(method)}
assert called == listed, f"bring algorithms/signatures.py up to date: {called ^ listed}"
"""


@pytest.mark.parametrize("method", METHODS)
def test_the_listed_kernels_are_those_that_a_method_calls(real_data, tmp_path, method):
    inputs = real_data / "kepler" / "q09_ch32"
    command = [sys.executable, "-c", CALLED, inputs, tmp_path, method]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


def test_only_the_first_run_says_that_it_is_compiling(pdc, archive, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    first = pdc("run", archive / "q09-ch32", "--out", "first").ends_with(0, "Compiling")
    assert first.family() == []
    second = pdc("run", archive / "q09-ch32", "--out", "second", "--workers", 1).ends_with(0)
    assert "Compiling" not in second.output


@pytest.mark.parametrize(("workers", "few", "starts"), [(None, 24, 0), (None, 23, 1), (1, 24, 1)])
def test_a_startings_only_for_many_files_or_if_asked(
    archive, tmp_path, monkeypatch, workers, few, starts
):
    started = []

    def start_executor(*arguments):
        started.append(arguments)
        return starting.nullcontext(starting.Executor())

    monkeypatch.setattr(starting, "start_executor", start_executor)
    monkeypatch.setattr(starting, "_FEW_FILES", few)
    assert pdc_dask.run(archive / "q09-ch32", tmp_path, workers=workers).ok
    assert len(started) == starts
