"""The process that starts one machine's workers: ``python -m pdc_dask.workflow.clusters.worker``.

It imports the package once and forks the workers from itself, so that one worker or a hundred
start in the same time. It replaces a worker that is killed, and no worker outlives it.
"""

import argparse
import asyncio
import ctypes
import gc
import json
import multiprocessing
import os
import signal
import socket
import sys
import tempfile
import threading
import time
from itertools import count
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pdc_dask.workflow.clusters.base import UNREACHABLE

FROM_DRIVER = "-"
_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_RETRY_SECONDS = 3.0


def main() -> None:
    """Serve until the scheduler or the driver is gone."""
    options = _parse()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in _THREAD_VARIABLES})
    # Workers trust only the command's own key, yet Tornado would parse the system's certificates.
    os.environ["SSL_CERT_FILE"] = os.devnull
    driver_pipes = []
    _keep_freed_memory()
    if options.address != FROM_DRIVER:
        options.credentials = _read_credentials(Path(options.credentials))
        options.host = _own_address(options.address, options.interface, options.death_timeout)
    _import_everything()
    if options.address == FROM_DRIVER:
        if not (connection := sys.stdin.readline()):
            return
        vars(options).update(json.loads(connection))
        driver_pipes.append(sys.stdin.fileno())  # closes however the driver ends
    if options.local_directory:
        Path(options.local_directory).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="pdc-spill-", dir=options.local_directory) as spill:
        options.local_directory = spill
        _supervise(options, driver_pipes)


def _parse() -> argparse.Namespace:
    # dask-jobqueue writes most of these into its job scripts.
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("address", help=f"the scheduler's, or {FROM_DRIVER} to read it from stdin")
    parser.add_argument("--credentials")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--nthreads", type=int, default=1)
    parser.add_argument("--name", default="local")
    parser.add_argument("--memory-limit", default="auto")
    parser.add_argument("--death-timeout", type=float, default=60)
    parser.add_argument("--local-directory")
    parser.add_argument("--interface")
    parser.set_defaults(host="127.0.0.1")
    return parser.parse_args()


def _read_credentials(path: Path) -> str:
    try:
        return path.read_text()
    except OSError as error:
        sys.exit(
            f"cannot see {path}: {error.strerror}. Either the run has ended, or this node does "
            "not mount the output folder at the same path as the driver."
        )


def _own_address(scheduler: str, interface: str | None, timeout: float) -> str:
    """Where this node's workers listen: on `interface`, or else on the one facing the driver."""
    from distributed.utils import get_ip_interface

    node, driver = socket.gethostname(), urlsplit(scheduler)
    deadline = time.monotonic() + _RETRY_SECONDS
    while True:
        try:
            with socket.create_connection((driver.hostname, driver.port or 0), timeout) as link:
                return get_ip_interface(interface) if interface else link.getsockname()[0]
        except ValueError as error:
            sys.exit(f"{node} cannot use the profile's `interface`: {error}. Set `host` instead.")
        except OSError as error:
            if time.monotonic() > deadline:
                sys.exit(f"{node} {UNREACHABLE} at {scheduler}: {error.strerror or error}")
            time.sleep(0.5)


def _import_everything() -> None:
    gc.disable()  # imports make no garbage worth the search
    import pdc_dask.workflow.clusters.scheduler
    import pdc_dask.workflow.export.writers
    import pdc_dask.workflow.run.unit_graph  # noqa: F401
    from pdc_dask.settings import METHODS
    from pdc_dask.workflow.execution.compiling import find_missing

    # Looking at the cached kernels imports parts of numba: better once here than in each worker.
    find_missing(METHODS[0])
    gc.freeze()
    gc.enable()


def _keep_freed_memory() -> None:
    """By default glibc returns each large array to the kernel, which must zero it for the next."""
    trim_threshold, mmap_threshold, arena_max = -1, -3, -8
    if tune := getattr(ctypes.CDLL(None), "mallopt", None):
        tune(trim_threshold, 128 << 20)
        tune(mmap_threshold, 32 << 20)
        tune(arena_max, 1)


def _supervise(options: argparse.Namespace, driver_pipes: list[int]) -> None:
    # System libraries elsewhere do not survive a fork.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    numbers = count()
    workers: dict[Any, Any] = {}

    def start() -> None:
        worker = context.Process(target=_work, args=(options, f"{options.name}-{next(numbers)}"))
        worker.start()
        workers[worker.sentinel] = worker

    try:
        for _ in range(options.processes):
            start()
        while workers:
            ended = wait([*driver_pipes, *workers])[0]
            if ended in driver_pipes:
                return
            worker = workers.pop(ended)
            worker.join()
            if worker.exitcode < 0:  # by a signal, such as the kernel's when memory runs out
                start()
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        # Workers hold nothing that needs saving: the driver alone declares output finished.
        for worker in workers.values():
            worker.kill()
        for worker in workers.values():
            worker.join()


def _work(options: argparse.Namespace, name: str) -> None:
    import dask
    from distributed import Worker

    from pdc_dask.workflow.clusters.isolation import restored_defaults
    from pdc_dask.workflow.clusters.scheduler import DASK_SETTINGS, WithoutHttp, mutual_tls

    class QuietWorker(WithoutHttp, Worker):
        async def close(self, *arguments: Any, **options: Any) -> Any:
            # Nobody could take the result of a task that is still running.
            options["executor_wait"] = False
            return await super().close(*arguments, **options)

    async def serve() -> None:
        worker = await QuietWorker(
            options.address,
            name=name,
            nthreads=options.nthreads,
            security=mutual_tls(options.credentials),
            host=options.host,
            memory_limit=options.memory_limit,
            local_directory=options.local_directory,
            death_timeout=options.death_timeout,
            dashboard=False,
        )
        await worker.finished()
        os._exit(0)

    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    dask.config.set(restored_defaults() | DASK_SETTINGS)
    asyncio.run(serve())


def _die_with_parent() -> None:
    parent: Any = multiprocessing.parent_process()
    parent.join()
    os._exit(1)


if __name__ == "__main__":
    main()
    os._exit(0)  # the driver is waiting, and unloading the libraries is slow
