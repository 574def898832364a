"""Export a run into a folder of the user's, where nothing is ever lost."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.run_folder import CBV_FOLDER, LOGS, MANIFEST, STATE, RunFolder
from pdc_dask.workflow.clusters.base import Placement
from pdc_dask.workflow.execution.failures import explain_failure
from pdc_dask.workflow.execution.start import executor_for
from pdc_dask.workflow.execution.work_queue import Work, work_through
from pdc_dask.workflow.export.writers import Exporter, by_period
from pdc_dask.workflow.folder.displaced import Displaced
from pdc_dask.workflow.folder.staging import exclusive
from pdc_dask.workflow.join.export import joined_exports, warn_of_stale_join
from pdc_dask.workflow.progress import Progress

_FEW_STARS = 2000  # written sooner than workers start


@dataclass(frozen=True)
class ExportResult:
    """What was exported."""

    done: list[str]
    stars: int
    cbv_files: list[str]
    failed: dict[str, str]  # the cause, by unit
    unfinished: list[str]  # units that the run has yet to correct
    joined: int = 0  # stars


def export_run(run: RunFolder, out: Path, placement: Placement, progress: Progress) -> ExportResult:
    """Write every finished unit as `out/<unit>/*.fits`, and the CBV files in `out/cbv`."""
    records = run.records()
    if not records:
        raise InputError(f"{run.path} has no finished unit; `pdc status` says why.")
    stars = sum(record.stars for record in records.values())
    here = placement.is_default and stars <= _FEW_STARS
    done, failed, cbv_files = [], {}, list[str]()
    joined: list[str] = []
    with (
        exclusive(out) as staging,
        executor_for(
            placement, [str(run.path / MANIFEST)], staging.work, progress, here=here
        ) as executor,
    ):
        exporter, works = Exporter(staging, Displaced(out, staging)), []
        for name, record in records.items():
            graphs = partial(exporter.curves, run.store(name), record.blocks, out / name)
            works.append(Work(name, graphs, record.blocks))
        for period, names in by_period(records).items():
            stores = [run.store(name) for name in names]
            works.append(Work(period, partial(exporter.cbv, stores, out / CBV_FOLDER, cbv_files)))
        works += joined_exports(run, out, joined)
        progress.begin("Exporting", stars)
        for name, error in work_through(works, executor):
            if error is not None:
                failed[name] = explain_failure(name, error, out / STATE / LOGS)
            elif name in records:
                done.append(name)
                progress.advance(records[name].stars)
    exporter.warn()
    warn_of_stale_join(run)
    if not (out / MANIFEST).exists():
        with suppress(OSError):  # it may hold a log, or the work of a command that has just begun
            (out / STATE / "lock").unlink()
            (out / STATE).rmdir()
    unfinished = sorted(run.requests().keys() - records.keys())
    exported = sum(records[name].stars for name in done)
    return ExportResult(sorted(done), exported, cbv_files, failed, unfinished, len(joined))
