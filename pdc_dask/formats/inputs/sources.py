"""Get the bytes of a light curve, wherever it lies, and name its export. Imports nothing heavy."""

import os
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import xxhash

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.units import FileRecord, Source
from pdc_dask.formats.inputs.gzip_index import gzip_index
from pdc_dask.formats.limits import MAX_FILE_BYTES
from pdc_dask.formats.reading import GZIP_MAGIC, blaming, unpack

_CHANGED = "the file has changed since the run read it; run `pdc run` again"


def read_bytes(source: Source) -> bytes:
    """The unpacked bytes of a file that has been scanned.

    Raises
    ------
    InputError
        If the file has changed since, or is gone.
    """
    with blaming(source):
        if source.digest and not is_unchanged(source):  # it may only have been touched
            source = found_at(source, Path(source.path))
        return unpack(read_stored(source), MAX_FILE_BYTES)


def content_digest(data: bytes) -> str:
    """What identifies a light curve, whatever its name, place, time and packing."""
    return xxhash.xxh3_128_hexdigest(data)  # SHA-256 would take a quarter of the reading time


def is_unchanged(source: Source) -> bool:
    """Whether the file is in its place, with the size and time that it had."""
    try:
        status = os.stat(source.path)  # noqa: PTH116 - making a Path costs more than the call
    except OSError:
        return False
    return (status.st_size, status.st_mtime_ns) == (source.size, source.modified_ns)


def found_at(source: Source, path: Path) -> Source:
    """The source as the file `path`, which is read. InputError unless its content is the same."""
    status = path.stat()
    found = replace(source, path=str(path), size=status.st_size, modified_ns=status.st_mtime_ns)
    try:
        if content_digest(unpack(read_stored(found), MAX_FILE_BYTES)) == source.digest:
            return found
    except (EOFError, zlib.error) as error:
        raise InputError(_CHANGED) from error
    raise InputError(_CHANGED)


def read_stored(source: Source, limit: int = MAX_FILE_BYTES, *, start: int = 0) -> bytes:
    """At most `limit` bytes of a file or archive member, still gzipped if it is stored so."""
    length = max(0, min(source.stored_size - start, limit))
    if source.member:
        return read_archive(source, source.offset + start, length)
    with _open_unchanged(source) as file:
        file.seek(start)
        return file.read(length)


def read_archive(source: Source, offset: int, length: int) -> bytes:
    """A range of the tar archive at `source.path`, counted after any gzip is undone."""
    with _open_unchanged(source) as file:
        if file.read(2) != GZIP_MAGIC:
            file.seek(offset)
            return file.read(length)
    return gzip_index(source.path, source.size, source.modified_ns).read(offset, length)


def export_name(source: Source) -> str:
    """The file's own name, less any folder and any `.gz`; a table's ends in `.fits`."""
    name = re.split(r"[/\\]", source.member or source.path)[-1]
    name = re.sub(r"[\x00-\x1f]", "_", re.sub(r"(?i)\.gz$", "", name))
    name = re.sub(r"(?i)\.(e?csv|tsv|txt|dat)$", ".fits", name)
    if not name.strip(".") or len(name.encode(errors="replace")) > 200:
        return "lightcurve.fits"
    return name


def export_names(files: Sequence[FileRecord]) -> list[str]:
    """A different export name for each file of a unit.

    Files that share a name, in any letter case, get their target's number in front of it.
    """
    names = [export_name(file.source) for file in files]
    while True:
        counts = Counter(name.casefold() for name in names)
        if len(counts) == len(names):
            return names
        if len({file.target for file in files}) < len(files):
            raise ValueError("the files of a unit must be of different targets")
        names = [
            f"{file.target}-{name}" if counts[name.casefold()] > 1 else name
            for file, name in zip(files, names, strict=True)
        ]


@contextmanager
def _open_unchanged(source: Source) -> Iterator[BinaryIO]:
    # The default buffer is a block of the file system, which on a cluster can be megabytes.
    with open(source.path, "rb", buffering=16) as file:  # noqa: PTH123 - a Path costs as much
        status = os.fstat(file.fileno())
        if (status.st_size, status.st_mtime_ns) != (source.size, source.modified_ns):
            raise InputError(_CHANGED)
        yield file
