"""A scheduler inside the driver that only the holders of a throwaway key can reach."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import dask
from distributed import Client, Scheduler, Security, SpecCluster

from pdc_dask.datamodels.errors import ClusterError
from pdc_dask.workflow.clusters.isolation import restored_defaults

LOOPBACK = "127.0.0.1"
DASK_SETTINGS = {
    # At its default rates, Dask's watch on itself costs each process several percent of a core.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.memory.monitor-interval": "500ms",
    # A paused worker that has nothing left to spill would wait for ever.
    "distributed.worker.memory.pause": False,
    "distributed.worker.http.routes": [],
}


class WithoutHttp:
    """For Dask servers, which all open an HTTP port, dashboard or not, that TLS does not cover."""

    def start_http_server(self, *_: Any, **__: Any) -> None:
        """Listen only for an instant, with nothing to serve: Dask reads the server's address."""
        server: Any = super()
        server.start_http_server([], f"{LOOPBACK}:0")
        self.services.pop("dashboard").stop()  # type: ignore[attr-defined]


class _Scheduler(WithoutHttp, Scheduler):
    pass


@dataclass(frozen=True)
class PrivateScheduler:
    """A running scheduler, and what a worker needs to join it."""

    client: Client
    address: str
    credentials: str  # key and certificate, as PEM text
    dashboard: str | None  # its link


def mutual_tls(credentials: str) -> Security:
    """Trust those, and only those, who hold the key in `credentials`."""
    certificate = credentials[credentials.index("-----BEGIN CERTIFICATE") :]
    roles = {f"tls_{role}_cert": credentials for role in ("client", "scheduler", "worker")}
    no_keys = {f"tls_{role}_key": None for role in ("client", "scheduler", "worker")}
    return Security(require_encryption=True, tls_ca_file=certificate, **roles, **no_keys)


@contextmanager
def private_scheduler(
    dashboard: str | None, *, host: str | None = LOOPBACK, interface: str | None = None
) -> Iterator[PrivateScheduler]:
    """Run a scheduler on `interface` or else `host`, with a dashboard only if given its address."""
    fresh = Security.temporary()
    credentials = fresh.tls_worker_key + fresh.tls_ca_file
    security = mutual_tls(credentials)
    options = {
        **({"interface": interface} if interface else {"host": host}),
        "port": 0,
        "protocol": "tls://",
        "security": security,
        "dashboard": bool(dashboard),
        "dashboard_address": dashboard,
    }
    specification = {"cls": Scheduler if dashboard else _Scheduler, "options": options}
    routes: dict[str, Any] = {} if dashboard else {"distributed.scheduler.http.routes": []}
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(restored_defaults()))
        # Each connection, whenever it opens, would keep 1,000 messages, and they hold units' plans.
        stack.enter_context(dask.config.set({"distributed.admin.low-level-log-length": 0}))
        try:
            with dask.config.set(DASK_SETTINGS | routes):
                cluster = SpecCluster(
                    scheduler=specification, security=security, silence_logs=logging.CRITICAL
                )
        except (OSError, RuntimeError, ValueError) as error:
            raise ClusterError(
                f"cannot start a scheduler on {interface or host}: {error.__cause__ or error}. "
                "Check the profile's `interface` or `host`, and the dashboard's address."
            ) from error
        stack.enter_context(cluster)
        # Entering a client would make it the default one of the user's own Dask code.
        client = Client(cluster, set_as_default=False)
        stack.callback(client.close)
        link = cluster.dashboard_link if dashboard else None
        yield PrivateScheduler(client, cluster.scheduler_address, credentials, link)
