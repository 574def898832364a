"""Write a file so that it is either whole or absent. Standard library only."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pdc_dask.datamodels.errors import OutputError

PARTIAL = ".partial"


def write_whole(path: Path, *parts: bytes | bytearray | memoryview) -> None:
    """Write under a name of this attempt's own, then rename: two attempts may overlap."""
    temporary = path.with_name(f".{os.urandom(8).hex()}{PARTIAL}")
    try:
        with temporary.open("wb") as file:
            file.writelines(parts)
        temporary.replace(path)
    except OSError as error:
        with suppress(OSError):
            temporary.unlink()
        raise _unwritable(path, error) from error


def make_folder(path: Path, *, parents: bool = False) -> None:
    """Make a folder unless it exists."""
    try:
        path.mkdir(parents=parents, exist_ok=True)
    except OSError as error:
        raise _unwritable(path, error) from error


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure to write into an OutputError."""
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"cannot write to {path}: {error.strerror or error}. Check its permissions, free space "
            "and quota, then run the same command again."
        ) from error


def _unwritable(path: Path, error: OSError) -> OutputError:
    return OutputError(
        f"cannot write {path}: {error.strerror or error}. "
        "Check the folder's free space, quota and permissions, then run the same command again."
    )
