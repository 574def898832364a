"""What the workflow needs of a cluster, and the user's choice of one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.reading import StrPath

if TYPE_CHECKING:
    from distributed import Client

WORKER_TIMEOUT = 60.0
UNREACHABLE = "cannot reach the driver"  # a job logs this, and the driver looks for it


@dataclass(frozen=True)
class Placement:
    """Where to run. At most one of the first four is given; with none, on this machine."""

    workers: int | None = None
    client: "Client | None" = None
    scheduler: str | None = None  # an address, or a scheduler file
    profile: StrPath | None = None
    tls_ca_file: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    dashboard: str | None = None  # its address; None for no dashboard
    wait: float | None = None  # seconds to go without a worker

    def __post_init__(self) -> None:
        if (
            sum(c is not None for c in (self.workers, self.client, self.scheduler, self.profile))
            > 1
        ):
            raise InputError("choose one of workers, a client or scheduler, and a cluster profile")
        if self.workers is not None and self.workers < 1:
            raise InputError(f"the number of workers must be 1 or more, not {self.workers}")
        if self.scheduler is None and (self.tls_ca_file or self.tls_cert or self.tls_key):
            raise InputError("the TLS options go with --scheduler; other clusters make their own")
        if self.dashboard and self.scheduler is not None:
            raise InputError("--dashboard cannot go with --scheduler, which serves its own")

    @property
    def is_default(self) -> bool:
        """Whether the choice was left to us."""
        return self == Placement(wait=self.wait)


class Cluster:
    """A cluster whose workers someone else looks after."""

    is_local = False  # whether its workers surely have the driver's package and files
    dashboard: str | None = None  # the link to one that we started

    def __init__(self, client: "Client", worker_timeout: float | None) -> None:
        self.client = client
        self.worker_timeout = worker_timeout or WORKER_TIMEOUT

    def check_workers(self, workers: Sequence[str]) -> None:
        """Given the names of the workers present, replace lost ones or raise ClusterError."""

    def advice(self) -> str:
        """What to do when no worker arrives."""
        return "Start workers for the scheduler, or allow longer with --wait."


def last_lines(log: bytes) -> str:
    """The end of a log, indented for an error message."""
    lines = log.decode(errors="replace").strip().splitlines()[-6:]
    return "".join(f"\n    {line}" for line in lines)
