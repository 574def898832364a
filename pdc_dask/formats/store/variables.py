"""Results as named arrays, and what those arrays say about themselves."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from enum import IntFlag
from typing import Any, TypeVar, get_type_hints

import numpy as np

from pdc_dask.datamodels.arrays import Array, Record
from pdc_dask.datamodels.flags import Flag, Note
from pdc_dask.datamodels.missions import Mission
from pdc_dask.datamodels.results import Solution
from pdc_dask.datamodels.stars import Grid
from pdc_dask.formats.store.schema import STAR, VARIABLES, Variable
from pdc_dask.settings import Settings
from pdc_dask.version import __version__

# `star` repeats `target` under the name of its dimension, so that xarray selects stars by id.
STORED = {"star": Variable(STAR, "int64", "", "`target`, as the index of this axis"), **VARIABLES}
SUMMARY = [name for name, variable in VARIABLES.items() if variable.dimensions == STAR]

_BITS: dict[str, type[IntFlag]] = {"flags": Flag, "notes": Note}

SomeRecord = TypeVar("SomeRecord", bound=Record)


def arrays_of(record: Record) -> dict[str, Array]:
    """Every array in a record and the records within it, in the schema's types."""
    arrays = {}
    for field in fields(record):
        value = getattr(record, field.name)
        if isinstance(value, Record):
            arrays.update(arrays_of(value))
        elif isinstance(value, np.ndarray):
            arrays[field.name] = value.astype(STORED[field.name].dtype, copy=False)
    return arrays


def solution_arrays(solution: Solution, grid: Grid) -> dict[str, Array]:
    """Every array of a unit but its stars' time series."""
    arrays = arrays_of(solution)
    return {"star": arrays["target"], "cadence": grid.cadence.astype(np.int64), **arrays}


def build_record(kind: type[SomeRecord], value_of: Callable[[str], Any]) -> SomeRecord:
    """The reverse of `arrays_of`: a record whose fields are looked up by name."""
    values = {}
    for name, hint in get_type_hints(kind).items():
        is_nested = isinstance(hint, type) and issubclass(hint, Record)
        values[name] = build_record(hint, value_of) if is_nested else value_of(name)
    return kind(**values)


def variable_attributes(name: str) -> dict[str, Any]:
    """An array's meaning and unit, and the names of its bits, by the CF conventions."""
    variable = STORED[name]
    attributes: dict[str, Any] = {"long_name": variable.meaning.replace("`", "")}
    if variable.unit:
        attributes["units"] = variable.unit
    if name in _BITS:
        attributes["flag_masks"] = [int(bit) for bit in _BITS[name]]
        attributes["flag_meanings"] = " ".join(str(bit.name).lower() for bit in _BITS[name])
    return attributes


def unit_attributes(
    mission: Mission, grid: Grid, settings: Settings, provenance: Mapping[str, str]
) -> dict[str, Any]:
    """What a result says of its origin, in a store and in memory alike."""
    return {
        "package_version": __version__,
        "mission": mission.name,
        "time_zero": mission.time_zero,
        "first_cadence": int(grid.first),
        "cadences": int(grid.length),
        "cadence_days": float(grid.cadence_days),
        "settings": asdict(settings),
        "provenance": dict(provenance),
    }
