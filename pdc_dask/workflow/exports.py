"""Write finished units as FITS files: a folder of light curves for each, and the CBV files."""

import os
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from pdc_dask.formats.exports.cbv import write_cbv_files
from pdc_dask.formats.exports.curves import export_block
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.record import StoreRecord
from pdc_dask.model.units import UnitKey
from pdc_dask.workflow.discovery import digest
from pdc_dask.workflow.graph import Graph
from pdc_dask.workflow.schedule import Steps, Work
from pdc_dask.workflow.staging import Staging

CBV_FOLDER = "cbv"


def export_graph(store: Path, blocks: int, folder: Path) -> Graph:
    """The graph that writes a unit's light curves into `folder`."""
    graph = Graph()
    graph.call(len, [graph.call(export_block, store, index, folder) for index in range(blocks)])
    return graph.fused() if blocks == 1 else graph


def export_steps(store: Path, blocks: int, folder: Path, staging: Staging) -> Steps:
    """Write a unit's light curves aside, and make them `folder` once all are there."""
    staged = staging.new_path()
    try:
        yield export_graph(store, blocks, staged)
        staging.publish(staged, folder)
    finally:
        staging.abandon(staged)


def is_exported(folder: Path, stars: int) -> bool:
    """Whether a unit's folder, which only ever appears whole, has lost none of its files."""
    return folder.is_dir() and len(os.listdir(folder)) >= stars  # noqa: PTH208 - names suffice


def cbv_steps(stores: list[Path], folder: Path, staging: Staging, written: list[str]) -> Steps:
    """Write one period's CBV files into `folder`, and add their names to `written`."""
    staged = staging.new_path()
    for file in (yield Graph.of(write_cbv_files, tuple(stores), staged)):
        written.append(str(file.relative_to(staged)))
        staging.publish(file, folder / written[-1])


def by_period(records: Mapping[str, StoreRecord]) -> dict[str, list[str]]:
    """The names of the units that share CBV files, under a name for those files."""
    periods = defaultdict(list)
    for name, record in records.items():
        periods[_period(record.unit)].append(name)
    return periods


class CbvFiles:
    """The CBV files inside a run, and which results each was made from."""

    def __init__(self, run: RunFolder, staging: Staging) -> None:
        self._run, self._staging, self._folder = run, staging, run.fits / CBV_FOLDER
        self._made = run.read_state("cbv") or {}

    def discard(self, key: UnitKey) -> None:
        """Remove the files that hold a unit's vectors."""
        self._discard(_period(key))

    def outstanding(self) -> list[Work]:
        """The work that brings the files up to date with the run's finished units."""
        records, works = self._run.records(), []
        for period, names in by_period(records).items():
            content = digest([records[name].fingerprint for name in names])
            made = self._made.get(period, {})
            whole = all((self._folder / file).exists() for file in made.get("files", []))
            if made.get("content") != content or not whole:
                works.append(Work(period, partial(self._write, period, names, content)))
        return works

    def _write(self, period: str, names: list[str], content: str) -> Steps:
        self._discard(period)
        files: list[str] = []
        stores = [self._run.store(name) for name in names]
        yield from cbv_steps(stores, self._folder, self._staging, files)
        self._made[period] = {"content": content, "files": files}
        self._run.write_state("cbv", self._made)

    def _discard(self, period: str) -> None:
        for file in self._made.pop(period, {}).get("files", []):
            self._staging.discard(self._folder / file)


def _period(key: UnitKey) -> str:
    return f"{key.mission}-{key.period:02d}-cbv"
