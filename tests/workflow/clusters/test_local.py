"""The clusters that we start are closed to everyone else."""

import gc
import os
import signal
import socket
import ssl
import urllib.request
from ast import literal_eval
from contextlib import suppress

import dask
import psutil
import pytest
from distributed import Client, Security

from pdc_dask.workflow.clusters.base import Placement
from pdc_dask.workflow.clusters.local import local_cluster
from pdc_dask.workflow.clusters.scheduler import private_scheduler
from tests.workflow.helpers import BLOCKS, PDC, WRITING, assert_same_numbers, wait_until


def listeners(command):
    connections = (c for process in command.family() for c in process.net_connections())
    return [c.laddr for c in connections if c.status == psutil.CONN_LISTEN]


def assert_closed_to_strangers(address):
    """Neither plain TCP, nor TLS with another key, nor HTTP gets an answer."""
    stranger = Security.temporary()
    for scheme, security in [("tcp", None), ("tls", stranger)]:
        with pytest.raises((OSError, RuntimeError)):
            Client(f"{scheme}://{address.ip}:{address.port}", security=security, timeout=0.3)
    with socket.create_connection(address, timeout=10) as connection:
        connection.sendall(b"GET /health HTTP/1.0\r\n\r\n")
        with suppress(ConnectionResetError):
            assert not connection.recv(100).startswith(b"HTTP")


def assert_needs_a_certificate(address):
    """Even a client that trusts the server, and so gets through the handshake, is cut off."""
    trusting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trusting.check_hostname, trusting.verify_mode = False, ssl.CERT_NONE
    with (
        pytest.raises(ssl.SSLError, match="CERTIFICATE_REQUIRED"),
        trusting.wrap_socket(socket.create_connection(address, timeout=10)) as connection,
    ):
        connection.recv(1)


def test_only_tls_on_loopback(pdc, archive):
    command = pdc(
        "run", archive, "--out", "run", "--workers", 2, *BLOCKS, stop_at=WRITING, log=True
    )
    worker = psutil.Process(command.held())
    assert len(listeners(command)) == 3  # the scheduler and the workers
    for address in listeners(command):
        assert_closed_to_strangers(address)
        assert_needs_a_certificate(address)
    (spill,) = command.temporary.glob("pdc-spill-*")  # on the node, never in the run folder
    assert any(str(spill) in file.path for file in worker.open_files())
    command.release()
    command.ends_with(0)
    used = command.events("socket.bind") + command.events("socket.connect")
    assert {literal_eval(address)[0] for _, address in used} == {"127.0.0.1"}


def test_dask_configuration_for_other_clusters_is_ignored(start, archive, reference, tmp_path):
    (tmp_path / "site.yaml").write_text("""
        distributed:
          scheduler: {idle-timeout: 1ms, contact-address: "tls://127.0.0.1:1", preload: [absent]}
          worker: {lifetime: {duration: 1ms}, preload: [absent], blocked-handlers: [get_data]}
          client: {preload: [absent]}
          comm: {tls: {worker: {key: /absent}, client: {key: /absent}}}
    """)
    site = f"DASK_CONFIG={tmp_path / 'site.yaml'}"
    start("env", site, *PDC, "run", archive, "--out", "run", "--workers", 2, *BLOCKS).ends_with(0)
    assert_same_numbers(tmp_path / "run", reference)


def test_a_callers_dask_configuration_comes_back_and_its_timeouts_hold():
    lifetime, timeout = "distributed.worker.lifetime.duration", "distributed.comm.timeouts.tcp"
    with dask.config.set({lifetime: "1h", timeout: "77s"}):
        with private_scheduler(None):
            assert (dask.config.get(lifetime), dask.config.get(timeout)) == (None, "77s")
        assert dask.config.get(lifetime) == "1h"


def test_a_dashboard_when_asked_for_is_on_loopback(pdc, archive):
    command = pdc("run", archive, "--out", "run", "--dashboard", 0, *BLOCKS, stop_at=WRITING)
    worker = command.held()
    link = command.output.partition("Dashboard: ")[2].split()[0]
    assert {address.ip for address in listeners(command)} == {"127.0.0.1"}
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(link.replace("/status", "/health")) as reply:
        assert reply.read() == b"ok"

    # Workers that cannot be replaced are an error, not a wait.
    os.kill(psutil.Process(worker).ppid(), signal.SIGKILL)
    command.ends_with(1, "the local workers have stopped")
    wait_until(lambda: not command.family(), "the orphans have gone")


def test_the_driver_keeps_nothing_of_a_finished_task():
    """Otherwise its memory would grow with every unit's list of files."""

    def kept():
        gc.collect()
        return sum(type(item) is Placement and item.workers == 77 for item in gc.get_objects())

    with local_cluster(Placement(1)) as cluster:
        for _ in range(20):
            cluster.client.submit(repr, Placement(77), pure=False).result()
        wait_until(lambda: kept() < 5, "the tasks' arguments were freed")
