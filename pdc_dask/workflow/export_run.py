"""Export a run into a folder of the user's, where nothing is ever removed."""

import shutil
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pdc_dask.formats.run_folder import LOGS, MANIFEST, STATE, RunFolder
from pdc_dask.model.errors import InputError
from pdc_dask.workflow.clusters.base import Placement
from pdc_dask.workflow.driver import runner_for
from pdc_dask.workflow.exports import CBV_FOLDER, by_period, cbv_steps, export_graph, export_steps
from pdc_dask.workflow.failures import explain_failure
from pdc_dask.workflow.progress import Progress
from pdc_dask.workflow.schedule import Steps, Work, work_through
from pdc_dask.workflow.staging import exclusive

_FEW_STARS = 2000  # written sooner than workers start


@dataclass(frozen=True)
class ExportResult:
    """What was exported."""

    done: list[str]
    stars: int
    cbv_files: list[str]
    failed: dict[str, str]  # the cause, by unit
    unfinished: list[str]  # units that the run has yet to correct


def export_run(run: RunFolder, out: Path, placement: Placement, progress: Progress) -> ExportResult:
    """Write every finished unit as `out/<unit>/*.fits`, and the CBV files in `out/cbv`."""
    records = run.records()
    if not records:
        raise InputError(f"{run.path} has no finished unit; `pdc status` says why.")
    stars = sum(record.stars for record in records.values())
    here = placement.is_default and stars <= _FEW_STARS
    done, failed, cbv_files = [], {}, list[str]()
    with (
        exclusive(out) as staging,
        runner_for(
            placement, [str(run.path / MANIFEST)], staging.work, progress, here=here
        ) as runner,
    ):

        def steps(name: str) -> Steps:
            store, blocks, folder = run.store(name), records[name].blocks, out / name
            if folder.exists():  # it may hold other things, so replace only file by file
                yield export_graph(store, blocks, folder)
            else:
                yield from export_steps(store, blocks, folder, staging)

        works = [Work(name, partial(steps, name), records[name].blocks) for name in records]
        for period, names in by_period(records).items():
            stores = [run.store(name) for name in names]
            works.append(
                Work(period, partial(cbv_steps, stores, out / CBV_FOLDER, staging, cbv_files))
            )
        progress.begin("Exporting", stars)
        for name, error in work_through(works, runner):
            if error is not None:
                failed[name] = explain_failure(name, error, out / STATE / LOGS)
            elif name in records:
                done.append(name)
                progress.advance(records[name].stars)
    if not failed and not (out / MANIFEST).exists():
        shutil.rmtree(out / STATE, ignore_errors=True)
    unfinished = sorted(run.requests().keys() - records.keys())
    exported = sum(records[name].stars for name in done)
    return ExportResult(sorted(done), exported, cbv_files, failed, unfinished)
