"""The graph of one unit: read its blocks, run the pipeline's stages, write its store."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from operator import getitem
from pathlib import Path

import numpy as np

from pdc_dask.datamodels.flags import NOTE_MEANINGS
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.results import Corrected, Solution
from pdc_dask.datamodels.stars import Tables
from pdc_dask.datamodels.units import FileRecord, Unit, UnitKey
from pdc_dask.formats.inputs.grouping import grid_of
from pdc_dask.formats.inputs.lightcurves import read_and_describe, read_stars
from pdc_dask.formats.store.unit import create_store, finish_store, write_block
from pdc_dask.pipeline.spec import UnitSpec
from pdc_dask.pipeline.unit import correct_unit
from pdc_dask.settings import Settings
from pdc_dask.workflow.execution.graph import Graph, Handle
from pdc_dask.workflow.options import RunOptions
from pdc_dask.workflow.planning.dependencies import stars_in_a_block
from pdc_dask.workflow.planning.fingerprints import digest_of_files, fingerprint_of
from pdc_dask.workflow.planning.models import ModelChoice, load_model


def unit_graph(
    unit: Unit, options: RunOptions, model: ModelChoice | None, run_digest: str, path: Path
) -> Graph:
    """The graph that writes a unit's store at `path`, and counts the stars of each fallback."""
    key, grid = unit.key, grid_of(unit)
    size = stars_in_a_block(len(unit.files), grid, options.block_size)
    targets = tuple(file.target for file in unit.files)
    tables = _tables_of(options.tables or Tables(), targets)
    spec = UnitSpec(
        key.name, MISSIONS[key.mission], grid, options.settings, tables, key.is_short_cadence
    )
    graph = Graph()
    if options.tables is not None:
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
    store = graph.call(start_store, path, key, records, options.settings, size, run_digest, model)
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
