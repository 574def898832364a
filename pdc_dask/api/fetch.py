"""Download light curves: the Python twin of `pdc fetch`."""

import warnings
from collections.abc import Iterable, Mapping

from pdc_dask.api.arguments import as_folder, as_numbers
from pdc_dask.formats.reading import StrPath
from pdc_dask.workflow.fetch.addresses import choose_addresses
from pdc_dask.workflow.fetch.command import fetch_files
from pdc_dask.workflow.fetch.result import FetchResult
from pdc_dask.workflow.fetch.wanted import check_wanted
from pdc_dask.workflow.progress import show_progress


def fetch(
    targets: str | int | Iterable[str | int] | None = None,
    out: StrPath = "data",
    *,
    neighbours: int | None = None,
    mission: str | None = None,
    quarters: int | Iterable[int] | None = None,
    channels: int | Iterable[int] | None = None,
    dry_run: bool = False,
    addresses: Mapping[str, str] | None = None,
    progress: bool = True,
) -> FetchResult:
    """Download stars with their nearest neighbours, or whole channels, from MAST.

    Takes long-cadence light curves of Kepler and K2, and two-minute ones of TESS. Sound files
    that `out` already holds are skipped, so the same call resumes.

    Parameters
    ----------
    targets : str, int or several, optional
        Stars of one mission, such as ``"KIC 757450"``. Without any, the whole of `channels` in
        `quarters` is fetched.
    out : path
        The folder, which gets a subfolder for each channel and quarter.
    neighbours : int, optional
        How many of the nearest stars on its channel come with each target. The default is 100.
    mission : {"kepler", "k2", "tess"}, optional
        By default that of the targets' catalogue, or without targets Kepler.
    quarters, channels : int or several, optional
        Only these quarters (campaigns, sectors) and channels. For TESS a channel is
        4 * (camera - 1) + CCD.
    dry_run : bool
        Only list and measure: see the result's ``pending`` and ``size``.
    addresses : mapping, optional
        A mirror's URL for any of ``archive``, ``portal``, ``tess_lists`` and ``files``. Each
        overrides its variable, such as ``PDC_ARCHIVE_URL``.
    progress : bool
        Show the number of files and bytes, and then progress, on standard error.

    Returns
    -------
    FetchResult
        A file that fails stops no other: it is listed here, and a warning names it.

    Raises
    ------
    InputError
        If an argument is wrong, or the archive has nothing of what is asked for.
    ArchiveError
        If the archive gives no usable listing.
    OutputError
        If `out` cannot be written, or has too little room.

    Notes
    -----
    A file that is already in `out`, at any depth and gzipped or not, is fetched again only if it is
    damaged. Another whole FITS file in its place is left, as a failure. Only a whole light curve
    of the right star and quarter is written. The size is estimated from one file of each unit.

    A request that meets status 429 or 5xx, a timeout, an empty reply or a web page gets six tries,
    with waits that double from one second. `Retry-After` is heeded, up to five minutes. A dropped
    download continues if the server vouches that the file is unchanged. After eight failed files
    in a row, the archive is taken to be down.

    A listed file that does not exist is only a notice, since some targets have pixels alone. It is
    a failure for one of `targets`, or for over a tenth of a unit. A truncated listing of Kepler or
    K2 is continued from its last row. A TESS sector's two lists are compared, and fail if over 2%
    of either is unmatched.

    Examples
    --------
    >>> fetched = pdc_dask.fetch("KIC 757450", "data", quarters=[9, 10])  # doctest: +SKIP
    >>> pdc_dask.run(fetched.path, "run")  # doctest: +SKIP
    """
    if isinstance(targets, Iterable) and not isinstance(targets, str):
        stars: list[object] = list(targets)
    else:
        stars = [] if targets is None else [targets]
    periods = as_numbers(quarters, "quarters")
    wanted = check_wanted(stars, neighbours, mission, periods, as_numbers(channels, "channels"))
    with show_progress(progress) as shown:
        result = fetch_files(wanted, as_folder(out), choose_addresses(addresses), dry_run, shown)
    failures = [f"{name} failed: {cause}" for name, cause in result.failed.items()]
    for attribute, messages in [("notices", result.notices), ("failed", failures)]:
        if messages:
            more = f" (and {len(messages) - 1} more; see `{attribute}`)" * (len(messages) > 1)
            warnings.warn(messages[0] + more, stacklevel=2)
    return result
