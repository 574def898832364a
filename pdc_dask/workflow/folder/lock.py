"""One writer for each output folder, even where file locks are absent or reach only one node.

A driver takes the folder's lock if there is one. It then leaves a file that names its process,
renews that file's time while it lives, and looks for the files of others.
"""

import errno
import json
import os
import socket
import threading
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from pdc_dask.datamodels.errors import OutputError
from pdc_dask.formats.atomic import write_whole, writing_to

_RENEW_SECONDS = 3.0
_SILENT_SECONDS = 60.0  # a driver on another node that is silent for so long is taken for dead
_HELD = (errno.EWOULDBLOCK, errno.EACCES)  # any other error means that there are no locks


@contextmanager
def sole_writer(state: Path) -> Iterator[None]:
    """Be the only command that writes to the folder which holds `state`, or raise OutputError."""
    with _flocked(state), _announced(state) as ours:
        for other in set(state.glob("driver-*.json")) - {ours}:
            with suppress(FileNotFoundError):  # it has just ended
                _outlast(other, ours)
        yield


@contextmanager
def _flocked(state: Path) -> Iterator[None]:
    try:
        import fcntl
    except ImportError:
        raise OutputError(
            f"cannot write to {state.parent}: this Python has no fcntl module, and the commands "
            "that correct or export need Linux or macOS. On Windows, use WSL."
        ) from None
    with writing_to(state.parent):
        state.mkdir(parents=True, exist_ok=True)
        lock = (state / "lock").open("ab")
    with lock:  # the kernel releases it however its holder dies
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in _HELD:
                raise _in_use(state) from error
        yield


@contextmanager
def _announced(state: Path) -> Iterator[Path]:
    ours, ended = state / f"driver-{uuid.uuid4().hex}.json", threading.Event()

    def renew() -> None:
        while not ended.wait(_RENEW_SECONDS):
            with suppress(OSError):
                os.utime(ours)

    process = {"pid": os.getpid(), "started": psutil.Process().create_time()}
    write_whole(ours, json.dumps(_machine() | process).encode())
    renewing = threading.Thread(target=renew, name="pdc-lock", daemon=True)
    renewing.start()
    try:
        yield ours
    finally:
        ended.set()
        with suppress(OSError):
            ours.unlink()


def _outlast(other: Path, ours: Path) -> None:
    """Remove another driver's file once that driver is known to be dead; raise if it lives."""
    try:
        driver = dict(json.loads(other.read_bytes()))
    except (ValueError, TypeError, PermissionError):
        driver = {}
    who = f" (process {driver.get('pid')} on {driver.get('host', 'another node')})"
    if _machine().items() <= driver.items():
        is_alive = _is_running(driver["pid"], driver["started"])
    else:
        is_alive = _is_renewed(other, ours, who)
    if is_alive:
        raise _in_use(ours.parent, who)
    with writing_to(other):
        other.unlink(missing_ok=True)


def _is_running(pid: int, started: float) -> bool:
    try:
        process = psutil.Process(pid)
        return bool(abs(process.create_time() - started) < 2 and process.status() != "zombie")
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


def _is_renewed(other: Path, ours: Path, who: str) -> bool:
    # Both times are the file system's, so the nodes' clocks need not agree.
    last = _modified(other)
    left = _SILENT_SECONDS - max(0.0, _modified(ours) - last)
    if left <= 0:
        return False
    warnings.warn(
        f"waiting up to {left:.0f} s to see whether an earlier command{who} is still running",
        stacklevel=2,
    )
    deadline = time.monotonic() + left
    while _modified(other) == last and time.monotonic() < deadline:
        time.sleep(_RENEW_SECONDS / 10)
    return _modified(other) != last


def _modified(path: Path) -> float:
    with suppress(PermissionError):
        path.open("rb").close()  # makes NFS ask the server instead of its cache
    return path.stat().st_mtime


def _machine() -> dict[str, Any]:
    """Where these agree, a process id means the same process."""
    machine = {"host": socket.gethostname(), "boot": "", "namespace": ""}
    with suppress(OSError):
        machine["boot"] = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        machine["namespace"] = str(Path("/proc/self/ns/pid").readlink())
    return machine


def _in_use(state: Path, who: str = "") -> OutputError:
    return OutputError(
        f"another pdc command{who} is writing to {state.parent}. Wait for it to end, or "
        "choose another folder; `pdc status` shows how far it is."
    )
