"""Results as an xarray dataset and as an astropy table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from astropy.table import Column, Table
from astropy.units import Unit, def_unit
from xarray.backends import BackendArray
from xarray.core import indexing

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import describe_notes
from pdc_dask.formats.exports.keywords import status_of
from pdc_dask.formats.store.schema import SERIES
from pdc_dask.formats.store.unit import Store
from pdc_dask.formats.store.variables import STORED, SUMMARY, variable_attributes

_PPM = def_unit("ppm", Unit(1e-6))


class _LazySeries(BackendArray):
    """A stored series that xarray can index without reading the rest."""

    def __init__(self, store: Store, name: str) -> None:
        self.store, self.name = store, name
        self.shape = tuple(store.arrays[name]["shape"])
        self.dtype = np.dtype(store.arrays[name]["data_type"])

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, Any]) -> Array:
        stars = np.arange(self.shape[0])[key[0]]
        values = self.store.read(self.name, np.atleast_1d(stars))[:, key[1]]
        return np.asarray(values if stars.ndim else values[0])


def as_dataset(arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> xr.Dataset:
    """Named arrays with the schema's dimensions and descriptions."""
    variables = {
        name: xr.Variable(variable.dimensions, arrays[name], variable_attributes(name))
        for name, variable in STORED.items()
        if name in arrays
    }
    return xr.Dataset(variables, attrs=dict(attributes))


def lazy_dataset(store: Store) -> xr.Dataset:
    """What `xarray.open_zarr` gives, but a missing chunk is an error and Dask is not needed."""
    arrays = {
        name: indexing.LazilyIndexedArray(_LazySeries(store, name))
        if STORED[name].dimensions == SERIES
        else store.read(name)
        for name in store.arrays
    }
    dataset = as_dataset(arrays, store.attributes)
    for variable in dataset.data_vars.values():
        if variable.dims == SERIES:
            variable.encoding["preferred_chunks"] = {"star": store.record.block_size}
    return dataset


def summary_table(parts: Sequence[Mapping[Any, Any]], units: Sequence[str] | None = None) -> Table:
    """A row for each star of each part, with its outcome and its notes in words."""
    table = Table()
    if units is not None:
        table["unit"] = np.repeat(units, [len(part["target"]) for part in parts])
    for name in SUMMARY:
        unit, meaning = STORED[name].unit, variable_attributes(name)["long_name"]
        values = np.concatenate([part[name] for part in parts])
        table[name] = Column(values, unit=_PPM if unit == "ppm" else unit or None)
        table[name].description = meaning
    kinds, kind_of = np.unique(table["notes"].value, return_inverse=True)
    status = np.array([status_of(notes) for notes in kinds.tolist()])
    table.add_column(status[kind_of], table.colnames.index("target") + 1, "status")
    words = np.array([" | ".join(describe_notes(notes)) for notes in kinds.tolist()])
    table["note_text"] = words[kind_of]
    return table


def put_origins(table: Table, origins: Sequence[tuple[str, str]]) -> None:
    """Add to a summary whose photometry each row is, and which column was its raw flux."""
    table["product"], table["flux_column"] = map(list, zip(*origins, strict=True))
