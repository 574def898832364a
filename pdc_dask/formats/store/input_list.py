"""Which file each star of a store came from, and where a later command last found it."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.units import FileRecord, Source
from pdc_dask.formats.atomic import make_folder, write_whole
from pdc_dask.formats.run_folder import moved_inputs_path
from pdc_dask.formats.store.record import INPUTS, METADATA

_SOURCE_FIELDS = [field.name for field in fields(Source)]
_FILE_FIELDS = [field.name for field in fields(FileRecord) if field.name != "source"]

Columns = dict[str, list[Any]]


def as_columns(files: Sequence[FileRecord]) -> Columns:
    """A list for each thing that is known of a file."""
    columns = {name: [getattr(file.source, name) for file in files] for name in _SOURCE_FIELDS}
    return columns | {name: [getattr(file, name) for file in files] for name in _FILE_FIELDS}


def read_columns(store: Path) -> Columns:
    """The list that the store was made from."""
    try:
        return dict(json.loads((store / INPUTS / METADATA).read_bytes())["attributes"])
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"{store} has lost its list of input files ({error}). Repeat the run to redo it."
        ) from error


def listed_files(store: Path, rows: slice = slice(None)) -> tuple[FileRecord, ...]:
    """The input files at their last known places, in the order of the stars."""
    columns = read_columns(store)
    with suppress(OSError, ValueError, KeyError):
        moved = json.loads(moved_inputs_path(store).read_bytes())
        if moved["digest"] == columns["digest"]:
            columns = moved
    sources, headers = _rows(columns, _SOURCE_FIELDS, rows), _rows(columns, _FILE_FIELDS, rows)
    return tuple(FileRecord(Source(**s), **h) for s, h in zip(sources, headers, strict=True))


def record_moves(store: Path, files: Sequence[FileRecord]) -> None:
    """Note that the same content is now in `files`. A finished store itself never changes."""
    path = moved_inputs_path(store)
    make_folder(path.parent, parents=True)
    write_whole(path, json.dumps(as_columns(files)).encode())


def _rows(columns: Mapping[str, list[Any]], names: list[str], rows: slice) -> list[dict[str, Any]]:
    held = [name for name in names if name in columns]  # an older store has fewer
    values = zip(*(columns[name][rows] for name in held), strict=True)
    return [dict(zip(held, row, strict=True)) for row in values]
