"""Correct a few stars with a finished run or a CBV file: the Python twin of `pdc apply`."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from pdc_dask.api.arguments import (
    as_folder,
    as_paths,
    load_settings,
    require_method_of,
    settings_of_model,
)
from pdc_dask.api.run import warn_of_losses
from pdc_dask.formats.reading import StrPath
from pdc_dask.workflow.clusters.base import Placement
from pdc_dask.workflow.options import RunOptions, tables_if_any
from pdc_dask.workflow.progress import show_progress
from pdc_dask.workflow.run.command import correct_inputs
from pdc_dask.workflow.run.result import RunResult

if TYPE_CHECKING:
    from distributed import Client


def apply(
    model: StrPath,
    inputs: StrPath | Iterable[StrPath],
    out: StrPath,
    *,
    settings: Mapping[str, Any] | StrPath | None = None,
    fits: bool = False,
    transits: Any = None,
    apertures: Any = None,
    overwrite: bool = False,
    client: "Client | None" = None,
    workers: int | None = None,
    progress: bool = False,
) -> RunResult:
    """Correct light curves with a basis and prior learnt elsewhere. One star is enough.

    Parameters
    ----------
    model : path
        A finished run, one of its stores, a CBV file or a folder of them. The part that serves
        each input is chosen by header, and joined on cadence number.
    inputs : path or iterable of paths
        Files, folders, glob patterns or tar archives.
    out : path
        The run folder for the results.
    settings : mapping or path, optional
        Changes to the settings that `model` was made with, or a TOML file of them.
    fits : bool
        Also export FITS light curves, below ``out/fits``.
    transits, apertures : path or table, optional
        Ephemerides to mask; crowding and flux fraction in time.
    overwrite : bool
        Discard results in `out` that were made with other settings, instead of refusing.
    client : distributed.Client, optional
        Use this cluster. A few stars need none, and are corrected in this process.
    workers : int, optional
        Start this many processes on this machine.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    RunResult
        If `model` serves only some units, the others are listed as failed, with a warning.

    Raises
    ------
    InputError
        If `model` overlaps none of the inputs, or an argument is wrong.
    OutputError
        If `out` cannot be written, is in use, or holds results of other settings.

    Examples
    --------
    >>> pdc_dask.apply("run", "my_star_llc.fits", "one-star", fits=True)  # doctest: +SKIP
    """
    path = as_folder(model)
    chosen = load_settings(settings, settings_of_model(path))
    require_method_of(path, chosen)
    options = RunOptions(
        as_paths(inputs),
        as_folder(out),
        chosen,
        tables_if_any(transits, None, apertures),
        model_path=path,
        fits=fits,
        overwrite=overwrite,
    )
    with show_progress(progress) as shown:
        result = correct_inputs(options, Placement(workers, client), shown)
    return warn_of_losses(result)
