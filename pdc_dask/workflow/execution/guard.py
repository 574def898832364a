"""What surrounds every task: a check of its worker, and a limit of one BLAS thread."""

import pickle
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from pdc_dask.datamodels.errors import ClusterError
from pdc_dask.version import __version__
from pdc_dask.workflow.execution.graph import Call

SAME_INSTALLATION = "Install the same version of pdc-dask for the driver, scheduler and workers."
SAME_PATHS = "Keep inputs and output on a file system that all nodes mount at the same path."


class _Blas:
    """Holds BLAS to one thread while any task runs, then gives back the owner's setting."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tasks = 0
        self._modules = 0
        self._limits: list[Any] = []

    @contextmanager
    def one_thread(self) -> Iterator[None]:
        with self._lock:
            # Finding the libraries takes milliseconds, and only an import can bring a new one.
            if len(sys.modules) != self._modules:
                self._modules, self._libraries = len(sys.modules), ThreadpoolController()
            threaded = any(library.num_threads != 1 for library in self._libraries.lib_controllers)
            if threaded:
                self._limits.append(_in_passing(partial(self._libraries.limit, limits=1)))
            self._tasks += 1
        try:
            # Again, for libraries with a setting for each thread.
            with self._libraries.limit(limits=1) if threaded else nullcontext():
                yield
        finally:
            with self._lock:
                self._tasks -= 1
                while self._limits and not self._tasks:
                    _in_passing(self._limits.pop().restore_original_limits)


def _in_passing(function: Callable[[], Any]) -> Any:
    # OpenBLAS has one setting for the process, and threadpoolctl lets no other thread change it
    # for as long as the thread that set it lives.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function).result()


one_thread = _Blas().one_thread


@dataclass(frozen=True)
class Expectation:
    """What a worker must have in common with the driver."""

    folder: str | None  # exists for as long as this command runs
    version: str = __version__


@dataclass(frozen=True, repr=False)
class GuardedCall:
    """A call as a Dask task's function, called with the results that the call needs."""

    name: str  # unique
    pickled: bytes  # the call, which the scheduler then passes on without opening it
    expected: Expectation
    topic: str | None = None  # of the Dask event that tells of its end

    def __call__(self, *results: Any) -> Any:
        # A worker can join at any time, and take a task before the driver has checked it.
        worker, folder = f"a worker on {socket.gethostname()}", self.expected.folder
        if self.expected.version != __version__:
            raise ClusterError(
                f"{worker} has pdc-dask {__version__}, but the driver has "
                f"{self.expected.version}. {SAME_INSTALLATION}"
            )
        if folder is not None and not Path(folder).is_dir():
            raise ClusterError(f"{worker} cannot see {folder}. {SAME_PATHS}")
        call: Call = pickle.loads(self.pickled)
        with one_thread():
            result = call.run(dict(zip(call.needs(), results, strict=True)))
        if self.topic is not None:
            from distributed import get_worker

            get_worker().log_event(self.topic, self.name)
        return result

    def __dask_tokenize__(self) -> str:
        return self.name  # or Dask would hash every argument, which takes longer than scheduling
