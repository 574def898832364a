"""The graph of one unit: read its blocks, run the pipeline's stages, write its store."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from operator import getitem
from pathlib import Path
from typing import Any

import numpy as np

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.flags import NOTE_MEANINGS
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.results import Corrected, Model, Solution
from pdc_dask.datamodels.stars import Grid, Tables
from pdc_dask.datamodels.units import FileRecord, Unit, UnitKey
from pdc_dask.formats.inputs.grouping import grid_of
from pdc_dask.formats.inputs.lightcurves import read_and_describe, read_stars
from pdc_dask.formats.models.find import find_model
from pdc_dask.formats.store.record import read_record
from pdc_dask.formats.store.unit import create_store, finish_store, read_model, write_block
from pdc_dask.pipeline.spec import UnitSpec
from pdc_dask.pipeline.unit import block_size, correct_unit
from pdc_dask.settings import Settings
from pdc_dask.workflow.discovery import digest_of_files, fingerprint_of
from pdc_dask.workflow.graph import Graph, Handle
from pdc_dask.workflow.order import Order


@dataclass(frozen=True)
class ModelChoice:
    """What a unit is to be corrected with."""

    path: Path
    source: str  # for the store's provenance
    digest: str  # changes when the model does
    is_store: bool = False  # the very store to read, rather than a run or folder to search
    method: str = ""  # of a model that is applied, and the settings that it passes on
    settings: Mapping[str, Any] = field(default_factory=dict, compare=False)


def stars_in_a_block(stars: int, grid: Grid, asked: int | None) -> int:
    """The block size: as asked, or the pipeline's, evened out so that no block is a remnant."""
    if asked is not None:
        return min(asked, stars)
    blocks = -(-stars // block_size(grid))
    return -(-stars // blocks)


def unit_graph(
    unit: Unit, order: Order, model: ModelChoice | None, run_digest: str, path: Path
) -> Graph:
    """The graph that writes a unit's store at `path`, and counts the stars of each fallback."""
    key, grid = unit.key, grid_of(unit)
    size = stars_in_a_block(len(unit.files), grid, order.block_size)
    targets = tuple(file.target for file in unit.files)
    tables = _tables_of(order.tables or Tables(), targets)
    spec = UnitSpec(
        key.name, MISSIONS[key.mission], grid, order.settings, tables, key.is_short_cadence
    )
    graph = Graph()
    if order.tables is not None:
        graph.share(spec)
    blocks: list[Handle] = []
    records: list[Handle | Sequence[FileRecord]] = []
    for start in range(0, len(unit.files), size):
        files = unit.files[start : start + size]
        if all(file.source.digest for file in files):
            blocks.append(graph.call_for_block(read_stars, files, grid))
            records.append(files)
        else:
            both = graph.call_for_block(read_and_describe, files, grid)
            records.append(graph.call(getitem, both, 1))
            blocks.append(graph.call(getitem, both, 0))
    store = graph.call(start_store, path, key, records, order.settings, size, run_digest, model)
    loaded = model and graph.call(load_model, model, key, targets)
    outcome = correct_unit(blocks, spec, model=loaded, call=graph.call)
    # Block i is chunk i of every series, and only this task writes it.
    written = [graph.call(write, block, store, i) for i, block in enumerate(outcome.corrected)]
    graph.call(complete_store, store, outcome.solution, written)
    return graph.fused() if len(blocks) == 1 else graph


def _tables_of(tables: Tables, targets: Sequence[int]) -> Tables:
    return replace(
        tables,
        transits={t: tables.transits[t] for t in targets if t in tables.transits},
        apertures={t: tables.apertures[t] for t in targets if t in tables.apertures},
        rows={t: tables.rows[t] for t in targets if t in tables.rows},
    )


def choose_model(model_path: Path, key: UnitKey) -> tuple[UnitKey, ModelChoice | InputError]:
    """Task: the model for a unit in what the user gave, or why there is none."""
    try:
        model = find_model(model_path, key)
    except InputError as error:
        return key, error
    content = [model.cbvs.basis, model.cbvs.pool.pool_coefficients, model.grid.cadence]
    if model.solution is not None:
        content.append(model.solution.summary.transit_noise)  # moves with any step's settings
    digest = hashlib.sha256(b"".join(array.tobytes() for array in content)).hexdigest()
    record = read_record(Path(model.source)) if model.solution is not None else None
    inherited = record.settings if record else {}
    return key, ModelChoice(model_path, model.source, digest, False, model.cbvs.method, inherited)


def load_model(choice: ModelChoice, key: UnitKey, targets: Sequence[int]) -> Model:
    """Task: read a model, with its own series of these stars."""
    if choice.is_store:
        return read_model(choice.path, targets=targets)
    return find_model(choice.path, key, targets=targets)


def start_store(
    path: Path,
    key: UnitKey,
    blocks: list[Sequence[FileRecord]],
    settings: Settings,
    size: int,
    run_digest: str,
    model: ModelChoice | None,
) -> Path:
    """Task: create the store. Run again, it keeps the blocks that are written."""
    unit = Unit(key, tuple(chain.from_iterable(blocks)))
    content = digest_of_files(unit.files)
    create_store(
        path,
        unit,
        grid_of(unit),
        settings,
        block_size=size,
        fingerprint=fingerprint_of(run_digest, content, model.digest if model else None),
        provenance={"guide": model.source} if model else {},
    )
    return path


def write(corrected: Corrected, store: Path, index: int) -> None:
    """Task: write one block."""
    write_block(store, index, corrected)


def complete_store(store: Path, solution: Solution, _written: list[None]) -> dict[str, int]:
    """Task: complete the store, and count the stars that took each fallback."""
    finish_store(store, solution)
    notes = solution.summary.notes
    counts = {text: int(np.count_nonzero(notes & int(n))) for n, text in NOTE_MEANINGS.items()}
    return {text: count for text, count in counts.items() if count}
