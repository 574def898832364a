"""Bring a run folder up to date with a plan, unit by unit."""

import os
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from pdc_dask.formats.run_folder import Request, RunFolder
from pdc_dask.formats.store.unit import Store
from pdc_dask.model.errors import InputError, OutputError
from pdc_dask.model.units import SetAside, UnitKey
from pdc_dask.workflow.exports import CbvFiles, export_steps, is_exported
from pdc_dask.workflow.failures import explain_failure
from pdc_dask.workflow.order import Order, RunResult
from pdc_dask.workflow.plan import Planned, is_superseded
from pdc_dask.workflow.progress import Progress
from pdc_dask.workflow.runner import Runner
from pdc_dask.workflow.schedule import Steps, Work, work_through
from pdc_dask.workflow.staging import Staging
from pdc_dask.workflow.tasks import unit_graph


class Session:
    """One command's work in a run. Units of other commands, not among its inputs, stay as they are.

    A unit whose inputs have changed stops counting as finished at once, but its store is removed
    only when the new one is whole: naming the wrong inputs by mistake loses no result.
    """

    def __init__(self, order: Order, run: RunFolder, staging: Staging) -> None:
        self._order, self._run, self._staging = order, run, staging
        self._stored = run.stored()
        self._requests = run.requests()
        self._cbv = CbvFiles(run, staging)
        self._uncorrected: set[str] = set()
        self._corrected_now: set[str] = set()
        self._fallbacks: Counter[str] = Counter()
        self._announce: Callable[[str], None] = lambda _: None

    def carry_out(
        self,
        units: Sequence[Planned],
        files: Collection[str],
        set_aside: list[SetAside],
        runner: Runner,
        progress: Progress,
    ) -> RunResult:
        """Correct and export whatever of `units`, found among `files`, is not yet done."""
        self._enter(units, files)
        stars = {unit.name: unit.found.stars for unit in units}
        done, failed = [], {}
        if len(units) == 1 and progress.has_bar:  # a count of whole units would tell nothing
            self._announce, runner.watcher = progress.begin, progress.reach
            progress.begin("Correcting")
        else:
            progress.begin("Correcting", sum(stars.values()))
        for name, error in work_through(map(self._work, units), runner):
            progress.advance(stars[name])
            if error is None:
                done.append(name)
            else:
                failed[name] = explain_failure(name, error, self._run.logs)
                with suppress(OutputError):  # a full disk may be the very cause
                    self._update(name, failure=failed[name])
            if error is not None or name in self._corrected_now:
                count = f"[{len(done) + len(failed)}/{len(units)}]"
                progress.say(f"{count} {name}: {'failed' if error else 'done'}")
        if self._order.model and not done and isinstance(error, InputError):
            raise error  # the model serves none of the inputs
        pending = sorted(stars.keys() - {*done, *failed})
        if self._order.fits and not pending:
            progress.begin("Writing CBV files")
            for name, error in work_through(self._cbv.outstanding(), runner):
                if error is not None:
                    failed[name] = explain_failure(name, error, self._run.logs)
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

    def _enter(self, units: Sequence[Planned], files: Collection[str]) -> None:
        """Record what is asked for, so that `pdc status` knows it from now on."""
        self._uncorrected = {unit.name for unit in units}
        found = [unit.found for unit in units]
        for name, record in list(self._stored.items()):
            if name not in self._uncorrected and is_superseded(record, found):
                self._discard_exports(record.unit)
                self._staging.discard(self._run.store(name))
                self._requests.pop(name, None)
        finished = self._run.records()
        for name, request in list(self._requests.items()):
            dissolved = request.sample in files and self._order.selection.covers(request.key)
            if name not in finished and (dissolved or not os.access(request.sample, os.F_OK)):
                del self._requests[name]  # no command could finish it any more
        for unit in units:
            self._requests[unit.name] = Request(
                unit.found.key, unit.fingerprint, self._order.fits, unit.found.sample
            )
        self._run.write_requests(self._requests.values())

    def _work(self, unit: Planned) -> Work:
        memory = 0 if self._is_current(unit) else unit.memory
        return Work(unit.name, partial(self._steps, unit), unit.blocks, memory, unit.after)

    def _steps(self, unit: Planned) -> Steps:
        if unit.after in self._uncorrected:  # the long cadence has failed
            unit = replace(unit, guide=None)
            self._update(unit.name, fingerprint=unit.fingerprint)
        store, exports = self._run.store(unit.name), self._run.fits / unit.name
        if not self._is_current(unit):
            self._discard_exports(unit.found.key)
            yield from self._correct(unit)
        self._uncorrected.discard(unit.name)
        if self._order.fits and not is_exported(exports, unit.found.stars):
            self._announce("Exporting")
            yield from export_steps(store, self._stored[unit.name].blocks, exports, self._staging)

    def _correct(self, unit: Planned) -> Steps:
        if unit.obstacle is not None:
            raise unit.obstacle
        staged = self._staging.new_path()
        try:
            files = unit.found.unpack()
            fallbacks = yield unit_graph(files, self._order, unit.guide, unit.fingerprint, staged)
            record = Store(staged).record
            self._staging.publish(staged, self._run.store(unit.name))
        finally:
            self._staging.abandon(staged)
        self._stored[unit.name] = record
        self._corrected_now.add(unit.name)
        self._fallbacks.update(fallbacks)

    def _is_current(self, unit: Planned) -> bool:
        return unit.name in self._stored and self._stored[unit.name].fingerprint == unit.fingerprint

    def _discard_exports(self, key: UnitKey) -> None:
        self._staging.discard(self._run.fits / key.name)
        if not key.is_short_cadence:
            self._cbv.discard(key)

    def _update(self, name: str, **changes: Any) -> None:
        self._requests[name] = replace(self._requests[name], **changes)
        self._run.write_requests(self._requests.values())
