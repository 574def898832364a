"""Keep what a site or a user has configured for other work out of the clusters that we start."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import dask

# These describe the network and the screen, which the site knows better than we do.
_RESPECTED = (
    "distributed.comm.timeouts.",
    "distributed.comm.retry.",
    "distributed.comm.tls.ciphers",
    "distributed.comm.tls.min-version",
    "distributed.dashboard.",
    "distributed.scheduler.dashboard.",
)
_DISTURBING_VARIABLES = (
    # Filters, which would hide our own jobs from us.
    "SQUEUE_",
    "SCANCEL_",
    # These change what a submission is, or where its log goes.
    "SBATCH_ARRAY_INX",
    "SBATCH_WAIT",
    "SBATCH_OUTPUT",
    "SBATCH_ERROR",
    "PBS_DPREFIX",
    # The size of the driver's own job, which would contradict that of a worker's.
    "SLURM_MEM_PER_",
    "SLURM_CPUS_PER_TASK",
    "SLURM_TRES_PER_TASK",
)


def dask_defaults(section: str) -> dict[str, Any]:
    """A section of Dask's configuration as its packages ship it, without YAML files or DASK_*."""
    return dask.config.get(section, config=dask.config.merge(*dask.config.defaults))


def restored_defaults() -> dict[str, Any]:
    """What to give `dask.config.set` to undo the configuration of schedulers and workers.

    An idle timeout, a worker's lifetime, a contact address or a preload that was meant for other
    clusters would stop ours.
    """
    return {
        key: default
        for key, default in _leaves("distributed", dask_defaults("distributed"))
        if not key.startswith(_RESPECTED) and dask.config.get(key, default) != default
    }


def batch_environment() -> dict[str, str]:
    """The environment for the batch system's commands, and so for the jobs."""
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_DISTURBING_VARIABLES)
    }


def _leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping) and value:
        for name, child in value.items():
            yield from _leaves(f"{key}.{name}", child)
    else:
        yield key, value
