"""Which stars a unit without a result would hold, as far as the run's bookkeeping tells."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from typing import Any

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.run_folder import RunFolder


def unfinished_units(run: RunFolder, keys: Sequence[UnitKey]) -> dict[UnitKey, Array | None]:
    """The targets of each unit; None where nothing records them."""
    places: dict[tuple[Any, ...], list[tuple[int, int, int]]] = {_place(key): [] for key in keys}
    for row in _cached_headers(run) if keys else ():
        mission, target, period, channel, module, _, days, first, last = row[:9]
        for pooled in (channel, 0):
            place = mission, period, module, pooled, round(days * 86400)
            if place in places:
                places[place].append((target, first, last))
    held: dict[UnitKey, Array | None] = {}
    for key in keys:
        files = places[_place(key)]
        if key.part:  # a month or half campaign, named by its first cadence
            end = max((last for _, first, last in files if first == key.part), default=-1)
            files = [(t, first, last) for t, first, last in files if key.part <= first <= end]
        held[key] = np.unique([target for target, *_ in files]) if files else None
    return held


def _place(key: UnitKey) -> tuple[Any, ...]:
    return key.mission, key.period, key.module, key.channel, key.cadence_seconds


def _cached_headers(run: RunFolder) -> Iterator[list[Any]]:
    """The fields of each scanned file's record, from its mission on."""
    address = f"{(run.state / 'headers.sqlite').as_uri()}?nolock=1&mode=ro"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as database:
        tables = "SELECT name FROM sqlite_master WHERE type = 'table' AND name GLOB 'headers *'"
        for (table,) in database.execute(tables).fetchall():  # one for each version
            for (entry,) in database.execute(f'SELECT entry FROM "{table}"'):
                yield from (header for _, header in json.loads(entry)["records"])
