"""Bring a run folder up to date with a plan, unit by unit."""

import os
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from pdc_dask.datamodels.errors import InputError, OutputError
from pdc_dask.datamodels.units import SetAside
from pdc_dask.formats.inputs.lightcurves import WrongRecordError
from pdc_dask.formats.run_folder import Request, RunFolder, describe_damage, moved_inputs_path
from pdc_dask.formats.store.input_list import record_moves
from pdc_dask.formats.store.unit import Store
from pdc_dask.workflow.execution.compiling import compile_kernels
from pdc_dask.workflow.execution.executor import Executor
from pdc_dask.workflow.execution.failures import explain_failure
from pdc_dask.workflow.execution.work_queue import Graphs, Work, work_through
from pdc_dask.workflow.export.writers import CbvFiles, Exporter, is_exported
from pdc_dask.workflow.folder.displaced import Displaced, remove_replaced, tidy
from pdc_dask.workflow.folder.staging import Staging
from pdc_dask.workflow.notices import about_unreplaced, counted
from pdc_dask.workflow.options import RunOptions
from pdc_dask.workflow.planning.dependencies import Planned
from pdc_dask.workflow.planning.earlier import (
    Displacement,
    about_left_out,
    advice_to_combine,
    displacements,
    has_stale_exports,
    inspect,
    predecessors,
)
from pdc_dask.workflow.progress import Progress
from pdc_dask.workflow.run.result import RunResult
from pdc_dask.workflow.run.unit_graph import unit_graph


class RunUpdate:
    """One command's work in a run. Units of other commands, not among its inputs, stay as they are.

    A unit whose inputs have changed stops counting as finished at once, but its store and exports
    stay until the new store is whole, and then go only as far as they are replaced.
    """

    def __init__(
        self, options: RunOptions, run: RunFolder, staging: Staging, displaced: Displaced
    ) -> None:
        self._options, self._run, self._staging, self._displaced = options, run, staging, displaced
        self._stored = run.stored()
        self._earlier = {n: r for kept in run.displaced() for n, r in kept.stored().items()}
        self._earlier |= self._stored
        self._requests = run.requests()
        self._exporter = Exporter(staging, displaced)
        self._cbv = CbvFiles(run, self._exporter, displaced)
        self._damaged: set[str] = set()
        self._uncorrected: set[str] = set()
        self._corrected_now: set[str] = set()
        self._done: list[str] = []
        self._failed: dict[str, str] = {}
        self._waiting: set[str] = set()  # for a full scan of their files, or their long cadence's
        self._displacing: list[Displacement] = []
        self._fallbacks: Counter[str] = Counter()
        self._announce: Callable[[str], None] = lambda _: None

    def carry_out(
        self,
        units: Sequence[Planned],
        files: Collection[str],
        executor: Executor,
        progress: Progress,
    ) -> set[str]:
        """Correct and export whatever of `units`, found among `files`, is not yet done.

        Returns the files of the units in which a provisional record proved wrong. Those wait for
        another call, with units planned after a full scan of these files.
        """
        self._inspect(units, executor, progress)
        displacing = displacements(self._run, units)
        if fresh := [old for old in displacing if old not in self._displacing]:
            # Said now too, for a command that never reaches its end.
            progress.say(f"Note: {about_left_out(fresh)} Their results will be kept.")
            self._displacing += fresh
        self._enter(units, files)
        if not all(map(self._is_current, units)):
            compile_kernels(self._options.settings.cotrend.method, executor, progress)
        stars = {unit.name: unit.found.stars for unit in units}
        told, self._done, self._failed, self._waiting = set(self._corrected_now), [], {}, set()
        if len(units) == 1 and progress.has_bar:  # a count of whole units would tell nothing
            self._announce, executor.watcher = progress.begin, progress.reach
            progress.begin("Correcting")
        else:
            progress.begin("Correcting", sum(stars.values()))
        done, failed, error = self._done, self._failed, None
        for name, error in work_through(map(self._work, units), executor):
            if isinstance(error, WrongRecordError):
                self._waiting.add(name)
                continue
            progress.advance(stars[name])
            if error is None:
                done.append(name)
            else:
                failed[name] = explain_failure(name, error, self._run.logs)
                with suppress(OutputError):  # a full disk may be the very cause
                    self._fail(name, failed[name], displacing)
            if error is not None or (name in self._corrected_now and name not in told):
                count = f"[{len(done) + len(failed)}/{len(units)}]"
                progress.say(f"{count} {name}: {'failed' if error else 'done'}")
        if (
            self._options.model_path
            and not done
            and not self._waiting
            and isinstance(error, InputError)
        ):
            raise error  # the model serves none of the inputs
        waiting = (unit.found.unpack() for unit in units if unit.name in self._waiting)
        return {file.source.path for unit in waiting for file in unit.files}

    def finish(
        self,
        units: Sequence[Planned],
        set_aside: list[SetAside],
        executor: Executor,
        progress: Progress,
    ) -> RunResult:
        """Write the CBV files, and sum up the last `carry_out`, which was of `units`."""
        stars = {unit.name: unit.found.stars for unit in units}
        done, failed = self._done, self._failed
        pending = sorted(stars.keys() - {*done, *failed})
        if self._options.fits and not pending:
            progress.begin("Writing CBV files")
            for name, error in work_through(self._cbv.outstanding(), executor):
                if error is not None:
                    failed[name] = explain_failure(name, error, self._run.logs)
        tidy(self._run)
        self._warn(units, self._displacing)
        return RunResult(
            self._run.path,
            done=sorted(done),
            reused=sorted(set(done) - self._corrected_now),
            failed=dict(sorted(failed.items())),
            pending=pending,
            stars=sum(stars[name] for name in done),
            fallbacks=dict(self._fallbacks.most_common()),
            set_aside=set_aside,
        )

    def _inspect(self, units: Sequence[Planned], executor: Executor, progress: Progress) -> None:
        found = inspect(self._run, units, executor)
        self._damaged = set(found.damaged)
        for unit in units:
            if unit.name in found.damaged:
                progress.say(f"Redoing {unit.name}: {describe_damage(found.damaged[unit.name])}")
            elif unit.name in found.moved:
                record_moves(self._run.store(unit.name), unit.found.unpack().files)

    def _enter(self, units: Sequence[Planned], files: Collection[str]) -> None:
        """Record what is asked for, so that `pdc status` knows it from now on."""
        self._uncorrected = {unit.name for unit in units}
        finished = self._run.records()
        for name, request in list(self._requests.items()):
            dissolved = request.sample in files and self._options.selection.covers(request.key)
            is_open = name not in finished or request.failure
            if is_open and (dissolved or not os.access(request.sample, os.F_OK)):
                del self._requests[name]  # no command could finish it any more
        for unit in units:
            self._requests[unit.name] = Request(
                unit.found.key, self._wanted(unit), self._options.fits, unit.found.sample
            )
        self._run.write_requests(self._requests.values())

    def _wanted(self, unit: Planned) -> str:
        # An empty fingerprint accepts any store, so is only for a unit that has none yet.
        return unit.fingerprint or ("unknown" if unit.name in self._stored else "")

    def _work(self, unit: Planned) -> Work:
        memory = 0 if self._is_current(unit) else unit.memory
        return Work(unit.name, partial(self._graphs, unit), unit.blocks, memory, unit.after)

    def _graphs(self, unit: Planned) -> Graphs:
        if unit.after in self._waiting:
            raise WrongRecordError
        if unit.after in self._uncorrected:  # the long cadence has failed
            unit = replace(unit, model=None)
        elif unit.after and unit.model and not unit.model.digest:  # it has been read only now
            model = replace(unit.model, digest=self._stored[unit.after].fingerprint)
            unit = replace(unit, model=model)
        if self._requests[unit.name].fingerprint not in ("", unit.fingerprint):
            self._update(unit.name, fingerprint=self._wanted(unit))
        store, exports = self._run.store(unit.name), self._run.fits / unit.name
        if not self._is_current(unit):
            yield from self._correct(unit)
        self._uncorrected.discard(unit.name)
        if self._options.fits and not is_exported(exports, unit.found.stars):
            self._announce("Exporting")
            yield from self._exporter.curves(store, self._stored[unit.name].blocks, exports)
        self._remove_replaced(unit)

    def _remove_replaced(self, unit: Planned) -> None:
        for kept in self._run.displaced():
            for name in predecessors(unit, self._earlier):
                if kept.store(name).exists() or (kept.fits / name).exists():
                    exported = is_exported(self._run.fits / unit.name, unit.found.stars)
                    targets = unit.found.targets()
                    remove_replaced(kept, name, targets, self._staging, exported=exported)

    def _correct(self, unit: Planned) -> Graphs:
        if unit.obstacle is not None:
            raise unit.obstacle
        staged = self._staging.new_path()
        try:
            files = unit.found.unpack()
            fallbacks = yield unit_graph(files, self._options, unit.model, unit.run_digest, staged)
            record = Store(staged).record
            self._make_way(unit, record.fingerprint)
            self._staging.publish(staged, self._run.store(unit.name))
        finally:
            self._staging.abandon(staged)
        self._stored[unit.name] = record
        self._corrected_now.add(unit.name)
        self._fallbacks.update(fallbacks)

    def _make_way(self, unit: Planned, fingerprint: str) -> None:
        """Move aside all that a unit's new store makes stale; exports first, in case of a crash."""
        for name in predecessors(unit, self._stored):
            if name != unit.name and name in self._uncorrected:
                continue  # this command has a unit of that name too, which sees to it
            old, store = self._stored.pop(name, None), self._run.store(name)
            if has_stale_exports(self._run, name, fingerprint):
                self._displaced.keep(self._run.fits / name)
            self._cbv.displace(old.unit if old else unit.found.key, fingerprint)
            if old is None or old.fingerprint != fingerprint:  # else it is only damaged
                self._displaced.keep_store(store)
            self._staging.discard(moved_inputs_path(store))
            if name != unit.name and name in self._requests:
                del self._requests[name]
                self._run.write_requests(self._requests.values())

    def _is_current(self, unit: Planned) -> bool:
        old = self._stored.get(unit.name)
        is_whole = unit.name not in self._damaged
        return old is not None and old.fingerprint == unit.fingerprint and is_whole

    def _fail(self, name: str, cause: str, displacing: Sequence[Displacement]) -> None:
        if name not in self._corrected_now and any(
            old.name == name and old.left_out == old.stars for old in displacing
        ):  # a batch of other stars says nothing against the earlier result, which stays in use
            self._update(name, fingerprint=self._stored[name].fingerprint)
        self._update(name, failure=cause)

    def _warn(self, units: Sequence[Planned], displacing: Sequence[Displacement]) -> None:
        self._exporter.warn()
        folder, exports = self._displaced.folder, len(self._displaced.files())
        moved = [old for old in displacing if old.successor in self._corrected_now]
        stayed = [old for old in displacing if old.successor not in self._corrected_now]
        also = f", with {counted(exports, 'FITS file')}," if exports else ""
        for group, fate in [
            (moved, f"were moved{also} to {folder}, which opens as a run"),
            (stayed, "are untouched, as no new result took their place"),
        ]:
            if group:
                successors = {old.successor for old in group}
                chosen = [unit for unit in units if unit.name in successors]
                advice = advice_to_combine(self._options, self._run, chosen)
                message = f"{about_left_out(group)} The earlier results {fate}. {advice}"
                warnings.warn(message, stacklevel=2)
        stores = len(list(folder.glob("units/*.zarr"))) if folder else 0
        if not moved and (stores or exports > self._exporter.moved_aside):
            warnings.warn(
                about_unreplaced(stores, exports, folder, self._options.fits), stacklevel=2
            )

    def _update(self, name: str, **changes: Any) -> None:
        self._requests[name] = replace(self._requests[name], **changes)
        self._run.write_requests(self._requests.values())
