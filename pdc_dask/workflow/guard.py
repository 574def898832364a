"""What surrounds every task: a check of its worker, and a limit of one BLAS thread."""

import socket
import sys
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from pdc_dask.model.errors import ClusterError
from pdc_dask.version import __version__
from pdc_dask.workflow.graph import Step

SAME_INSTALLATION = "Install the same version of pdc-dask for the driver, scheduler and workers."
SAME_PATHS = "Keep inputs and output on a file system that all nodes mount at the same path."


class _OneThread:
    """Holds BLAS to one thread while any task runs, then gives back the owner's setting."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._tasks = 0
        self._modules = 0
        self._limits: list[Any] = []

    def __enter__(self) -> None:
        with self._lock:
            # Finding the libraries takes milliseconds, and only an import can bring a new one.
            imported = len(sys.modules) != self._modules
            if imported:
                self._modules, self._libraries = len(sys.modules), ThreadpoolController()
            if imported or not self._tasks:
                self._limits.append(self._libraries.limit(limits=1))
            self._tasks += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._tasks -= 1
            while self._limits and not self._tasks:
                self._limits.pop().restore_original_limits()


one_thread = _OneThread()


@dataclass(frozen=True)
class Expectation:
    """What a worker must have in common with the driver."""

    folder: str | None  # exists for as long as this command runs
    version: str = __version__


@dataclass(frozen=True, repr=False)
class GuardedStep:
    """A step as a Dask task's function, called with the results that the step needs."""

    name: str  # unique
    step: Step
    expected: Expectation

    def __call__(self, *results: Any) -> Any:
        # A worker can join at any time, and take a task before the driver has met it.
        worker, folder = f"a worker on {socket.gethostname()}", self.expected.folder
        if self.expected.version != __version__:
            raise ClusterError(
                f"{worker} has pdc-dask {__version__}, but the driver has "
                f"{self.expected.version}. {SAME_INSTALLATION}"
            )
        if folder is not None and not Path(folder).is_dir():
            raise ClusterError(f"{worker} cannot see {folder}. {SAME_PATHS}")
        with one_thread:
            return self.step.run(dict(zip(self.step.needs(), results, strict=True)))

    def __dask_tokenize__(self) -> str:
        return self.name  # or Dask would hash every argument, which takes longer than scheduling
