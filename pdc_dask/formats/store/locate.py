"""Find a store's input files again, after they were touched, or moved or copied along with it."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.units import FileRecord
from pdc_dask.formats.inputs.sources import found_at, is_unchanged


def locate(
    store: Path, files: Sequence[FileRecord], agrees: Callable[[int, FileRecord], bool]
) -> tuple[FileRecord, ...]:
    """Each file as it can be read now, or as it was listed if its content is nowhere.

    Only a file whose place, size or time differs is read. Where no digest was recorded, `agrees`
    says whether a file holds what the store has for the star of that index.
    """
    exists = cache(os.path.lexists)

    def find(index: int, file: FileRecord) -> FileRecord:
        if is_unchanged(file.source):
            return file
        for path in _places(Path(file.source.path), store, exists):
            with suppress(InputError, OSError):
                if file.source.digest:
                    return replace(file, source=found_at(file.source, path))
                status = path.stat()
                source = replace(file.source, path=str(path), modified_ns=status.st_mtime_ns)
                if agrees(index, replace(file, source=source)):
                    return replace(file, source=source)
        return file

    return tuple(find(index, file) for index, file in enumerate(files))


def _places(old: Path, store: Path, exists: Callable[[Path], bool]) -> Iterator[Path]:
    """The old path, then each ending of it below each folder that holds the store."""
    if os.path.isfile(old):  # noqa: PTH113 - Path's raises without permission
        yield old
    for folder in Path(os.path.realpath(store)).parents:
        for start in range(1, len(old.parts)):
            if exists(folder / old.parts[start]):
                path = folder.joinpath(*old.parts[start:])
                if path != old and os.path.isfile(path):  # noqa: PTH113
                    yield path
