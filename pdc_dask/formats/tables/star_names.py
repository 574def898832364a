"""Find which star each row of a table is about, and in which catalogue."""

from dataclasses import replace

import numpy as np

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.targets import Target, parse_target
from pdc_dask.formats.tables.labels import Role
from pdc_dask.formats.tables.user_table import Column, UserTable

_KEPLER_ID = ("kepid", "keplerid", "kepler_id")
_COLUMNS = {
    "KIC": Role((*_KEPLER_ID, "kic", "kic_id")),
    "EPIC": Role(("epic", "epic_id", "epic_hostname")),
    "TIC": Role(("tic", "tid", "tic_id", "ticid")),
}
_CATALOGUE_OF = {name: catalogue for catalogue, role in _COLUMNS.items() for name in role.names}
TARGET = Role(
    (
        *("target", "kepid", "kic", "epic", "tic", "tid", "target_id", "targetid"),
        *(*_CATALOGUE_OF, "star", "id"),
    )
)
_FIRST_K2_ID = 60_000_000  # K2's files too call their EPIC number KEPLERID


def star_names(table: UserTable) -> list[tuple[Target, ...]]:
    """Each row's star, under its number in each catalogue that the table has a column for."""
    first = table.need(TARGET)
    columns = [first]
    if catalogue := _CATALOGUE_OF.get(first.label.name):
        others = (table.find(role) for name, role in _COLUMNS.items() if name != catalogue)
        columns += [column for column in others if column is not None]
    faults: dict[int, str] = {}
    found = [_targets(replace(first, faults=faults))]
    found += [_targets(replace(column, faults={})) for column in columns[1:]]
    names = [tuple(dict.fromkeys(filter(None, row))) for row in zip(*found, strict=True)]
    for row, fault in faults.items():
        if not names[row]:
            first.report(row, fault)
    return names


def _targets(column: Column) -> list[Target | None]:
    label = column.label
    stated = next(filter(None, map(_CATALOGUE_OF.get, (label.name, *label.unit))), None)
    cells = column.cells if isinstance(column.cells, list) else column.cells.tolist()
    known = {cell: _target(cell) for cell in set(cells)}
    targets = [known[cell] for cell in cells]
    problem = "which is not a catalogue number; give the star's KIC, EPIC or TIC number"
    column.refuse(np.array([target is None for target in targets]), problem)
    rounded = np.zeros(len(cells), bool) | (column.spacing is not None and column.spacing > 1)
    column.refuse(rounded, "which single precision has rounded; store the numbers as integers")

    def completed(target: Target) -> Target:
        if target.catalogue or (label.name in _KEPLER_ID and target.number >= _FIRST_K2_ID):
            return target
        return Target(stated, target.number)

    return [
        completed(target) if target and not is_rounded else None
        for target, is_rounded in zip(targets, rounded, strict=True)
    ]


def _target(cell: str | float) -> Target | None:
    try:
        return parse_target(cell) if isinstance(cell, str) or 0 <= cell < 2**53 else None
    except InputError:
        return None
