"""Workers in SLURM or PBS jobs.

dask-jobqueue writes the job scripts. Submitting and replacing them is done here, because its
clusters only log a rejected job, and do not replace a lost one that held several workers.
"""

import os
import re
import shlex
import subprocess
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from pdc_dask.datamodels.errors import ClusterError
from pdc_dask.workflow.clusters.base import UNREACHABLE, Cluster, Placement, last_lines
from pdc_dask.workflow.clusters.isolation import batch_environment
from pdc_dask.workflow.clusters.network import check_links, driver_address, interface_advice
from pdc_dask.workflow.clusters.profile import Profile
from pdc_dask.workflow.clusters.scheduler import PrivateScheduler, private_scheduler

_COMMAND_SECONDS = 120
_FAILED_STARTS = 3  # after which no more jobs are submitted, until one that worked has ended
_ABSENT_SECONDS = 2.5  # long enough for a job to replace a worker that was killed
_SLOWEST_POLL_SECONDS = 60.0


@dataclass
class _Job:
    id: str
    seen: float | None = None  # when it last had a worker


def _job_of(worker: str) -> str:
    return worker.rpartition("-")[0]


class _BatchCluster(Cluster):
    def __init__(
        self,
        scheduler: PrivateScheduler,
        profile: Profile,
        worker_timeout: float,
        key: Path,
        logs: Path,
    ) -> None:
        super().__init__(scheduler.client, worker_timeout)
        self.dashboard = scheduler.dashboard
        self._address, self._profile, self._key, self._logs = scheduler.address, profile, key, logs
        self._jobs: dict[str, _Job] = {}  # by the name that their workers' names start with
        self._numbers = count()
        self._failed_starts = 0
        self._cancel_command = profile.job(self._address, "", key).cancel_command
        self._started = self._next_poll = time.monotonic()

    def check_workers(self, workers: Sequence[str]) -> None:
        present = set(map(_job_of, workers))
        for name, job in list(self._jobs.items()):
            if name in present:
                if job.seen is None:
                    self._check_links(name)
                job.seen = time.monotonic()
            elif job.seen is not None and time.monotonic() - job.seen > _ABSENT_SECONDS:
                self.cancel([name])  # it met its walltime, or is of no more use
                self._failed_starts = 0
        self._drop_failed_starts()
        try:
            while len(self._jobs) < self._profile.jobs and self._failed_starts < _FAILED_STARTS:
                # In a thread, Ctrl-C cannot come between submitting a job and noting its id.
                with ThreadPoolExecutor(1) as thread:
                    thread.submit(self._submit).result()
        except ClusterError:
            # At a limit on queued jobs, say, those that were accepted can still do the work.
            if not self._jobs:
                raise
            self._failed_starts = _FAILED_STARTS

    def advice(self) -> str:
        return (
            "If the queue is slow, raise `wait` in the profile. If the jobs ran, their logs are in "
            f"{self._logs}. Could they not reach {self._address}? {interface_advice()}"
        )

    def cancel(self, names: Sequence[str] | None = None) -> None:
        """Cancel some jobs, or all."""
        ids = [self._jobs.pop(name).id for name in (list(self._jobs) if names is None else names)]
        if ids:
            with suppress(ClusterError):  # without the scheduler, the jobs end by themselves
                self._call([*shlex.split(self._cancel_command), *ids])

    def _check_links(self, name: str) -> None:
        """Try the network between a job that has just arrived and one that came before it."""
        workers = self.client.scheduler_info(n_workers=-1).get("workers", {})
        addresses = {_job_of(str(worker["name"])): address for address, worker in workers.items()}
        earlier = (other for other, job in self._jobs.items() if job.seen and other in addresses)
        if name in addresses:
            check_links(self.client, addresses[name], addresses.get(next(earlier, "")))

    def _submit(self) -> None:
        name = f"job{next(self._numbers)}"
        job = self._profile.job(self._address, name, self._key)
        # sbatch ranks SBATCH_* variables above a script's lines, and its arguments above both.
        requests = re.findall(r"(?m)^#SBATCH (.*)", job.job_header)
        arguments = [word for line in requests for word in shlex.split(line, comments=True)]
        with job.job_file() as script:
            reply = self._call([*shlex.split(job.submit_command), *arguments, script])
        # Sites print notices before the line with the id.
        found = re.search(job.job_id_regexp, reply.stdout.decode().strip().rpartition("\n")[2])
        if reply.returncode or found is None:
            raise ClusterError(
                f"{job.submit_command} rejected the workers' job. Correct the profile; --dry-run "
                f"prints the script. It said:{last_lines(reply.stdout + reply.stderr)}"
            )
        self._jobs[name] = _Job(found["job_id"])

    def _drop_failed_starts(self) -> None:
        """Notice jobs that ended before any of their workers reached us."""
        awaited = {name: job.id for name, job in self._jobs.items() if job.seen is None}
        now = time.monotonic()
        if not awaited or now < self._next_poll:
            return
        # Mistakes show at once; after that, spare the batch system.
        self._next_poll = now + min((now - self._started) / 5, _SLOWEST_POLL_SECONDS)
        queued = self._queued(list(awaited.values()))
        for name, job_id in awaited.items():
            if job_id not in queued:
                del self._jobs[name]
                self._failed_starts += 1
                if self._failed_starts >= _FAILED_STARTS and not self._jobs:
                    logs = [log for log in self._logs.iterdir() if job_id in log.name]
                    ending = last_lines(b"".join(log.read_bytes() for log in logs))
                    raise ClusterError(
                        f"job {job_id} ended before its workers reached the scheduler, like those "
                        f"before it. Check the profile, and the logs in {self._logs}{ending}"
                        + (f"\n{interface_advice()}" if UNREACHABLE in ending else "")
                    )

    def _queued(self, ids: list[str]) -> set[str]:
        """Those jobs that wait or run. All of them, if the batch system cannot say."""
        slurm = self._profile.system == "slurm"
        command = ["squeue", "-h", "-o", "%i", "-j", ",".join(ids)] if slurm else ["qstat", *ids]
        try:
            reply = self._call(command)
        except ClusterError:
            return set(ids)
        forgotten = re.search(rb"(?i)(invalid|unknown) job|has finished", reply.stderr)
        if reply.returncode and not forgotten:
            return set(ids)
        rows = [line.split() for line in reply.stdout.decode().splitlines() if line.strip()]
        # The fifth column of qstat is the state: C or F when the job is over.
        return {row[0].partition(".")[0] for row in rows if row[4:5] not in (["C"], ["F"])}

    def _call(self, command: list[str]) -> subprocess.CompletedProcess[bytes]:
        try:
            # Both systems write a job's log where it was submitted.
            return subprocess.run(
                command,
                cwd=self._logs,
                env=batch_environment(),
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_COMMAND_SECONDS,
                start_new_session=True,  # a second Ctrl-C must not stop the cancelling
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise ClusterError(
                f"cannot run {command[0]}: {error}. Use --cluster on a node that can submit jobs."
            ) from error


@contextmanager
def batch_cluster(
    profile: Profile, placement: Placement, work: Path, logs: Path
) -> Iterator[Cluster]:
    """Keep the profile's jobs in the queue, and cancel them on the way out.

    The workers read their credentials in the folder `work`, which the caller removes.
    """
    host = profile.host or (None if profile.interface else driver_address())
    interface = None if host else profile.interface
    with private_scheduler(placement.dashboard, host=host, interface=interface) as scheduler:
        key = work / "credentials.pem"
        with os.fdopen(os.open(key, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(scheduler.credentials)
        logs.mkdir(exist_ok=True)
        cluster = _BatchCluster(scheduler, profile, placement.wait or profile.wait, key, logs)
        try:
            cluster.check_workers([])
            yield cluster
        finally:
            cluster.cancel()
