"""Compile the kernels before the first unit: once, not in every worker, and on several cores."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pdc_dask.algorithms.compiled import compile_for, is_compiled
from pdc_dask.algorithms.signatures import Signature, signatures_of
from pdc_dask.workflow.progress import Progress
from pdc_dask.workflow.runner import Runner


def compile_kernels(method: str, runner: Runner, progress: Progress) -> None:
    """Fill the workers' cache with what `method` needs, saying so unless it is there."""
    (missing,) = runner.map(find_missing, [(method,)])
    if not missing:
        return
    progress.say("Compiling the numerical routines. This is done once after installing.")
    progress.begin("Compiling", len(missing))
    with _second_process(method, is_wanted=runner.is_in_process and len(missing) > 2):
        for _ in runner.map(compile_kernel, ((signature,) for signature in missing)):
            progress.advance(1)


def find_missing(method: str) -> list[Signature]:
    """Task: the kernels that would have to be compiled."""
    return [entry for entry in signatures_of(method) if not is_compiled(entry.kernel, entry.types)]


def compile_kernel(signature: Signature) -> None:
    """Task: compile one kernel, unless another process has by now."""
    compile_for(signature.kernel, signature.types)


@contextmanager
def _second_process(method: str, *, is_wanted: bool) -> Iterator[None]:
    """It works from the other end of the list. Whatever becomes of it, we compile the rest."""
    process = None
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    if is_wanted and cores > 1:
        with suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, method],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            )
    try:
        yield
    finally:
        if process is not None:
            process.kill()
            process.wait()


if __name__ == "__main__":
    for entry in reversed(signatures_of(sys.argv[1])):
        compile_kernel(entry)
