"""Compile the kernels before the first unit: once, not in every worker, and on several cores."""

import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress

from pdc_dask.algorithms.compiled import compile_for, is_compiled
from pdc_dask.algorithms.signatures import Signature, signatures_of
from pdc_dask.workflow.execution.executor import Executor
from pdc_dask.workflow.progress import Progress


def compile_kernels(method: str, executor: Executor, progress: Progress) -> None:
    """Fill the workers' cache with what `method` needs, saying so unless it is there."""
    (missing,) = executor.map(find_missing, [(method,)])
    if not missing:
        return
    progress.say("Compiling the numerical routines. This is done once after installing.")
    progress.begin("Compiling", len(missing))
    # System libraries elsewhere do not survive a fork.
    has_spare_core = sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1
    with _second_process(missing) if executor.is_in_process and has_spare_core else nullcontext():
        for _ in executor.map(compile_kernel, ((signature,) for signature in missing)):
            progress.advance(1)


def find_missing(method: str) -> list[Signature]:
    """Task: the kernels that would have to be compiled."""
    return [entry for entry in signatures_of(method) if not is_compiled(entry.kernel, entry.types)]


def compile_kernel(signature: Signature) -> None:
    """Task: compile one kernel, unless another process has by now."""
    compile_for(signature.kernel, signature.types)


@contextmanager
def _second_process(missing: Sequence[Signature]) -> Iterator[None]:
    """It works from the other end of the list. Whatever becomes of it, we compile the rest.

    It is forked, as a new interpreter would spend most of the time gained on its imports. Nothing
    waits for its work, so a lock that another thread held at the fork can do no harm.
    """
    child = None
    with suppress(OSError), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if child == 0:
        try:
            os.closerange(3, os.sysconf("SC_OPEN_MAX"))  # one of them is the run's lock
            for signature in reversed(missing):
                compile_kernel(signature)
        finally:
            os._exit(0)
    try:
        yield
    finally:
        if child:
            with suppress(OSError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
