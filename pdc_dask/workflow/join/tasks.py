"""What workers do in a join: measure a unit's reference stars; join a block into one store."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.flags import Note
from pdc_dask.datamodels.joined import Drifts, UnitResults
from pdc_dask.datamodels.results import Corrected, Solution
from pdc_dask.formats.joined.store import Entry, write_joined
from pdc_dask.formats.results.earlier import doubt_of, mend
from pdc_dask.formats.run_folder import store_path
from pdc_dask.formats.store.unit import Store
from pdc_dask.pipeline.join import join_star, measure_drifts, reference_rows
from pdc_dask.version import __version__
from pdc_dask.workflow.execution.failures import explain_failure
from pdc_dask.workflow.join.plan import JoinBlock


def measure_unit(store: Path) -> Drifts:
    """Task: the drifts of a unit's reference stars, which all its blocks share."""
    return measure_drifts(_read_unit(Store(store), reference_rows))


def join_block(
    run: Path, block: JoinBlock, references: Mapping[str, Drifts | str], staged: Path, logs: Path
) -> dict[int, str]:
    """Task: write the block's stars at `staged`, but for those that fail; return their causes.

    `references` has each unit's drifts, or why they could not be measured.
    """
    units, drifts, failed = {}, {}, dict[int, str]()
    doubts = defaultdict(list)
    for key, uses in zip(block.units, block.uses.T, strict=True):
        targets, reference = block.target[uses].tolist(), references[key.name]
        if isinstance(reference, str):
            failed |= dict.fromkeys(targets, f"{key.name}: {reference}")
            continue
        try:
            store = Store(store_path(run, key.name))
            units[key], drifts[key.name] = _read_unit(store, _rows_of(targets)), reference
            for target, doubt in _mend(store, units[key]):
                doubts[target].append(doubt)
        except InputError as error:
            failed |= dict.fromkeys(targets, f"{key.name}: {error}")
    entries, causes = [], dict[str, str]()
    for row, target in enumerate(block.target.tolist()):
        if target in failed:
            continue
        own = [units[key] for key, used in zip(block.units, block.uses[row], strict=True) if used]
        try:
            entry = _entry(block, row, own, drifts)
            entries.append(replace(entry, doubt=" ".join(doubts[target])))
        except Exception as error:  # whatever it is, it is this star's alone
            if repr(error) not in causes:  # a fault of every star needs no log for each
                causes[repr(error)] = explain_failure(f"join-{block.mission}-{target}", error, logs)
            failed[target] = causes[repr(error)]
    if entries:
        write_joined(staged, entries, block.units)
    return failed


def _rows_of(targets: Sequence[int]) -> Callable[[Solution], Array]:
    return lambda solution: np.flatnonzero(np.isin(solution.summary.target, targets))


def _read_unit(store: Store, choose_rows: Callable[[Solution], Array]) -> UnitResults:
    solution = store.load(Solution)
    rows = choose_rows(solution)
    return UnitResults(store.record.unit, store.grid, solution, rows, store.load(Corrected, rows))


def _mend(store: Store, unit: UnitResults) -> Iterator[tuple[int, str]]:
    """Put right what an earlier version misread, and yield each star's doubt that remains."""
    if store.record.package_version == __version__:
        return
    listed = store.listed_files()
    for index, row in enumerate(unit.rows.tolist()):
        if doubt_of(store.record, listed[row]):  # no other star's input file need be read
            series = vars(unit.corrected.take(index)).copy()
            doubt = mend(series, store, *store.files(slice(row, row + 1)))
            unit.corrected.time[index] = series["time"]
            unit.corrected.quality[index] = series["quality"]
            if doubt:
                yield listed[row].target, doubt


def _entry(
    block: JoinBlock, row: int, units: Sequence[UnitResults], references: Mapping[str, Drifts]
) -> Entry:
    target = int(block.target[row])
    star = join_star(target, units, references)
    if block.left_out[row]:
        star = replace(star, notes=star.notes | Note.UNITS_LEFT_OUT)
    summaries = [unit.solution.summary for unit in units]

    def first_known(name: str) -> float:
        values = np.concatenate([getattr(s, name)[s.target == target] for s in summaries])
        return float(values[np.isfinite(values).argmax()])

    ra, dec, magnitude = map(first_known, ("ra", "dec", "magnitude"))
    return Entry(star, int(block.fingerprint[row]), ra, dec, magnitude)
