"""Bring a run's joined stars up to date with its units, block by block."""

from collections import Counter, defaultdict
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError, OutputError
from pdc_dask.datamodels.flags import NOTE_MEANINGS
from pdc_dask.datamodels.joined import Drifts
from pdc_dask.formats.atomic import make_folder
from pdc_dask.formats.joined.export import export_joined, file_name
from pdc_dask.formats.joined.store import open_joined
from pdc_dask.formats.joined.survey import FAILURES, JOINED_FOLDER, star_name, store_name, survey
from pdc_dask.formats.run_folder import MANIFEST, RunFolder
from pdc_dask.version import __version__
from pdc_dask.workflow.clusters.base import Placement
from pdc_dask.workflow.execution.executor import Executor
from pdc_dask.workflow.execution.failures import explain_failure
from pdc_dask.workflow.execution.graph import Graph
from pdc_dask.workflow.execution.start import executor_for
from pdc_dask.workflow.execution.work_queue import Graphs, Work, work_through
from pdc_dask.workflow.folder.staging import Staging, exclusive
from pdc_dask.workflow.join.outdated import Outdated, joined_files
from pdc_dask.workflow.join.plan import JoinBlock, plan_blocks
from pdc_dask.workflow.join.result import JoinResult
from pdc_dask.workflow.join.tasks import join_block, measure_unit
from pdc_dask.workflow.progress import Progress


def join_run(
    run: RunFolder, fits: bool, block_size: int | None, placement: Placement, progress: Progress
) -> JoinResult:
    """Join every star of the finished units whose joined curve is missing or outdated."""
    if block_size is not None and block_size < 1:
        raise InputError(f"the block size must be 1 or more, not {block_size}")
    with exclusive(run.path) as staging:
        progress.begin("Finding stars")
        update = _JoinUpdate(run, staging, fits, block_size)
        works = len(update.works)
        here = works == 0 or (works == 1 and placement.is_default)
        files = [str(run.path / MANIFEST)]
        with executor_for(placement, files, staging.work, progress, here=here) as executor:
            return update.carry_out(executor, progress)


class _JoinUpdate:
    """One command's join. Making it plans the work and changes nothing."""

    def __init__(
        self, run: RunFolder, staging: Staging, fits: bool, block_size: int | None
    ) -> None:
        self._run, self._staging, self._found = run, staging, survey(run)
        if not self._found.sources:
            raise InputError(f"{run.path} has no finished unit to join; `pdc status` says why.")
        self._exports = run.fits / JOINED_FOLDER
        # Files that were once asked for are kept in step with the stores.
        self._fits = fits or self._exports.is_dir()
        self._kept = [
            block
            for block in self._found.blocks
            if block.current.all() and block.package_version == __version__
        ]
        self._joined: defaultdict[str, set[int]] = defaultdict(set)
        self._notes: Counter[int] = Counter()
        self._empty = 0
        self._doubts: dict[str, str] = {}
        self._failed: dict[str, str] = {}
        self._stars: dict[str, tuple[str, Array]] = {}  # the mission and targets of each work
        self._units: set[str] = set()  # those that the blocks read
        self._references: dict[str, Drifts | str] = {}
        self.works: list[Work] = []
        exported = joined_files(self._exports)
        for kept in self._kept:
            self._count(kept.path)
            targets = kept.target[~kept.is_empty].tolist()
            lacking = np.array([t for t in targets if file_name(kept.mission, t) not in exported])
            if self._fits and len(lacking):
                name = f"export-{kept.path.stem}"
                self._stars[name] = kept.mission, lacking
                self.works.append(Work(name, partial(self._export, kept.path, lacking)))
        for mission, sources in self._found.sources.items():
            wanted = ~np.isin(sources.target, list(self._joined[mission]))
            for block in plan_blocks(sources, wanted, block_size):
                self._stars[block.name] = mission, block.target
                self._units.update(key.name for key in block.units)
                self.works.append(Work(block.name, partial(self._join, block), 1, block.memory))

    def carry_out(self, executor: Executor, progress: Progress) -> JoinResult:
        """Put aside what is outdated, and do the work."""
        reused = sum(map(len, self._joined.values()))
        outdated = self._start()
        self._measure_units(executor, progress)
        progress.begin("Joining", sum(len(targets) for _, targets in self._stars.values()))
        try:
            for count, (name, error) in enumerate(work_through(self.works, executor), 1):
                mission, targets = self._stars.pop(name)
                if error is not None:
                    cause = explain_failure(name, error, self._run.logs)
                    self._failed |= {star_name(mission, t): cause for t in targets.tolist()}
                progress.advance(len(targets))
                progress.say(f"[{count}/{len(self.works)}] {name}: {'failed' if error else 'done'}")
        finally:
            with suppress(OutputError):  # a full disk may be the very cause
                self._run.write_state(FAILURES, self._failed)
        notes = {
            meaning: sum(stars for notes, stars in self._notes.items() if notes & note)
            for note, meaning in NOTE_MEANINGS.items()
        }
        return JoinResult(
            self._run.path,
            stars=sum(map(len, self._joined.values())),
            reused=reused,
            empty=self._empty,
            failed=dict(sorted(self._failed.items())),
            pending=sum(len(targets) for _, targets in self._stars.values()),
            notes=dict((+Counter(notes)).most_common()),
            doubts=self._doubts,
            units_left_out=self._found.units_left_out,
            fits=self._exports if self._fits else None,
            outdated=outdated.clear(self._joined),
        )

    def _start(self) -> Outdated:
        """From here on, whatever lies in `joined` and `fits/joined` is current."""
        make_folder(self._run.joined)
        if self._fits:
            make_folder(self._exports, parents=True)
        stores = {block.path for block in self._found.blocks} - {b.path for b in self._kept}
        files = {file_name(m, target) for m, targets in self._joined.items() for target in targets}
        outdated = Outdated(self._run, self._staging)
        outdated.take([*stores, *self._found.damaged], files)
        self._run.write_state(FAILURES, {})
        return outdated

    def _measure_units(self, executor: Executor, progress: Progress) -> None:
        def graphs(name: str) -> Graphs:
            self._references[name] = yield Graph.of(measure_unit, self._run.store(name))

        progress.begin("Measuring drifts", len(self._units))
        works = [Work(name, partial(graphs, name)) for name in sorted(self._units)]
        for name, error in work_through(works, executor):
            progress.advance(1)
            if error is not None:
                self._references[name] = explain_failure(f"join-{name}", error, self._run.logs)

    def _join(self, block: JoinBlock) -> Graphs:
        run, staged = self._run, self._staging.new_path()
        references = {key.name: self._references[key.name] for key in block.units}
        try:
            failed = yield Graph.of(join_block, run.path, block, references, staged, run.logs)
            self._failed |= {star_name(block.mission, t): cause for t, cause in failed.items()}
            targets = block.target[~np.isin(block.target, list(failed))]
            if not len(targets):
                return
            path = self._run.joined / store_name(block.mission, int(targets[0]))
            self._staging.publish(staged, path)
        finally:
            self._staging.abandon(staged)
        self._count(path)
        if self._fits:
            yield from self._export(path, targets)

    def _export(self, store: Path, targets: Array) -> Graphs:
        staged = self._staging.new_path()
        try:
            for name in (yield Graph.of(export_joined, store, targets, staged)):
                self._staging.publish(staged / name, self._exports / name)
        finally:
            self._staging.abandon(staged)

    def _count(self, path: Path) -> None:
        store = open_joined(path)
        self._joined[store.mission].update(store.read("target").tolist())
        self._notes.update(store.read("notes").tolist())
        self._doubts |= {star_name(store.mission, t): text for t, text in store.doubts.items()}
        self._empty += int(np.count_nonzero(store.read("samples") == 0))
