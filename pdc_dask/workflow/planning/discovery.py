"""Scan files and group them into units, on the workers.

The driver holds the files' records only packed, some tens of bytes each, until a unit starts.
Most records are provisional, made from a file's first header. A file is read in full here only if
a decision hangs on it: whether an earlier result still holds, or whether a file is set aside.
"""

import json
import os
import zlib
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pdc_dask.datamodels.errors import ClusterError, InputError
from pdc_dask.datamodels.units import (
    FileRecord,
    SetAside,
    Source,
    Unit,
    UnitKey,
    header_values,
    source_values,
)
from pdc_dask.formats.inputs.grouping import cadence_range, group
from pdc_dask.formats.inputs.provisional import Kind
from pdc_dask.formats.inputs.scan import scan
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.formats.store.input_list import listed_files
from pdc_dask.workflow.execution.executor import Executor
from pdc_dask.workflow.execution.guard import SAME_PATHS
from pdc_dask.workflow.options import Selection
from pdc_dask.workflow.planning.fingerprints import digest_of_files
from pdc_dask.workflow.planning.header_cache import HeaderCache
from pdc_dask.workflow.progress import Progress

_SMALLEST_BATCH, _LARGEST_BATCH = 200, 500  # each reads a file of every kind in full

Place = tuple[str, int, int]  # mission, period and module: no unit spans two


@dataclass(frozen=True)
class FoundUnit:
    """A unit as the driver knows it."""

    key: UnitKey
    stars: int
    cadences: range
    digest: str  # of its files' content, wherever they are; empty if some are yet to be read
    sample: str  # the path of one of them
    packed: bytes = field(repr=False)

    def unpack(self) -> Unit:
        """The unit with its files."""
        return Unit(self.key, tuple(_unpack(self.packed)))

    def targets(self) -> set[int]:
        """The numbers of its stars."""
        return {file.target for file in _unpack(self.packed)}


@dataclass
class Discovery:
    """What the inputs hold."""

    units: list[FoundUnit] = field(default_factory=list)
    set_aside: list[SetAside] = field(default_factory=list)
    periods: set[int] = field(default_factory=set)  # chosen or not
    to_read: set[str] = field(default_factory=set)  # the units stand only once these are read


@dataclass
class _Batch:
    size: int
    packed: dict[Place, bytes] = field(default_factory=dict)
    set_aside: list[SetAside] = field(default_factory=list)
    new_entries: dict[str, str] = field(default_factory=dict)
    unseen: list[str] = field(default_factory=list)


def discover(
    files: Sequence[str],
    chosen: Selection,
    executor: Executor,
    cache: HeaderCache,
    progress: Progress,
    run: RunFolder | None = None,
    in_full: Collection[str] = (),
) -> Discovery:
    """The chosen units among `files`. Only files that are new or have changed are opened.

    No record is provisional for the files `in_full`, nor in a channel that `run` has a store of.
    """
    stores: defaultdict[Place, dict[UnitKey, Path]] = defaultdict(dict)
    if run is not None:
        for name, record in run.stored().items():
            key = record.unit
            stores[key.mission, key.period, key.module][key] = run.store(name)
    in_full = set(in_full)
    while (found := _find_units(files, chosen, executor, cache, progress, stores, in_full)).to_read:
        in_full |= found.to_read
    return found


def _find_units(
    files: Sequence[str],
    chosen: Selection,
    executor: Executor,
    cache: HeaderCache,
    progress: Progress,
    stores: Mapping[Place, Mapping[UnitKey, Path]],
    in_full: set[str],
) -> Discovery:
    progress.begin("Reading headers", len(files))
    size = max(_SMALLEST_BATCH, min(_LARGEST_BATCH, -(-len(files) // (4 * executor.threads))))
    batches = (tuple(files[start : start + size]) for start in range(0, len(files), size))
    found = Discovery()
    places: defaultdict[Place, list[bytes]] = defaultdict(list)
    scans = ((paths, cache.get(paths), in_full.intersection(paths)) for paths in batches)
    for batch in executor.map(scan_batch, scans):
        for path in batch.unseen:
            if os.access(path, os.F_OK):
                raise ClusterError(f"a worker cannot see {path}. {SAME_PATHS}")
        cache.put(batch.new_entries)
        found.set_aside += batch.set_aside
        for place, packed in batch.packed.items():
            places[place].append(packed)
        progress.advance(batch.size)
    found.periods = {period for _, period, _ in places}
    progress.begin("Grouping files", len(places))
    groupings = ((tuple(places.pop(p)), chosen, stores.get(p, {})) for p in list(places))
    for part in executor.map(group_place, groupings):
        found.to_read |= part.to_read
        found.units += part.units
        found.set_aside += part.set_aside
        progress.advance(1)
    found.units.sort(key=lambda unit: unit.key.name)
    return found


def scan_batch(paths: Sequence[str], cached: dict[str, str], in_full: Collection[str]) -> _Batch:
    """Task: the records of some files, from their cache entries where those still hold."""
    batch = _Batch(len(paths))
    examples: dict[Kind, FileRecord] = {}
    places: defaultdict[Place, list[FileRecord]] = defaultdict(list)
    for path in paths:
        try:
            status = os.stat(path)  # noqa: PTH116 - making a Path costs more than the call
            stamp = [status.st_size, status.st_mtime_ns]
        except OSError:
            batch.unseen.append(path)
            stamp = []
        entry = json.loads(cached.get(path, "{}"))
        records = list(map(_from_row, entry["records"])) if entry.get("stamp") == stamp else []
        if records and not (path in in_full and _provisional(records)):
            set_aside = [SetAside(*row) for row in entry["set_aside"]]
        else:
            scanned = scan([path], None if path in in_full else examples)
            records, set_aside = scanned.records, scanned.set_aside
            if records:  # a bad file is tried anew each time: its fault may pass
                reasons = [(file.file, file.reason) for file in set_aside]
                entry = {"stamp": stamp, "records": _rows(records), "set_aside": reasons}
                batch.new_entries[path] = json.dumps(entry)
        batch.set_aside += set_aside
        for record in records:
            places[record.mission, record.period, record.module].append(record)
    batch.packed = {place: _pack(records) for place, records in places.items()}
    return batch


def group_place(
    parts: Sequence[bytes], chosen: Selection, stores: Mapping[UnitKey, Path]
) -> Discovery:
    """Task: the chosen units of one module in one period, given the stores that it has."""
    records = [record for part in parts for record in _unpack(part)]
    if stores and _provisional(records):
        known = _files_of(stores.values())
        records = [known.get(record.source, record) for record in records]
    grouping = group(
        records,
        periods=chosen.periods,
        channels=chosen.channels,
        pool_module=chosen.pool == "module",
    )
    left_out = {entry.file for entry in grouping.set_aside}
    unsure = [record for record in records if left_out and str(record.source) in left_out]
    doubted = {(record.channel, round(record.cadence_days * 86400)) for record in unsure}
    doubted |= {(key.channel, key.cadence_seconds) for key in stores}
    for unit in grouping.units:
        channels = {unit.key.channel, *(file.channel for file in unit.files)}
        if any((channel, unit.key.cadence_seconds) in doubted for channel in channels):
            unsure += unit.files
    units = [_describe(unit) for unit in grouping.units]
    return Discovery(units, grouping.set_aside, to_read=_provisional(unsure))


def _provisional(records: Collection[FileRecord]) -> set[str]:
    return {record.source.path for record in records if not record.source.digest}


def _files_of(stores: Collection[Path]) -> dict[Source, FileRecord]:
    """The true records that these stores were made from, by their provisional sources."""
    known: dict[Source, FileRecord] = {}
    for store in stores:
        with suppress(InputError):  # a damaged store, which is redone
            files = (file for file in listed_files(store) if file.source.digest)
            known |= {replace(file.source, digest=""): file for file in files}
    return known


def _describe(unit: Unit) -> FoundUnit:
    files = unit.files
    first, last = cadence_range(files)
    cadences, content = range(first, last + 1), digest_of_files(files)
    return FoundUnit(unit.key, len(files), cadences, content, files[0].source.path, _pack(files))


def _rows(records: Collection[FileRecord]) -> list[Any]:
    return [(source_values(record.source), header_values(record)) for record in records]


def _from_row(row: Sequence[Any]) -> FileRecord:
    return FileRecord(Source(*row[0]), *row[1])


def _pack(records: Collection[FileRecord]) -> bytes:
    return zlib.compress(json.dumps(_rows(records)).encode(), 1)


def _unpack(packed: bytes) -> list[FileRecord]:
    return [_from_row(row) for row in json.loads(zlib.decompress(packed))]
