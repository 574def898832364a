"""From the user's choice of a cluster to a runner."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.run_folder import LOGS
from pdc_dask.workflow.clusters.base import Cluster, Placement
from pdc_dask.workflow.clusters.local import local_cluster
from pdc_dask.workflow.guard import Expectation
from pdc_dask.workflow.progress import Progress
from pdc_dask.workflow.runner import Runner


@contextmanager
def start_runner(
    placement: Placement, inputs: Sequence[str], work: Path | None, progress: Progress
) -> Iterator[Runner]:
    """A runner on the chosen cluster. What was started for it is stopped on the way out.

    Its workers must see the files `inputs`, and the folder `work`, which batch jobs require.
    """
    progress.begin("Starting workers")
    with ExitStack() as stack:
        cluster = _start_cluster(placement, work, stack)
        if cluster.dashboard:
            progress.say(f"Dashboard: {cluster.dashboard}")

        from pdc_dask.workflow.dask_runner import DaskRunner

        expected = Expectation(None if work is None else str(work))
        yield stack.enter_context(closing(DaskRunner(cluster, expected, inputs)))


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
