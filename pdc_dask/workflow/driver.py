"""A whole command: list the inputs, take the folder, start workers, plan, and carry out.

Heavy modules are imported only once the workers are starting, so that the two overlap.
"""

import os
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.units import SetAside
from pdc_dask.formats.inputs.listing import Listing, expand
from pdc_dask.formats.run_folder import Manifest, RunFolder
from pdc_dask.workflow.clusters.base import Placement
from pdc_dask.workflow.clusters.start import start_runner
from pdc_dask.workflow.header_cache import HeaderCache
from pdc_dask.workflow.order import Order, RunResult
from pdc_dask.workflow.progress import Progress
from pdc_dask.workflow.runner import Runner
from pdc_dask.workflow.staging import Staging
from pdc_dask.workflow.workspace import (
    about_overwriting,
    adopt,
    claim,
    conflicts,
    not_named,
    own_paths,
    refuse_conflicts,
)

if TYPE_CHECKING:
    from pdc_dask.workflow.discovery import Discovery

# Inputs within both limits take less time than workers take to start.
_FEW_FILES = 300
_FEW_BYTES = 150 * 10**6
_REASONS_SHOWN = 5


def execute(order: Order, placement: Placement, progress: Progress) -> RunResult:
    """Correct every unit of `order` that its folder does not already hold."""
    if order.model_path is not None and order.model_path.is_relative_to(order.out):
        raise InputError(f"the output folder {order.out} holds the model. Choose another.")
    listing = list_inputs(order, progress)
    manifest = order.manifest()
    with claim(order.out, manifest) as (run, staging):
        if not order.overwrite:
            refuse_conflicts(run, manifest)
        here = placement.is_default and are_few(listing.files)
        with runner_for(placement, listing.files, staging.work, progress, here=here) as runner:
            return _bring_up_to_date(run, order, listing, staging, runner, progress)


def _bring_up_to_date(
    run: RunFolder,
    order: Order,
    listing: Listing,
    staging: Staging,
    runner: Runner,
    progress: Progress,
) -> RunResult:
    from pdc_dask.workflow.discovery import discover
    from pdc_dask.workflow.displaced import Displaced
    from pdc_dask.workflow.join.export import warn_of_stale_join
    from pdc_dask.workflow.plan import plan
    from pdc_dask.workflow.session import Session

    manifest, files, in_full = order.manifest(), set(listing.files), set[str]()

    def find() -> tuple["Discovery", list[SetAside]]:
        kept = None if conflicts(run, manifest) else run
        with closing(HeaderCache(run.state)) as cache:
            found = discover(listing.files, order.selection, runner, cache, progress, kept, in_full)
        set_aside = sorted(listing.set_aside + found.set_aside, key=lambda entry: entry.file)
        _record_set_aside(run, set_aside, files)
        return found, set_aside

    found, set_aside = find()
    require_units(found, set_aside)
    check_tables_against(order, found)
    if conflicts(run, manifest):
        _announce_overwrite(run, manifest, found, progress)
    displaced = Displaced(run.path, staging)
    adopt(run, manifest, staging, displaced)
    units = plan(found.units, order, manifest, run.records(), runner)
    session = Session(order, run, staging, displaced)
    while to_read := session.carry_out(units, files, runner, progress):
        in_full |= to_read
        found, set_aside = find()
        units = plan(found.units, order, manifest, run.records(), runner)
    require_units(found, set_aside)
    result = session.finish(units, set_aside, runner, progress)
    warn_of_stale_join(run)
    return result


def list_inputs(order: Order, progress: Progress) -> Listing:
    """The input files, less anything that the run itself wrote."""
    progress.begin("Listing files")
    listing, ours = expand(order.inputs, exclude=order.out), own_paths(order.out)
    files = [file for file in listing.files if not file.startswith(ours)]
    if listing.files and not files:
        raise InputError(f"the inputs are all output of {order.out}. Choose another folder.")
    if not files:
        raise InputError(f"the inputs hold no file.{_reasons(listing.set_aside)}")
    foreign = [entry for entry in listing.set_aside if not f"{entry.file}{os.sep}".startswith(ours)]
    return Listing(files, foreign)


def are_few(files: Sequence[str]) -> bool:
    """Whether these files are quicker done without a cluster."""
    present = (Path(file) for file in files if os.access(file, os.F_OK))
    return len(files) <= _FEW_FILES and sum(f.stat().st_size for f in present) <= _FEW_BYTES


def runner_for(
    placement: Placement, files: Sequence[str], work: Path | None, progress: Progress, *, here: bool
) -> AbstractContextManager[Runner]:
    """A runner in this process if `here`, otherwise on the chosen cluster."""
    if here:
        return nullcontext(Runner())
    # One file shows whether a worker has the inputs' file system; the scan tries every one.
    sample = next((file for file in files if os.access(file, os.F_OK)), None)
    folders = [] if sample is None else [str(Path(sample).parent)]
    return start_runner(placement, folders, work, progress)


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


def check_tables_against(order: Order, found: "Discovery") -> None:
    """Refuse rows of the user's tables that are ambiguous for these units; warn of others."""
    if order.tables is not None:
        from pdc_dask.formats.tables.checks import Observed, check_tables

        observed = (Observed.of(unit.unpack()) for unit in found.units)
        may_use_ls = order.model_path is None and any(u.key.is_short_cadence for u in found.units)
        check_tables(order.tables, order.settings, observed, may_use_ls)


def _announce_overwrite(
    run: RunFolder, manifest: Manifest, found: "Discovery", progress: Progress
) -> None:
    named = {unit.key for unit in found.units}
    message = about_overwriting(run, manifest, named)
    if not_named(run, named):
        warnings.warn(message, stacklevel=2)
    else:
        progress.say(message)


def _reasons(set_aside: Sequence[SetAside]) -> str:
    lines = [f"{entry.file}: {entry.reason}" for entry in set_aside[:_REASONS_SHOWN]]
    if len(set_aside) > _REASONS_SHOWN:
        lines.append(f"and {len(set_aside) - _REASONS_SHOWN} more")
    return "".join(f"\n    {line}" for line in lines)


def _record_set_aside(run: RunFolder, set_aside: list[SetAside], files: set[str]) -> None:
    """Keep earlier commands' entries for files that still exist and were not judged anew."""
    judged = files | {entry.file for entry in set_aside}

    def stands(entry: SetAside) -> bool:
        names = (entry.file, entry.file.partition(":")[0])  # the second is a member's archive
        return judged.isdisjoint(names) and any(map(os.path.lexists, names))

    run.write_set_aside([*filter(stands, run.set_aside()), *set_aside])
