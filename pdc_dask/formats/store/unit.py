"""A unit's Zarr store: create it, write its blocks, finish it, and read it back.

Array metadata is written only by `finish_store`, so no Zarr reader finds a half-written array.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError, OutputError
from pdc_dask.datamodels.flags import NOT_COTRENDED, UNCORRECTED
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.results import Corrected, Model, Solution
from pdc_dask.datamodels.stars import Grid
from pdc_dask.datamodels.units import FileRecord, Unit
from pdc_dask.formats.atomic import PARTIAL, make_folder, write_whole
from pdc_dask.formats.inputs.lightcurves import read_stars
from pdc_dask.formats.reading import StrPath
from pdc_dask.formats.store.chunks import array_metadata, read_rows, write_chunk
from pdc_dask.formats.store.damage import chunk_name
from pdc_dask.formats.store.input_list import as_columns, listed_files, read_columns
from pdc_dask.formats.store.locate import locate
from pdc_dask.formats.store.record import (
    FORMAT,
    FORMAT_VERSION,
    INPUTS,
    METADATA,
    StoreRecord,
    UnitSummary,
    array_entries,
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
from pdc_dask.settings import Settings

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
    # A subgroup, so that the root's attributes stay small however many stars there are.
    make_folder(Path(path) / INPUTS, parents=True)
    _write_metadata(Path(path) / INPUTS, _consolidated(as_columns(unit.files), {}))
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
    inputs = read_columns(path)
    if solution.summary.target.tolist() != inputs["target"]:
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
        "method": solution.cbvs.method,
        "variability_scale": _finite(solution.variability_scale),
        "summary": asdict(_summarise(solution)),
    }
    _write_metadata(path, _consolidated(attributes, metadata | {INPUTS: _consolidated(inputs, {})}))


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
        self.arrays: dict[str, Any] = array_entries(root)

    def read(self, name: str, rows: Array | slice = _ALL) -> Array:
        """Rows of one array."""
        return read_rows(self.path / name, self.arrays[name], rows)

    def load(self, kind: type[SomeRecord], rows: Array | slice = _ALL) -> SomeRecord:
        """A record of datamodels/results.py, whole or for some stars."""

        def value_of(name: str) -> Any:
            if name in STORED:
                return self.read(name, rows) if name in self.arrays else None
            return np.nan if self.attributes[name] is None else self.attributes[name]

        return build_record(kind, value_of)

    def files(
        self, rows: slice = _ALL, listed: Sequence[FileRecord] = ()
    ) -> tuple[FileRecord, ...]:
        """The input files, in the order of the stars, each where its content is now.

        A caller who has `listed_files` of these rows can give them, to spare reading the list.
        """
        stars = np.arange(self.record.stars)[rows]
        last_read = lru_cache(maxsize=2)(self._block)

        def agrees(index: int, file: FileRecord) -> bool:
            block, row = divmod(int(stars[index]), self.record.block_size)
            star = read_stars([file], self.grid)
            return all(
                np.array_equal(values[0], last_read(name, block)[row], equal_nan=True)
                for name, values in [("raw_flux", star.flux), ("raw_flux_err", star.flux_err)]
            )

        return locate(self.path, listed or self.listed_files(rows), agrees)

    def listed_files(self, rows: slice = _ALL) -> tuple[FileRecord, ...]:
        """The same at their last known places, for what their headers said. Looks for none."""
        return listed_files(self.path, rows)

    def _block(self, name: str, index: int) -> Array:
        size = self.record.block_size
        return self.read(name, slice(index * size, (index + 1) * size))


def read_model(path: StrPath, *, targets: Sequence[int] | None = None) -> Model:
    """A finished store as a model, with the series of those `targets` that it holds."""
    store = Store(path)
    solution = store.load(Solution)
    held = corrected = None
    if targets is not None:
        rows = np.flatnonzero(np.isin(solution.summary.target, targets))
        held, corrected = solution.summary.target[rows], store.load(Corrected, rows)
    time = solution.spacecraft_time
    return Model(store.grid, time, solution.cbvs, str(path), solution, held, corrected)


def _group(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def _consolidated(attributes: Mapping[str, Any], members: Mapping[str, Any]) -> dict[str, Any]:
    # xarray warns unless a group repeats its members' metadata; other readers may ignore it.
    copies = {"kind": "inline", "must_understand": False, "metadata": members}
    return _group(attributes) | {"consolidated_metadata": copies}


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
