"""A whole command: list the inputs, take the folder, start workers, plan, and carry out.

Heavy modules are imported only once the workers are starting, so that the two overlap.
"""

import os
import warnings
from contextlib import closing
from typing import TYPE_CHECKING

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.units import SetAside
from pdc_dask.formats.inputs.listing import Listing
from pdc_dask.formats.run_folder import Manifest, RunFolder
from pdc_dask.workflow.clusters.base import Placement
from pdc_dask.workflow.execution.executor import Executor
from pdc_dask.workflow.execution.start import are_few, executor_for
from pdc_dask.workflow.folder.manifest import (
    about_overwriting,
    adopt,
    claim,
    conflicts,
    not_named,
    refuse_conflicts,
)
from pdc_dask.workflow.folder.staging import Staging
from pdc_dask.workflow.options import RunOptions
from pdc_dask.workflow.planning.header_cache import HeaderCache
from pdc_dask.workflow.planning.inputs import check_tables_against, list_inputs, require_units
from pdc_dask.workflow.progress import Progress
from pdc_dask.workflow.run.result import RunResult

if TYPE_CHECKING:
    from pdc_dask.workflow.planning.discovery import Discovery


def correct_inputs(options: RunOptions, placement: Placement, progress: Progress) -> RunResult:
    """Correct every unit of `options` that its folder does not already hold."""
    if options.model_path is not None and options.model_path.is_relative_to(options.out):
        raise InputError(f"the output folder {options.out} holds the model. Choose another.")
    listing = list_inputs(options, progress)
    manifest = options.manifest()
    with claim(options.out, manifest) as (run, staging):
        if not options.overwrite:
            refuse_conflicts(run, manifest)
        here = placement.is_default and are_few(listing.files)
        with executor_for(placement, listing.files, staging.work, progress, here=here) as executor:
            return _bring_up_to_date(run, options, listing, staging, executor, progress)


def _bring_up_to_date(
    run: RunFolder,
    options: RunOptions,
    listing: Listing,
    staging: Staging,
    executor: Executor,
    progress: Progress,
) -> RunResult:
    from pdc_dask.workflow.folder.displaced import Displaced
    from pdc_dask.workflow.join.export import warn_of_stale_join
    from pdc_dask.workflow.planning.dependencies import plan
    from pdc_dask.workflow.planning.discovery import discover
    from pdc_dask.workflow.run.update import RunUpdate

    manifest, files, in_full = options.manifest(), set(listing.files), set[str]()

    def find() -> tuple["Discovery", list[SetAside]]:
        kept = None if conflicts(run, manifest) else run
        with closing(HeaderCache(run.state)) as cache:
            found = discover(
                listing.files, options.selection, executor, cache, progress, kept, in_full
            )
        set_aside = sorted(listing.set_aside + found.set_aside, key=lambda entry: entry.file)
        _record_set_aside(run, set_aside, files)
        return found, set_aside

    found, set_aside = find()
    require_units(found, set_aside)
    check_tables_against(options, found)
    if conflicts(run, manifest):
        _announce_overwrite(run, manifest, found, progress)
    displaced = Displaced(run.path, staging)
    adopt(run, manifest, staging, displaced)
    units = plan(found.units, options, manifest, run.records(), executor)
    update = RunUpdate(options, run, staging, displaced)
    while to_read := update.carry_out(units, files, executor, progress):
        in_full |= to_read
        found, set_aside = find()
        units = plan(found.units, options, manifest, run.records(), executor)
    require_units(found, set_aside)
    result = update.finish(units, set_aside, executor, progress)
    warn_of_stale_join(run)
    return result


def _announce_overwrite(
    run: RunFolder, manifest: Manifest, found: "Discovery", progress: Progress
) -> None:
    named = {unit.key for unit in found.units}
    message = about_overwriting(run, manifest, named)
    if not_named(run, named):
        warnings.warn(message, stacklevel=2)
    else:
        progress.say(message)


def _record_set_aside(run: RunFolder, set_aside: list[SetAside], files: set[str]) -> None:
    """Keep earlier commands' entries for files that still exist and were not judged anew."""
    judged = files | {entry.file for entry in set_aside}

    def stands(entry: SetAside) -> bool:
        names = (entry.file, entry.file.partition(":")[0])  # the second is a member's archive
        return judged.isdisjoint(names) and any(map(os.path.lexists, names))

    run.write_set_aside([*filter(stands, run.set_aside()), *set_aside])
