"""A scheduler that the user already runs."""

import json
import logging
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from pathlib import Path

from distributed import Client, Security

from pdc_dask.datamodels.errors import ClusterError, InputError
from pdc_dask.workflow.clusters.base import Cluster, Placement

_CONNECT_SECONDS = 10.0


@contextmanager
def running_cluster(placement: Placement) -> Iterator[Cluster]:
    """Connect to `placement.scheduler`, and leave it running afterwards."""
    address = _address(str(placement.scheduler))
    security = _security(placement)
    if security is not None and "://" not in address:
        address = f"tls://{address}"
    try:
        client = _connect(address, security, _CONNECT_SECONDS)
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise ClusterError(
            f"cannot reach the scheduler at {address}: {str(error).rstrip('.')}. Check that it is "
            "running there and, if it uses TLS, give --tls-ca-file, --tls-cert and --tls-key."
        ) from error
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)  # it tells of a lost scheduler in tracebacks; we do in a line
    try:
        yield Cluster(client, placement.wait)
    finally:
        client.close()
        log.setLevel(level)


def _connect(address: str, security: Security | None, timeout: float) -> Client:
    # Dask's own limit does not cover a port that accepts the connection and then says nothing.
    connected: Future[Client] = Future()

    def connect() -> None:
        try:
            client = Client(address, security=security, timeout=timeout, set_as_default=False)
            connected.set_result(client)
        except Exception as error:  # raised again below
            connected.set_exception(error)

    threading.Thread(target=connect, daemon=True).start()
    if not wait([connected], 1.5 * timeout).done:
        raise TimeoutError("it does not answer")
    return connected.result()


def _address(scheduler: str) -> str:
    path = Path(scheduler).expanduser()
    if ":" in scheduler and not path.is_file():
        return scheduler
    # A batch script starts the scheduler and us together, so its file may not be written yet.
    deadline = time.monotonic() + _CONNECT_SECONDS
    while True:
        try:
            return str(json.loads(path.read_bytes())["address"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            if time.monotonic() > deadline:
                raise InputError(
                    f"{scheduler} is neither an address, such as tcp://host:8786, nor a scheduler "
                    "file as `dask scheduler --scheduler-file` writes it."
                ) from error
        time.sleep(0.1)


def _security(placement: Placement) -> Security | None:
    files = [placement.tls_ca_file, placement.tls_cert, placement.tls_key]
    if not any(files):
        return None  # Dask's own configuration may still name some
    if not (placement.tls_ca_file and placement.tls_cert):
        raise InputError("TLS needs both --tls-ca-file and --tls-cert")
    for file in filter(None, files):
        if not Path(file).is_file():
            raise InputError(f"the TLS file {file} does not exist")
    return Security(
        require_encryption=True,
        tls_ca_file=placement.tls_ca_file,
        tls_client_cert=placement.tls_cert,
        tls_client_key=placement.tls_key,
    )
