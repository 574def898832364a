"""Worker processes on this machine."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import IO, TYPE_CHECKING

from pdc_dask.datamodels.errors import ClusterError
from pdc_dask.workflow.clusters.base import Cluster, Placement, last_lines

if TYPE_CHECKING:
    from distributed import Client

WORKER_MODULE = "pdc_dask.workflow.clusters.worker"
_BYTES_FOR_A_WORKER = 1.5e9
_MOST_BY_DEFAULT = 32  # a login node may have hundreds of cores, and they are not all ours
_START_SECONDS = 600.0  # a cold import from a busy shared file system can take minutes


class _LocalCluster(Cluster):
    is_local = True

    def __init__(
        self,
        client: "Client",
        worker_timeout: float,
        process: subprocess.Popen[bytes],
        log: IO[bytes],
    ) -> None:
        super().__init__(client, worker_timeout)
        self._process, self._log = process, log

    def check_workers(self, workers: Sequence[str]) -> None:
        if self._process.poll() is not None:
            raise ClusterError(f"the local workers have stopped. {self.advice()}")

    def advice(self) -> str:
        self._log.seek(0)
        ending = last_lines(self._log.read())
        return "Run the same command again." + (ending and f" Their log ends:{ending}")


def default_workers() -> int:
    """One worker for each core that we may use, as far as the memory goes."""
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    return max(1, min(CPU_COUNT, int(MEMORY_LIMIT / _BYTES_FOR_A_WORKER), _MOST_BY_DEFAULT))


@contextmanager
def local_cluster(placement: Placement) -> Iterator[Cluster]:
    """Start workers, and stop them on the way out."""
    with ExitStack() as stack:
        log = stack.enter_context(tempfile.TemporaryFile("a+b"))
        # First of all, so that its imports run beside ours.
        process = _start_supervisor(log)
        stack.callback(_stop, process)

        from distributed.system import MEMORY_LIMIT

        from pdc_dask.workflow.clusters.scheduler import private_scheduler

        scheduler = stack.enter_context(private_scheduler(placement.dashboard))
        stack.callback(_stop, process)  # before the scheduler, which would wait for its workers
        workers = placement.workers or default_workers()
        connection = {
            "address": scheduler.address,
            "credentials": scheduler.credentials,
            "processes": workers,
            "memory_limit": MEMORY_LIMIT // workers,
        }
        assert process.stdin is not None
        with suppress(BrokenPipeError):  # it has died, which `check_workers` explains
            process.stdin.write(json.dumps(connection).encode() + b"\n")
        cluster = _LocalCluster(scheduler.client, placement.wait or _START_SECONDS, process, log)
        cluster.dashboard = scheduler.dashboard
        import_module(
            "pdc_dask.workflow.run.unit_graph"
        )  # needed soon, and there is nothing else to do
        # Blocks are dealt to the workers present, so the first unit should find them all.
        deadline = time.monotonic() + cluster.worker_timeout
        while len(scheduler.client.nthreads()) < workers and time.monotonic() < deadline:
            cluster.check_workers([])
            time.sleep(0.02)
        yield cluster


def _start_supervisor(log: IO[bytes]) -> subprocess.Popen[bytes]:
    # A fresh interpreter never imports the user's script, which thus needs no `__main__` guard.
    # In its own session it misses Ctrl-C, and is stopped in good order by the driver.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", WORKER_MODULE, "-"],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=log,
        stderr=log,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        start_new_session=True,
    )


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.communicate(timeout=10)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
