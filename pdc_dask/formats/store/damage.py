"""Whether a finished store still has all its chunks. Imports nothing heavy."""

import json
import os
from collections.abc import Collection, Iterator
from pathlib import Path

import google_crc32c

from pdc_dask.formats.store.record import INPUTS, METADATA, array_entries, read_root

CHECKSUM_BYTES = 4
_BLOSC_LENGTH = slice(12, 16)  # where Blosc's header gives the length of the compressed whole


def chunk_name(index: int, ndim: int) -> str:
    """The file name of the `index`th run of rows."""
    return f"c.{index}" + ".0" * (ndim - 1)


def checksum(packed: bytes) -> bytes:
    """What ends a chunk."""
    return int(google_crc32c.value(packed)).to_bytes(CHECKSUM_BYTES, "little")


def is_intact(chunk: bytes) -> bool:
    """Whether a chunk ends in its checksum."""
    packed = chunk[:-CHECKSUM_BYTES]
    return bool(packed) and checksum(packed) == chunk[-CHECKSUM_BYTES:]


def find_damage(
    store: Path, *, verify: bool = False, suspects: Collection[str] = ()
) -> dict[str, str]:
    """What is wrong with each bad file, by its path in the store.

    A few bytes of a file show whether it is missing or short. The `suspects`, or with `verify`
    all, are read in full.
    """
    faults = {}
    for name in _files(store):
        check = _json_fault if name.endswith(METADATA) else _chunk_fault
        try:
            fault = check(store / name, verify or name in suspects)
        except FileNotFoundError:
            fault = "is missing"
        except OSError as error:
            fault = f"cannot be read ({error.strerror})"
        if fault:
            faults[name] = fault
    return faults


def _files(store: Path) -> Iterator[str]:
    yield from (METADATA, f"{INPUTS}/{METADATA}")
    root = read_root(store)
    for name, array in array_entries(root).items() if root else ():
        yield f"{name}/{METADATA}"
        shape, rows = array["shape"], array["chunk_grid"]["configuration"]["chunk_shape"][0]
        for index in range(-(-shape[0] // rows) if all(shape) else 0):
            yield f"{name}/{chunk_name(index, len(shape))}"


def _chunk_fault(path: Path, in_full: bool) -> str:
    with path.open("rb", buffering=0) as file:
        length = int.from_bytes(file.read(_BLOSC_LENGTH.stop)[_BLOSC_LENGTH], "little")
        if not length or os.fstat(file.fileno()).st_size != length + CHECKSUM_BYTES:
            return "has the wrong length"
    return "has a wrong checksum" if in_full and not is_intact(path.read_bytes()) else ""


def _json_fault(path: Path, in_full: bool) -> str:
    with path.open("rb", buffering=0) as file:
        file.seek(max(0, os.fstat(file.fileno()).st_size - 8))
        if not in_full and file.read().rstrip().endswith(b"}"):
            return ""
    try:
        json.loads(path.read_bytes())
    except ValueError:
        return "is not whole"
    return ""
