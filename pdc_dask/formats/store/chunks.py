"""Zarr v3 arrays that are chunked by rows, written and read without zarr-python.

zarr-python spends milliseconds on each array, and a unit has sixty. It also takes a missing
chunk for NaN, where a finished store should report damage. Tests hold the two equivalent.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import blosc

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.atomic import write_whole
from pdc_dask.formats.store.damage import CHECKSUM_BYTES, checksum, chunk_name, is_intact

_LEVEL = 5


def array_metadata(
    shape: Sequence[int],
    dtype: str,
    dimensions: Sequence[str],
    chunk_rows: int,
    attributes: Mapping[str, Any],
) -> dict[str, Any]:
    """The `zarr.json` of an array that is cut along its first axis only."""
    kind = np.dtype(dtype)
    compression = {
        "cname": "lz4",
        "clevel": _LEVEL,
        "shuffle": "shuffle",
        "typesize": kind.itemsize,
        "blocksize": 0,
    }
    chunk_shape = [max(length, 1) for length in (chunk_rows, *shape[1:])]
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": dtype,
        "dimension_names": list(dimensions),
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
        # A dot keeps an array's chunks in one folder; a slash would make a folder for each.
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": {"f": "NaN", "b": False}.get(kind.kind, 0),
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "blosc", "configuration": compression},
            {"name": "crc32c"},
        ],
        "attributes": dict(attributes),
    }


def write_chunk(folder: Path, index: int, values: Array, dtype: str, chunk_rows: int) -> None:
    """Write one whole chunk. Zarr stores the last one at full size too."""
    chunk = np.ascontiguousarray(values, np.dtype(dtype).newbyteorder("<"))
    if len(chunk) < chunk_rows:
        padding = np.zeros((chunk_rows - len(chunk), *chunk.shape[1:]), chunk.dtype)
        chunk = np.concatenate([chunk, padding])
    packed = blosc.compress(chunk, b"lz4", _LEVEL, blosc.SHUFFLE)
    write_whole(folder / chunk_name(index, chunk.ndim), packed, checksum(packed))


def read_rows(folder: Path, metadata: Mapping[str, Any], rows: Array | slice) -> Array:
    """The chosen rows of an array, reading only the chunks that hold them."""
    shape = metadata["shape"]
    chunk_shape = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    chunk_of, row_in_chunk = np.divmod(np.arange(shape[0])[rows], chunk_shape[0])
    values = np.empty((len(chunk_of), *shape[1:]), metadata["data_type"])
    if values.size:
        for index in np.unique(chunk_of):
            unpacked = _read_chunk(folder / chunk_name(index, len(shape)))
            chunk = np.frombuffer(unpacked, values.dtype.newbyteorder("<")).reshape(chunk_shape)
            values[chunk_of == index] = chunk[row_in_chunk[chunk_of == index]]
    return values


def _read_chunk(path: Path) -> bytes:
    remedy = "Restore the store from a copy, or delete it and repeat the run."
    try:
        stored = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the chunk {path}: {error.strerror}. {remedy}") from error
    if not is_intact(stored):
        raise InputError(f"the chunk {path} is damaged: its checksum is wrong. {remedy}")
    unpacked: bytes = blosc.decompress(stored[:-CHECKSUM_BYTES])
    return unpacked
