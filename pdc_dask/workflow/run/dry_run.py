"""What a command would do, found without writing or submitting anything."""

from contextlib import closing
from dataclasses import dataclass

from pdc_dask.datamodels.units import SetAside
from pdc_dask.formats.run_folder import DISPLACED, STATE, RunFolder
from pdc_dask.workflow.clusters.base import Placement
from pdc_dask.workflow.clusters.profile import read_profile
from pdc_dask.workflow.execution.start import are_few, executor_for
from pdc_dask.workflow.folder.manifest import (
    about_overwriting,
    conflicts,
    existing_run,
    is_upgrade,
    refuse_conflicts,
)
from pdc_dask.workflow.notices import some
from pdc_dask.workflow.options import RunOptions
from pdc_dask.workflow.planning.dependencies import Planned, plan
from pdc_dask.workflow.planning.discovery import discover
from pdc_dask.workflow.planning.earlier import (
    about_left_out,
    advice_to_combine,
    displacements,
    has_stale_exports,
    inspect,
)
from pdc_dask.workflow.planning.header_cache import HeaderCache
from pdc_dask.workflow.planning.inputs import check_tables_against, list_inputs, require_units
from pdc_dask.workflow.progress import Progress


@dataclass(frozen=True)
class DryRun:
    """The plan of a command."""

    units: list[Planned]
    finished: set[str]  # those of `units` that it would not correct again
    discarded: list[str]  # earlier results that `overwrite` would remove
    set_aside: list[SetAside]
    job_script: str | None
    damaged: set[str]  # those of `units` whose stores are
    notices: list[str]  # of all that would be discarded or moved aside


def dry_run(options: RunOptions, placement: Placement, progress: Progress) -> DryRun:
    """Plan `options`. Headers are read on this machine where the run would use batch jobs."""
    script = None
    if placement.profile is not None:
        job = read_profile(placement.profile).job("SCHEDULER", "job0", options.out / STATE / "KEY")
        script, placement = job.job_script(), Placement()
    listing, manifest = list_inputs(options, progress), options.manifest()
    run = existing_run(options.out)
    if run is not None and not options.overwrite:
        refuse_conflicts(run, manifest)
    kept = run if run and not conflicts(run, manifest) else None
    discarded = list(run.stored()) if run and not kept and not is_upgrade(run, manifest) else []
    here = placement.scheduler is None and are_few(listing.files)
    with (
        executor_for(placement, listing.files, None, progress, here=here) as executor,
        closing(HeaderCache(options.out / STATE, read_only=True)) as cache,
    ):
        # In full, as no correction follows that would find the damage inside a file.
        unknown = [file for file in listing.files if not cache.get([file])]
        found = discover(listing.files, options.selection, executor, cache, progress, kept, unknown)
        set_aside = listing.set_aside + found.set_aside
        require_units(found, set_aside)
        check_tables_against(options, found)
        units = plan(found.units, options, manifest, kept.records() if kept else {}, executor)
        damaged = set(inspect(kept, units, executor).damaged) if kept else set()
    held = {record.fingerprint for record in kept.stored().values()} if kept else set()
    finished = {unit.name for unit in units if unit.fingerprint in held} - damaged
    notices = _displacing(options, kept, units, finished) if kept else []
    if run and not kept:
        notices = [about_overwriting(run, manifest, {unit.found.key for unit in units})]
    return DryRun(units, finished, discarded, set_aside, script, damaged, notices)


def _displacing(
    options: RunOptions, run: RunFolder, units: list[Planned], finished: set[str]
) -> list[str]:
    notices, earlier = [], displacements(run, units)
    successors, folder = {old.successor for old in earlier}, run.path / DISPLACED
    if earlier:
        advice = advice_to_combine(
            options, run, [unit for unit in units if unit.name in successors]
        )
        notices.append(
            f"Would displace earlier results: {about_left_out(earlier)} They and their exports "
            f"would be kept in {folder}. {advice}"
        )
    redone = [unit for unit in units if unit.name not in finished | successors and not options.fits]
    if stale := [u.name for u in redone if has_stale_exports(run, u.name, u.fingerprint)]:
        notices.append(
            f"Would move the exports of {some(stale)} to {folder}; --fits would replace them."
        )
    return notices
