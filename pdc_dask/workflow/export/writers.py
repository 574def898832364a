"""Write finished units as FITS files: a folder of light curves for each, and the CBV files."""

import os
import warnings
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from itertools import chain
from pathlib import Path

from pdc_dask.datamodels.errors import OutputError
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.atomic import write_whole, writing_to
from pdc_dask.formats.exports.cbv import write_cbv_files
from pdc_dask.formats.exports.curves import export_block, list_exports
from pdc_dask.formats.exports.replacing import covers_cbv, read_exported
from pdc_dask.formats.results.earlier import doubt_of
from pdc_dask.formats.run_folder import CBV_FOLDER, RunFolder
from pdc_dask.formats.store.record import StoreRecord
from pdc_dask.formats.store.unit import Store
from pdc_dask.workflow.execution.graph import Graph
from pdc_dask.workflow.execution.work_queue import Graphs, Work
from pdc_dask.workflow.folder.displaced import Displaced
from pdc_dask.workflow.folder.staging import Staging
from pdc_dask.workflow.notices import about_files_kept, about_missing_inputs


def export_graph(store: Path, blocks: int, folder: Path) -> Graph:
    """The graph that writes a unit's light curves into `folder`, and lists the inputs it lacked."""
    graph = Graph()
    listed = graph.call(list_exports, store)
    missing = [graph.call(export_block, store, index, folder, listed) for index in range(blocks)]
    graph.call(_joined, missing)
    return graph.fused() if blocks == 1 else graph


def _joined(lists: list[list[str]]) -> list[str]:
    return list(chain.from_iterable(lists))


def find_clashes(store: Path, staged: Path, folder: Path) -> tuple[set[str], set[str]]:
    """Task: the names in `folder` that hold something else, and those that hold more than ours."""
    inputs = {os.path.realpath(file.source.path) for file in Store(store).files()}
    others, fuller = set(), set()
    for file in staged.iterdir():
        place = folder / file.name
        if not os.path.lexists(place):
            continue
        if os.path.realpath(place) in inputs:
            raise OutputError(f"the export would replace its input {place}. Choose another folder.")
        new, old = read_exported(file), read_exported(place)
        if new is None or old is None or (old.unit, old.target) != (new.unit, new.target):
            others.add(file.name)
        elif new.has_no_input and not old.has_no_input and old.fingerprint == new.fingerprint:
            fuller.add(file.name)
    return others, fuller


def _doubts(store: Store, missing: set[str]) -> list[str]:
    files = (file for file in store.listed_files() if str(file.source) in missing)
    return [doubt for file in files if (doubt := doubt_of(store.record, file))]


class Exporter:
    """Writes exports, and replaces a file only with one of the same star or channels."""

    def __init__(self, staging: Staging, displaced: Displaced) -> None:
        self._staging, self._displaced = staging, displaced
        self.missing_inputs: list[str] = []
        self.moved_aside = 0
        self._doubts: list[str] = []  # one for each unit
        self.left_whole = 0  # earlier exports that were made while the input was there

    def curves(self, store: Path, blocks: int, folder: Path) -> Graphs:
        """Write a unit's light curves aside, and put them in `folder` once all are there."""
        staged = self._staging.new_path()
        try:
            missing = yield export_graph(store, blocks, staged)
            if not folder.exists():
                self._staging.publish(staged, folder)
            else:
                others, fuller = yield Graph.of(find_clashes, store, staged, folder)
                for file in [file for file in staged.iterdir() if file.name not in fuller]:
                    self._put(file, folder / file.name, is_loss=file.name in others)
                self.left_whole += len(fuller)
            self.missing_inputs += missing
            if missing:
                self._doubts += _doubts(Store(store), set(missing))[:1]
        finally:
            self._staging.abandon(staged)

    def cbv(self, stores: list[Path], folder: Path, written: list[str]) -> Graphs:
        """Write one period's CBV files into `folder`, and add their names to `written`."""
        staged = self._staging.new_path()
        for file in (yield Graph.of(write_cbv_files, tuple(stores), staged)):
            written.append(str(file.relative_to(staged)))
            place = folder / written[-1]
            self._put(file, place, is_loss=os.path.lexists(place) and not covers_cbv(file, place))

    def warn(self) -> None:
        """Tell the user of whatever did not go as usual."""
        if self.missing_inputs:
            warnings.warn(about_missing_inputs(self.missing_inputs, self.left_whole), stacklevel=2)
        for doubt in self._doubts:
            warnings.warn(f"{doubt} Its export from the store alone has that fault.", stacklevel=2)
        if self.moved_aside:
            warnings.warn(about_files_kept(self.moved_aside, self._displaced.folder), stacklevel=2)

    def _put(self, file: Path, place: Path, *, is_loss: bool) -> None:
        if is_loss:
            self._displaced.keep(place)
            self.moved_aside += 1
        with writing_to(place):  # some folders are links to other file systems
            place.parent.mkdir(parents=True, exist_ok=True)
            try:
                file.replace(place)
            except OSError:
                write_whole(place, file.read_bytes())


def is_exported(folder: Path, stars: int) -> bool:
    """Whether a unit's folder, which only ever appears whole, has lost none of its files."""
    return folder.is_dir() and len(os.listdir(folder)) >= stars  # noqa: PTH208 - names suffice


def by_period(records: Mapping[str, StoreRecord]) -> dict[str, list[str]]:
    """The names of the units that share CBV files, under a name for those files."""
    periods = defaultdict(list)
    for name, record in records.items():
        periods[_period(record.unit)].append(name)
    return periods


class CbvFiles:
    """The CBV files inside a run, and which results each was made from."""

    def __init__(self, run: RunFolder, exporter: Exporter, displaced: Displaced) -> None:
        self._run, self._exporter, self._displaced = run, exporter, displaced
        self._folder, self._made = run.fits / CBV_FOLDER, run.read_state("cbv") or {}

    def displace(self, key: UnitKey, fingerprint: str | None) -> None:
        """Move aside the files that hold a unit's vectors, unless they are of this result."""
        made = self._made.get(_period(key), {})
        if made.get("units", {}).get(key.name, fingerprint) != fingerprint:
            for file in self._made.pop(_period(key))["files"]:
                self._displaced.keep(self._folder / file)

    def outstanding(self) -> list[Work]:
        """The work that brings the files up to date with the run's exported units."""
        finished, works = self._run.records(), []
        records = {
            name: record
            for name, record in self._run.stored().items()
            if (name in finished or (self._run.fits / name).is_dir())
            and not record.unit.is_short_cadence
        }
        for period, names in by_period(records).items():
            units = {name: records[name].fingerprint for name in names}
            made = self._made.get(period, {})
            whole = all((self._folder / file).exists() for file in made.get("files", []))
            if made.get("units") != units or not whole:
                works.append(Work(period, partial(self._write, period, units)))
        return works

    def _write(self, period: str, units: dict[str, str]) -> Graphs:
        files: list[str] = []
        yield from self._exporter.cbv(list(map(self._run.store, units)), self._folder, files)
        for file in set(self._made.get(period, {}).get("files", [])).difference(files):
            self._displaced.keep(self._folder / file)
        self._made[period] = {"units": units, "files": files}
        self._run.write_state("cbv", self._made)


def _period(key: UnitKey) -> str:
    return f"{key.mission}-{key.period:02d}-cbv"
