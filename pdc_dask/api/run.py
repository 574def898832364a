"""Correct archive files on a Dask cluster: the Python twin of `pdc run`."""

import os
import warnings
from collections.abc import Iterable, Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdc_dask.formats.config import read_config
from pdc_dask.formats.sources import blaming
from pdc_dask.formats.store_record import StrPath
from pdc_dask.model.errors import InputError
from pdc_dask.settings import Settings
from pdc_dask.settings.convert import build_settings
from pdc_dask.workflow.clusters.base import Placement
from pdc_dask.workflow.driver import execute
from pdc_dask.workflow.order import Order, RunResult, Selection, read_tables
from pdc_dask.workflow.progress import show_progress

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
    method : {"multiscale", "map", "ls"}, optional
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
        A unit that fails stops no other: it is listed here, and a warning names it.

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
    order = Order(
        as_paths(inputs),
        as_folder(out),
        build_settings(load_settings(settings), method=method),
        read_tables(transits, ancillary, apertures),
        Selection(_numbers(quarters, "quarters"), _numbers(channels, "channels"), pool),
        fits=fits,
        overwrite=overwrite,
        block_size=block_size,
    )
    with show_progress(progress) as shown:
        result = execute(order, Placement(workers, client, profile=cluster), shown)
    return warn_of_failures(result)


def as_paths(inputs: StrPath | Iterable[StrPath]) -> list[StrPath]:
    """One path or several, as a list."""
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError("inputs must be paths; for light curves in memory, use pdc_dask.correct")
    return paths


def as_folder(path: StrPath) -> Path:
    """A path that means the same in every process."""
    if not os.fspath(path):
        raise InputError("a folder's name is empty; give . for the current one")
    return Path(os.path.realpath(os.path.expanduser(path)))  # noqa: PTH111 - Path's raises on "~x"


def load_settings(
    settings: Mapping[str, Any] | StrPath | None, base: Mapping[str, Any] | None = None
) -> Settings:
    """Settings from a mapping or a TOML file, laid over the sections of `base`."""
    if isinstance(settings, str | os.PathLike):
        content = read_config(settings)
        with blaming(os.fspath(settings)):
            return load_settings(content, base)
    if not isinstance(settings, Mapping):
        return build_settings(base if settings is None else settings)
    dotted = {f"{s}.{key}": v for s, section in (base or {}).items() for key, v in section.items()}
    return build_settings({**dotted, **settings})


def warn_of_failures(result: RunResult) -> RunResult:
    """Make sure that a caller who ignores the result still hears of units that failed."""
    if result.failed:
        name, cause = next(iter(result.failed.items()))
        others = f" (and {len(result.failed) - 1} more)" if len(result.failed) > 1 else ""
        warnings.warn(f"{name}{others} failed: {cause}", stacklevel=3)
    return result


def _numbers(given: int | Iterable[int] | None, name: str) -> frozenset[int] | None:
    if given is None:
        return None
    numbers = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(number, Integral) for number in numbers):
        raise InputError(f"{name} must be a whole number or several, not {given!r}")
    return frozenset(map(int, numbers))
