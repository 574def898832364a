"""What a worker does with one block: read its units, join each star, and write one store."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pdc_dask.formats.joined.store import Entry, write_joined
from pdc_dask.formats.run_folder import store_path
from pdc_dask.formats.store.unit import Store
from pdc_dask.model.arrays import Array
from pdc_dask.model.errors import InputError
from pdc_dask.model.flags import Note
from pdc_dask.model.joined import UnitResults
from pdc_dask.model.results import Corrected, Solution
from pdc_dask.pipeline.join import join_star
from pdc_dask.workflow.failures import explain_failure
from pdc_dask.workflow.join.plan import JoinBlock


def join_block(run: Path, block: JoinBlock, staged: Path, logs: Path) -> dict[int, str]:
    """Task: write the block's stars at `staged`, but for those that fail; return their causes."""
    units, failed = {}, dict[int, str]()
    for index, key in enumerate(block.units):
        targets = block.target[block.uses[:, index]]
        try:
            units[index] = _read_unit(store_path(run, key.name), targets)
        except InputError as error:
            failed |= dict.fromkeys(targets.tolist(), str(error))
    entries, causes = [], dict[str, str]()
    for row, target in enumerate(block.target.tolist()):
        if target in failed:
            continue
        try:
            entries.append(_entry(block, row, [units[i] for i in np.flatnonzero(block.uses[row])]))
        except Exception as error:  # whatever it is, it is this star's alone
            if repr(error) not in causes:  # a fault of every star needs no log for each
                causes[repr(error)] = explain_failure(f"join-{block.mission}-{target}", error, logs)
            failed[target] = causes[repr(error)]
    if entries:
        write_joined(staged, entries, block.units)
    return failed


def _read_unit(path: Path, targets: Array) -> UnitResults:
    store = Store(path)
    solution = store.load(Solution)
    rows = np.flatnonzero(np.isin(solution.summary.target, targets))
    return UnitResults(store.record.unit, store.grid, solution, rows, store.load(Corrected, rows))


def _entry(block: JoinBlock, row: int, units: Sequence[UnitResults]) -> Entry:
    target = int(block.target[row])
    star = join_star(target, units)
    if block.left_out[row]:
        star = replace(star, notes=star.notes | Note.UNITS_LEFT_OUT)
    summaries = [unit.solution.summary for unit in units]
    catalogue = {}
    for name in ("ra", "dec", "magnitude"):
        values = np.concatenate([getattr(s, name)[s.target == target] for s in summaries])
        catalogue[name] = float(values[np.isfinite(values).argmax()])
    return Entry(star, int(block.fingerprint[row]), **catalogue)
