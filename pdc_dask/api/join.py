"""Join each star's quarters on a Dask cluster: the Python twin of `pdc join`."""

import os
import warnings
from typing import TYPE_CHECKING

from pdc_dask.api.arguments import as_folder
from pdc_dask.formats.reading import StrPath
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.workflow.clusters.base import Placement
from pdc_dask.workflow.join.command import join_run
from pdc_dask.workflow.join.result import JoinResult
from pdc_dask.workflow.progress import show_progress
from pdc_dask.workflow.run.result import RunResult

if TYPE_CHECKING:
    from distributed import Client

    from pdc_dask.formats.results.run import Run


def join(
    run: "StrPath | Run | RunResult",
    *,
    fits: bool = False,
    block_size: int | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    cluster: StrPath | None = None,
    progress: bool = False,
) -> JoinResult:
    """Make each star's quarters, campaigns or sectors one light curve that keeps its slow changes.

    The units stay as they are. The same call resumes, and redoes stars whose units have changed.

    Parameters
    ----------
    run : path, Run or RunResult
        The run folder, or what `open_run`, `run` or `apply` returned for it.
    fits : bool
        Also export a FITS file for each star, below ``run/fits/joined``.
    block_size : int, optional
        Stars in one task. It changes speed and memory, and no result.
    client, workers, cluster, progress
        Where to work and whether to show progress, as for `pdc_dask.run`.

    Returns
    -------
    JoinResult
        A star that fails stops no other: it is listed here, and a warning names it. So is a unit
        that is left out.

    Raises
    ------
    InputError
        If `run` is not a run, or has no finished unit.
    OutputError
        If the run cannot be written to, or is in use.
    ClusterError
        If workers cannot be started or reached, or do not match the driver.

    Examples
    --------
    >>> pdc_dask.join("run", fits=True)  # doctest: +SKIP
    >>> pdc_dask.open_run("run").star(757450, join=True).to_lightkurve().plot()  # doctest: +SKIP
    """
    path = run if isinstance(run, str | os.PathLike) else run.path
    placement = Placement(workers, client, profile=cluster)
    with show_progress(progress) as shown:
        result = join_run(RunFolder(as_folder(path)), fits, block_size, placement, shown)
    for losses, words in [
        (result.units_left_out, "{name}{others} was left out of the join, being {cause}"),
        (result.doubts, "{name}{others}: {cause}"),
        (result.failed, "joining {name}{others} failed: {cause}"),
    ]:
        if losses:
            name, cause = next(iter(losses.items()))
            others = f" (and {len(losses) - 1} more)" if len(losses) > 1 else ""
            warnings.warn(words.format(name=name, others=others, cause=cause), stacklevel=2)
    return result
