"""A unit's Zarr store: create it, write its blocks, finish it, and read it back.

Array metadata is written only by `finish_store`, so no Zarr reader finds a half-written array.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from pdc_dask.formats.atomic import PARTIAL, make_folder, write_whole
from pdc_dask.formats.reading import StrPath
from pdc_dask.formats.store.chunks import array_metadata, chunk_name, read_rows, write_chunk
from pdc_dask.formats.store.record import (
    FORMAT,
    FORMAT_VERSION,
    METADATA,
    StoreRecord,
    UnitSummary,
    read_root,
    record_of,
)
from pdc_dask.formats.store.variables import (
    STORED,
    SomeRecord,
    arrays_of,
    build_record,
    solution_arrays,
    unit_attributes,
    variable_attributes,
)
from pdc_dask.model.arrays import Array
from pdc_dask.model.errors import InputError, OutputError
from pdc_dask.model.flags import NOT_COTRENDED, UNCORRECTED
from pdc_dask.model.missions import MISSIONS
from pdc_dask.model.results import Corrected, Guide, Solution
from pdc_dask.model.stars import Grid
from pdc_dask.model.units import FileRecord, Source, Unit
from pdc_dask.settings import Settings

# A subgroup, so that the root's attributes stay small however many stars there are.
_INPUTS = "inputs"
_SOURCE_FIELDS = [field.name for field in fields(Source)]
_FILE_FIELDS = [field.name for field in fields(FileRecord) if field.name != "source"]
_ALL = slice(None)


def create_store(
    path: StrPath,
    unit: Unit,
    grid: Grid,
    settings: Settings,
    *,
    block_size: int,
    fingerprint: str,
    provenance: Mapping[str, str] | None = None,
) -> None:
    """Start a store. Block `i` will hold the stars from `i * block_size` on.

    `provenance` is free text by name; exports carry it, the entry "guide" as PDCGUIDE.
    """
    columns = {name: [getattr(f.source, name) for f in unit.files] for name in _SOURCE_FIELDS}
    columns |= {name: [getattr(f, name) for f in unit.files] for name in _FILE_FIELDS}
    make_folder(Path(path) / _INPUTS, parents=True)
    _write_metadata(Path(path) / _INPUTS, _group(columns))
    attributes = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "complete": False,
        "name": unit.key.name,
        "unit": asdict(unit.key),
        "fingerprint": fingerprint,
        "stars": len(unit.files),
        "block_size": min(block_size, len(unit.files)),
        **unit_attributes(MISSIONS[unit.key.mission], grid, settings, provenance or {}),
    }
    _write_metadata(Path(path), _group(attributes))


def write_block(path: StrPath, index: int, corrected: Corrected) -> None:
    """Write one block's time series, each as one whole chunk that no other block touches."""
    attributes = _started(path)
    block_size = attributes["block_size"]
    expected = (min(block_size, attributes["stars"] - index * block_size), attributes["cadences"])
    for name, values in arrays_of(corrected).items():
        if index < 0 or values.shape != expected:
            raise ValueError(f"block {index} of {name} has shape {values.shape}, not {expected}")
        make_folder(Path(path) / name)
        write_chunk(Path(path) / name, index, values, STORED[name].dtype, block_size)


def finish_store(path: StrPath, solution: Solution) -> None:
    """Write the small arrays, then the completion record. Refuses if a block is missing."""
    path, attributes = Path(path), _started(path)
    grid = Grid(attributes["first_cadence"], attributes["cadences"], attributes["cadence_days"])
    if solution.summary.target.tolist() != _input_columns(path)["target"]:
        raise ValueError(f"the solution's stars are not those of {path}, in their order")
    sizes = {"star": attributes["stars"], "cadence": grid.length}
    series = _written_series(path, -(-attributes["stars"] // attributes["block_size"]))
    metadata = {
        name: _describe(name, (sizes["star"], grid.length), attributes["block_size"])
        for name in series
    }
    for name, values in solution_arrays(solution, grid).items():
        for dimension, size in zip(STORED[name].dimensions, values.shape, strict=True):
            if sizes.setdefault(dimension, size) != size:
                raise ValueError(f"{name} has {size} of {dimension}, not {sizes[dimension]}")
        metadata[name] = _describe(name, values.shape, len(values))
        make_folder(path / name)
        if values.size:
            write_chunk(path / name, 0, values, STORED[name].dtype, len(values))
    metadata = {name: metadata[name] for name in STORED if name in metadata}
    for name, array in metadata.items():
        _write_metadata(path / name, array)
    attributes |= {
        "complete": True,
        "method": solution.model.method,
        "variability_scale": _finite(solution.variability_scale),
        "summary": asdict(_summarise(solution)),
    }
    # xarray warns unless the root repeats its arrays' metadata; other readers may ignore it.
    consolidated = {"kind": "inline", "must_understand": False, "metadata": metadata}
    _write_metadata(path, _group(attributes) | {"consolidated_metadata": consolidated})


class Store:
    """A finished store, for reading. A missing or damaged chunk raises InputError."""

    def __init__(self, path: StrPath) -> None:
        root = read_root(path)
        record = record_of(root)
        if root is None:
            raise InputError(f"{path} is not a unit's store; those are in a run's units folder")
        if record is None:
            raise InputError(f"{path} is unfinished. Repeat the command that started it.")
        self.path = Path(path).absolute()
        self.record: StoreRecord = record
        self.grid = Grid(record.first_cadence, record.cadences, record.cadence_days)
        self.attributes: dict[str, Any] = root["attributes"]
        self.arrays: dict[str, Any] = root["consolidated_metadata"]["metadata"]

    def read(self, name: str, rows: Array | slice = _ALL) -> Array:
        """Rows of one array."""
        return read_rows(self.path / name, self.arrays[name], rows)

    def load(self, kind: type[SomeRecord], rows: Array | slice = _ALL) -> SomeRecord:
        """A record of model/results.py, whole or for some stars."""

        def value_of(name: str) -> Any:
            if name in STORED:
                return self.read(name, rows) if name in self.arrays else None
            return np.nan if self.attributes[name] is None else self.attributes[name]

        return build_record(kind, value_of)

    def files(self, rows: slice = _ALL) -> tuple[FileRecord, ...]:
        """The input files, in the order of the stars."""
        columns = _input_columns(self.path)
        sources = zip(*(columns[name][rows] for name in _SOURCE_FIELDS), strict=True)
        headers = zip(*(columns[name][rows] for name in _FILE_FIELDS), strict=True)
        return tuple(FileRecord(Source(*s), *h) for s, h in zip(sources, headers, strict=True))


def read_guide(path: StrPath, *, targets: Sequence[int] | None = None) -> Guide:
    """A finished store as a guide, with the series of those `targets` that it holds."""
    store = Store(path)
    solution = store.load(Solution)
    held = corrected = None
    if targets is not None:
        rows = np.flatnonzero(np.isin(solution.summary.target, targets))
        held, corrected = solution.summary.target[rows], store.load(Corrected, rows)
    time = solution.spacecraft_time
    return Guide(store.grid, time, solution.model, str(path), solution, held, corrected)


def _group(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def _write_metadata(folder: Path, metadata: Mapping[str, Any]) -> None:
    write_whole(folder / METADATA, json.dumps(metadata, allow_nan=False).encode())


def _describe(name: str, shape: Sequence[int], chunk_rows: int) -> dict[str, Any]:
    variable, attributes = STORED[name], variable_attributes(name)
    return array_metadata(shape, variable.dtype, variable.dimensions, chunk_rows, attributes)


def _started(path: StrPath) -> dict[str, Any]:
    root = read_root(path)
    if root is None:
        raise OutputError(f"{path} vanished while it was being written. Run the command again.")
    return dict(root["attributes"])


def _input_columns(path: Path) -> dict[str, list[Any]]:
    try:
        return dict(json.loads((path / _INPUTS / METADATA).read_bytes())["attributes"])
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} has lost its list of input files ({error}). Delete it and repeat the run."
        ) from error


def _written_series(path: Path, blocks: int) -> list[str]:
    """The series in a store, once each is known to have every block. Clears killed writes."""
    names = [f.name for f in fields(Corrected)]
    names = [name for name in names if not STORED[name].optional or (path / name).is_dir()]
    for name in names:
        present = {file.name for file in (path / name).glob("*")}
        for index in range(blocks):
            if chunk_name(index, 2) not in present:
                raise OutputError(f"{path} lacks block {index} of {name}. Run the command again.")
        for debris in (file for file in present if file.endswith(PARTIAL)):
            (path / name / debris).unlink(missing_ok=True)
    return names


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _summarise(solution: Solution) -> UnitSummary:
    notes, goodness = solution.summary.notes, solution.goodness.goodness
    known = goodness[np.isfinite(goodness)]
    return UnitSummary(
        not_corrected=int(np.count_nonzero(notes & int(UNCORRECTED))),
        not_cotrended=int(np.count_nonzero(notes & int(NOT_COTRENDED))),
        with_steps=int(np.count_nonzero(solution.summary.steps_corrected)),
        median_goodness=float(np.median(known)) if known.size else None,
    )
