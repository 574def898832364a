"""From the user's choice of a cluster to an executor."""

import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from pathlib import Path

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.run_folder import LOGS
from pdc_dask.workflow.clusters.base import Cluster, Placement
from pdc_dask.workflow.clusters.local import local_cluster
from pdc_dask.workflow.execution.executor import Executor
from pdc_dask.workflow.execution.guard import Expectation
from pdc_dask.workflow.progress import Progress

# Inputs within both limits take less time than workers take to start.
_FEW_FILES = 300
_FEW_BYTES = 150 * 10**6


@contextmanager
def start_executor(
    placement: Placement, inputs: Sequence[str], work: Path | None, progress: Progress
) -> Iterator[Executor]:
    """An executor on the chosen cluster. What was started for it is stopped on the way out.

    Its workers must see the files `inputs`, and the folder `work`, which batch jobs require.
    """
    progress.begin("Starting workers")
    with ExitStack() as stack:
        cluster = _start_cluster(placement, work, stack)
        if cluster.dashboard:
            progress.say(f"Dashboard: {cluster.dashboard}")

        from pdc_dask.workflow.execution.dask_executor import DaskExecutor

        expected = Expectation(None if work is None else str(work))
        yield stack.enter_context(closing(DaskExecutor(cluster, expected, inputs)))


def _start_cluster(placement: Placement, work: Path | None, stack: ExitStack) -> Cluster:
    # Imported only when chosen: local workers should start before the driver loads Dask.
    if placement.client is not None:
        if getattr(placement.client, "asynchronous", True):
            raise InputError("`client` must be a distributed.Client, and not an asynchronous one")
        return Cluster(placement.client, placement.wait)
    if placement.scheduler is not None:
        from pdc_dask.workflow.clusters.running import running_cluster

        return stack.enter_context(running_cluster(placement))
    if placement.profile is not None and work is not None:
        from pdc_dask.workflow.clusters.batch import batch_cluster
        from pdc_dask.workflow.clusters.profile import read_profile

        profile = read_profile(placement.profile)
        return stack.enter_context(batch_cluster(profile, placement, work, work.parent / LOGS))
    return stack.enter_context(local_cluster(placement))


def are_few(files: Sequence[str]) -> bool:
    """Whether these files are quicker done without a cluster."""
    present = (Path(file) for file in files if os.access(file, os.F_OK))
    return len(files) <= _FEW_FILES and sum(f.stat().st_size for f in present) <= _FEW_BYTES


def executor_for(
    placement: Placement, files: Sequence[str], work: Path | None, progress: Progress, *, here: bool
) -> AbstractContextManager[Executor]:
    """An executor in this process if `here`, otherwise on the chosen cluster."""
    if here:
        return nullcontext(Executor())
    # One file shows whether a worker has the inputs' file system; the scan tries every one.
    sample = next((file for file in files if os.access(file, os.F_OK)), None)
    folders = [] if sample is None else [str(Path(sample).parent)]
    return start_executor(placement, folders, work, progress)
