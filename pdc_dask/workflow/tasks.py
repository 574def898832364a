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
from pdc_dask.datamodels.results import Corrected, Guide, Solution
from pdc_dask.datamodels.stars import Aids, Grid
from pdc_dask.datamodels.units import FileRecord, Unit, UnitKey
from pdc_dask.formats.guides.find import find_guide
from pdc_dask.formats.inputs.grouping import grid_of
from pdc_dask.formats.inputs.lightcurves import read_and_describe, read_stars
from pdc_dask.formats.store.record import read_record
from pdc_dask.formats.store.unit import create_store, finish_store, read_guide, write_block
from pdc_dask.pipeline.job import Job
from pdc_dask.pipeline.unit import block_size, correct_unit
from pdc_dask.settings import Settings
from pdc_dask.workflow.discovery import digest_of_files, fingerprint_of
from pdc_dask.workflow.graph import Graph, Handle
from pdc_dask.workflow.order import Order


@dataclass(frozen=True)
class GuideChoice:
    """What a unit is to be corrected with."""

    path: Path
    source: str  # for the store's provenance
    digest: str  # changes when the guide does
    is_store: bool = False  # the very store to read, rather than a model to search
    method: str = ""  # of a model that is applied, and the settings that it passes on
    settings: Mapping[str, Any] = field(default_factory=dict, compare=False)


def stars_in_a_block(stars: int, grid: Grid, asked: int | None) -> int:
    """The block size: as asked, or the pipeline's, evened out so that no block is a remnant."""
    if asked is not None:
        return min(asked, stars)
    blocks = -(-stars // block_size(grid))
    return -(-stars // blocks)


def unit_graph(
    unit: Unit, order: Order, guide: GuideChoice | None, run_digest: str, path: Path
) -> Graph:
    """The graph that writes a unit's store at `path`, and counts the stars of each fallback."""
    key, grid = unit.key, grid_of(unit)
    size = stars_in_a_block(len(unit.files), grid, order.block_size)
    targets = tuple(file.target for file in unit.files)
    aids = _aids_of(order.aids or Aids(), targets)
    job = Job(key.name, MISSIONS[key.mission], grid, order.settings, aids, key.is_short_cadence)
    graph = Graph()
    if order.aids is not None:
        graph.share(job)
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
    store = graph.call(start_store, path, key, records, order.settings, size, run_digest, guide)
    loaded = guide and graph.call(load_guide, guide, key, targets)
    outcome = correct_unit(blocks, job, guide=loaded, call=graph.call)
    # Block i is chunk i of every series, and only this task writes it.
    written = [graph.call(write, block, store, i) for i, block in enumerate(outcome.corrected)]
    graph.call(complete_store, store, outcome.solution, written)
    return graph.fused() if len(blocks) == 1 else graph


def _aids_of(aids: Aids, targets: Sequence[int]) -> Aids:
    return replace(
        aids,
        transits={t: aids.transits[t] for t in targets if t in aids.transits},
        apertures={t: aids.apertures[t] for t in targets if t in aids.apertures},
        rows={t: aids.rows[t] for t in targets if t in aids.rows},
    )


def choose_from_model(model: Path, key: UnitKey) -> tuple[UnitKey, GuideChoice | InputError]:
    """Task: the guide that a model holds for a unit, or why there is none."""
    try:
        guide = find_guide(model, key)
    except InputError as error:
        return key, error
    content = [guide.cbvs.basis, guide.cbvs.pool.pool_coefficients, guide.grid.cadence]
    if guide.solution is not None:
        content.append(guide.solution.summary.transit_noise)  # moves with any step's settings
    digest = hashlib.sha256(b"".join(array.tobytes() for array in content)).hexdigest()
    record = read_record(Path(guide.source)) if guide.solution is not None else None
    inherited = record.settings if record else {}
    return key, GuideChoice(model, guide.source, digest, False, guide.cbvs.method, inherited)


def load_guide(choice: GuideChoice, key: UnitKey, targets: Sequence[int]) -> Guide:
    """Task: read a guide, with its own series of these stars."""
    if choice.is_store:
        return read_guide(choice.path, targets=targets)
    return find_guide(choice.path, key, targets=targets)


def start_store(
    path: Path,
    key: UnitKey,
    blocks: list[Sequence[FileRecord]],
    settings: Settings,
    size: int,
    run_digest: str,
    guide: GuideChoice | None,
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
        fingerprint=fingerprint_of(run_digest, content, guide.digest if guide else None),
        provenance={"guide": guide.source} if guide else {},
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
