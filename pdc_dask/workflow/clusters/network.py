"""The network between the driver and batch jobs: which address to use, and whether it serves."""

import asyncio
import socket
import time
from contextlib import suppress
from ipaddress import ip_address
from typing import Any

import psutil
from distributed import Client
from distributed.comm import get_address_host_port

from pdc_dask.datamodels.errors import ClusterError

_CONNECT_SECONDS = 10.0
_HEARTBEAT_SECONDS = 6.0  # a worker reports at least this often


def interfaces() -> dict[str, str]:
    """The IPv4 address of each live interface that could lead to another node."""
    live = {name for name, state in psutil.net_if_stats().items() if state.isup}
    found: dict[str, str] = {}
    for name, entries in psutil.net_if_addrs().items():
        for entry in entries:
            if name in live and entry.family == socket.AF_INET and _leads_out(entry.address):
                found.setdefault(name, entry.address)
    return found


def driver_address() -> str:
    """The address of this machine's name or, if no other node could use that, an interface's."""
    # Debian, for one, gives a machine's own name the address 127.0.1.1.
    with suppress(OSError):
        if _leads_out(named := socket.gethostbyname(socket.gethostname())):
            return named
    addresses = interfaces().values()
    return min(addresses, key=lambda address: ip_address(address).is_global, default="127.0.0.1")


def interface_advice() -> str:
    """How to choose another network."""
    choices = ", ".join(f"{name} ({address})" for name, address in interfaces().items())
    return (
        "Set `interface` in the profile to a network on which all nodes reach one another; "
        f"the driver has {choices or 'only loopback'}."
    )


def check_links(client: Client, worker: str, peer: str | None) -> None:
    """Raise unless the driver can call `worker`, and `worker` and `peer` can call each other.

    A worker can join over a network that carries neither, and Dask would then retry for ever.
    """
    links: list[tuple[str | None, str]] = [(None, worker)]
    if peer is not None:
        links += [(worker, peer), (peer, worker)]
    for caller, callee in links:
        if _can_call(client, caller, callee):
            continue
        if not _are_alive(client, [end for end in (caller, callee) if end]):
            return  # a lost node, which is replaced
        if not _can_call(client, caller, callee):
            who = f"the worker {caller}" if caller else "the driver"
            raise ClusterError(f"{who} cannot reach the worker {callee}. {interface_advice()}")


def _leads_out(address: str) -> bool:
    return not (ip_address(address).is_loopback or ip_address(address).is_link_local)


def _can_call(client: Client, caller: str | None, callee: str) -> bool:
    if caller is None:
        return client.sync(_answers, callee)
    # A caller that is gone, or has not answered, proves nothing against the network.
    with suppress(OSError):
        options: dict[str, Any] = {"on_error": "ignore", "callback_timeout": 3 * _CONNECT_SECONDS}
        return all(client.run(_answers, callee, workers=[caller], **options).values())
    return True


async def _answers(address: str) -> bool:
    try:
        connecting = asyncio.open_connection(*get_address_host_port(address))
        _, writer = await asyncio.wait_for(connecting, _CONNECT_SECONDS)
    except OSError:
        return False
    writer.close()
    return True


def _are_alive(client: Client, addresses: list[str]) -> bool:
    since = time.time()
    while time.time() < since + _HEARTBEAT_SECONDS:
        time.sleep(0.2)
        workers = client.scheduler_info(n_workers=-1).get("workers", {})
        if not all(address in workers for address in addresses):
            break
        if all(workers[address]["last_seen"] > since for address in addresses):
            return True
    return False
