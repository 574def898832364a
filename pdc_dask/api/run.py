"""Correct archive files on a Dask cluster: the Python twin of `pdc run`."""

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from pdc_dask.api.arguments import as_folder, as_numbers, as_paths, load_settings
from pdc_dask.formats.reading import StrPath
from pdc_dask.settings.convert import build_settings
from pdc_dask.workflow.clusters.base import Placement
from pdc_dask.workflow.options import RunOptions, Selection, tables_if_any
from pdc_dask.workflow.progress import show_progress
from pdc_dask.workflow.run.command import correct_inputs
from pdc_dask.workflow.run.result import RunResult

if TYPE_CHECKING:
    from distributed import Client


def run(
    inputs: StrPath | Iterable[StrPath],
    out: StrPath,
    *,
    method: str | None = None,
    settings: Mapping[str, Any] | StrPath | None = None,
    fits: bool = False,
    quarters: int | Iterable[int] | None = None,
    channels: int | Iterable[int] | None = None,
    pool: str = "channel",
    transits: Any = None,
    ancillary: Any = None,
    apertures: Any = None,
    overwrite: bool = False,
    block_size: int | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    cluster: StrPath | None = None,
    progress: bool = False,
) -> RunResult:
    """Correct every unit among archive light curves. The same call resumes an interrupted one.

    Parameters
    ----------
    inputs : path or iterable of paths
        Files, folders (searched to any depth), glob patterns or tar archives.
    out : path
        The run folder.
    method : {"multiscale", "solo", "map", "ls"}, optional
        Short for the setting ``cotrend.method``.
    settings : mapping or path, optional
        Settings, nested or dotted as in ``{"map.vectors": 6}``, or a TOML file of them.
    fits : bool
        Also export FITS light curves and CBV files, below ``out/fits``.
    quarters, channels : int or iterable of int, optional
        Take only these quarters (campaigns, sectors) and channels.
    pool : {"channel", "module"}
        What forms one ensemble.
    transits, ancillary, apertures : path or table, optional
        Ephemerides to mask; engineering series for ``ls``; crowding and flux fraction in time.
    overwrite : bool
        Discard results in `out` that were made with other settings, instead of refusing.
    block_size : int, optional
        Stars in one task. It changes speed and memory, and results only by rounding.
    client : distributed.Client, optional
        Use this cluster, and leave it running.
    workers : int, optional
        Start this many processes on this machine. The default is one for each core.
    cluster : path, optional
        Start workers in SLURM or PBS jobs, as this profile describes.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    RunResult
        A unit that fails stops no other: it is listed here, and a warning names it. So is a file
        that is set aside.

    Raises
    ------
    InputError
        If an argument is wrong, or no input is usable.
    OutputError
        If `out` cannot be written, is in use, or holds results of other settings.
    ClusterError
        If workers cannot be started or reached, or do not match the driver.

    Examples
    --------
    >>> result = pdc_dask.run("kepler/", "run", quarters=9, fits=True)  # doctest: +SKIP
    >>> pdc_dask.open_run(result.path).summary()  # doctest: +SKIP
    """
    options = RunOptions(
        as_paths(inputs),
        as_folder(out),
        build_settings(load_settings(settings), method=method),
        tables_if_any(transits, ancillary, apertures),
        Selection(as_numbers(quarters, "quarters"), as_numbers(channels, "channels"), pool),
        fits=fits,
        overwrite=overwrite,
        block_size=block_size,
    )
    with show_progress(progress) as shown:
        result = correct_inputs(options, Placement(workers, client, profile=cluster), shown)
    return warn_of_losses(result)


def warn_of_losses(result: RunResult) -> RunResult:
    """Make sure that a caller who ignores the result still hears of what is missing from it."""
    if result.set_aside:
        first, count = result.set_aside[0], len(result.set_aside)
        others = f" (and {count - 1} more; see `set_aside`)" if count > 1 else ""
        warnings.warn(f"{first.file}{others} was set aside: {first.reason}", stacklevel=3)
    if result.failed:
        name, cause = next(iter(result.failed.items()))
        others = f" (and {len(result.failed) - 1} more)" if len(result.failed) > 1 else ""
        warnings.warn(f"{name}{others} failed: {cause}", stacklevel=3)
    return result
