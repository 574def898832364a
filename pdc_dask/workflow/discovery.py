"""Scan files and group them into units, on the workers.

The driver holds the files' records only packed, some tens of bytes each, until a unit starts.
"""

import hashlib
import json
import os
import zlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any

from pdc_dask.formats.inputs.grouping import cadence_range, group
from pdc_dask.formats.inputs.scan import scan
from pdc_dask.model.errors import ClusterError
from pdc_dask.model.units import FileRecord, SetAside, Source, Unit, UnitKey
from pdc_dask.workflow.guard import SAME_PATHS
from pdc_dask.workflow.header_cache import HeaderCache
from pdc_dask.workflow.order import Selection
from pdc_dask.workflow.progress import Progress
from pdc_dask.workflow.runner import Runner

_LARGEST_BATCH = 500
_source_values = attrgetter(*(f.name for f in fields(Source)))
_header_values = attrgetter(*(f.name for f in fields(FileRecord)[1:]))

Place = tuple[str, int, int]  # mission, period and module: no unit spans two


@dataclass(frozen=True)
class FoundUnit:
    """A unit as the driver knows it."""

    key: UnitKey
    stars: int
    cadences: range
    digest: str  # of its files' content, wherever they are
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


@dataclass
class _Batch:
    size: int
    packed: dict[Place, bytes] = field(default_factory=dict)
    set_aside: list[SetAside] = field(default_factory=list)
    new_entries: dict[str, str] = field(default_factory=dict)
    unseen: list[str] = field(default_factory=list)


def discover(
    files: Sequence[str], chosen: Selection, runner: Runner, cache: HeaderCache, progress: Progress
) -> Discovery:
    """The chosen units among `files`. Only files that are new or have changed are opened."""
    progress.begin("Reading headers", len(files))
    size = max(1, min(_LARGEST_BATCH, -(-len(files) // (4 * runner.threads))))
    batches = (tuple(files[start : start + size]) for start in range(0, len(files), size))
    found = Discovery()
    places: defaultdict[Place, list[bytes]] = defaultdict(list)
    for batch in runner.map(scan_batch, ((paths, cache.get(paths)) for paths in batches)):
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
    for part in runner.map(group_place, ((tuple(places.pop(p)), chosen) for p in list(places))):
        found.units += part.units
        found.set_aside += part.set_aside
        progress.advance(1)
    found.units.sort(key=lambda unit: unit.key.name)
    return found


def scan_batch(paths: Sequence[str], cached: dict[str, str]) -> _Batch:
    """Task: the records of some files, from their cache entries where those still hold."""
    batch = _Batch(len(paths))
    places: defaultdict[Place, list[FileRecord]] = defaultdict(list)
    for path in paths:
        try:
            status = os.stat(path)  # noqa: PTH116 - making a Path costs more than the call
            stamp = [status.st_size, status.st_mtime_ns]
        except OSError:
            batch.unseen.append(path)
            stamp = []
        entry = json.loads(cached.get(path, "{}"))
        if entry.get("stamp") == stamp:
            records = [_from_row(row) for row in entry["records"]]
            set_aside = [SetAside(*row) for row in entry["set_aside"]]
        else:
            scanned = scan([path])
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


def group_place(parts: Sequence[bytes], chosen: Selection) -> Discovery:
    """Task: the chosen units of one module in one period."""
    grouping = group(
        (record for part in parts for record in _unpack(part)),
        periods=chosen.periods,
        channels=chosen.channels,
        pool_module=chosen.pool == "module",
    )
    return Discovery([_describe(unit) for unit in grouping.units], grouping.set_aside)


def digest(*values: Any) -> str:
    """A short name for plain values, the same in every process."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]


def _describe(unit: Unit) -> FoundUnit:
    files = unit.files
    first, last = cadence_range(files)
    cadences = range(first, last + 1)
    # Somebody's own file may take its star from its name.
    content = digest([f.source.digest + f" {f.target}" * (f.product == "own") for f in files])
    return FoundUnit(unit.key, len(files), cadences, content, files[0].source.path, _pack(files))


def _rows(records: Collection[FileRecord]) -> list[Any]:
    return [(_source_values(record.source), _header_values(record)) for record in records]


def _from_row(row: Sequence[Any]) -> FileRecord:
    return FileRecord(Source(*row[0]), *row[1])


def _pack(records: Collection[FileRecord]) -> bytes:
    return zlib.compress(json.dumps(_rows(records)).encode(), 1)


def _unpack(packed: bytes) -> list[FileRecord]:
    return [_from_row(row) for row in json.loads(zlib.decompress(packed))]
