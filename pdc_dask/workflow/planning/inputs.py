"""List a command's input files, and refuse inputs that give it nothing sound to do."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.units import SetAside
from pdc_dask.formats.inputs.listing import Listing, expand
from pdc_dask.workflow.folder.manifest import own_paths
from pdc_dask.workflow.options import RunOptions
from pdc_dask.workflow.progress import Progress

if TYPE_CHECKING:
    from pdc_dask.workflow.planning.discovery import Discovery

_REASONS_SHOWN = 5


def list_inputs(options: RunOptions, progress: Progress) -> Listing:
    """The input files, less anything that the run itself wrote."""
    progress.begin("Listing files")
    listing, ours = expand(options.inputs, exclude=options.out), own_paths(options.out)
    files = [file for file in listing.files if not file.startswith(ours)]
    if listing.files and not files:
        raise InputError(f"the inputs are all output of {options.out}. Choose another folder.")
    if not files:
        raise InputError(f"the inputs hold no file.{_reasons(listing.set_aside)}")
    foreign = [entry for entry in listing.set_aside if not f"{entry.file}{os.sep}".startswith(ours)]
    return Listing(files, foreign)


def require_units(found: "Discovery", set_aside: Sequence[SetAside]) -> None:
    """Raise InputError, saying why, if no unit was found."""
    if found.units:
        return
    if found.periods:
        periods = ", ".join(map(str, sorted(found.periods)))
        raise InputError(
            "no input is of the chosen quarters and channels. The inputs are of quarter "
            f"(campaign, sector) {periods}; --dry-run without a choice lists their units."
        )
    raise InputError(f"no input is a usable light curve.{_reasons(set_aside)}")


def check_tables_against(options: RunOptions, found: "Discovery") -> None:
    """Refuse rows of the user's tables that are ambiguous for these units; warn of others."""
    if options.tables is not None:
        from pdc_dask.formats.tables.checks import Observed, check_tables

        observed = (Observed.of(unit.unpack()) for unit in found.units)
        may_use_ls = options.model_path is None and any(u.key.is_short_cadence for u in found.units)
        check_tables(options.tables, options.settings, observed, may_use_ls)


def _reasons(set_aside: Sequence[SetAside]) -> str:
    lines = [f"{entry.file}: {entry.reason}" for entry in set_aside[:_REASONS_SHOWN]]
    if len(set_aside) > _REASONS_SHOWN:
        lines.append(f"and {len(set_aside) - _REASONS_SHOWN} more")
    return "".join(f"\n    {line}" for line in lines)
