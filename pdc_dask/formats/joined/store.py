"""The Zarr store of a block of joined stars, which one task writes."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.joined import JoinedStar
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.atomic import make_folder, write_whole
from pdc_dask.formats.joined.schema import FORMAT, FORMAT_VERSION, JOINED, PADDING, SUMMARY
from pdc_dask.formats.store.chunks import array_metadata, read_rows, write_chunk
from pdc_dask.formats.store.record import METADATA
from pdc_dask.formats.store.variables import variable_attributes
from pdc_dask.version import __version__

_SAMPLES_IN_A_CHUNK = 1_000_000  # one star is read in a moment, yet a mission's files stay few
_ALL = slice(None)


@dataclass(frozen=True)
class Entry:
    """A joined star, and what the store says of it besides."""

    star: JoinedStar
    fingerprint: int
    ra: float
    dec: float
    magnitude: float
    doubt: str = ""  # what an earlier version may have left wrong in its units


def write_joined(path: Path, entries: Sequence[Entry], units: Sequence[UnitKey]) -> None:
    """Write stars of one mission, in order of target, that were joined from some of `units`."""
    series = [_series(entry.star, units) for entry in entries]
    width = max(1, *(len(entry.star.time) for entry in entries))
    chunk_rows = min(len(entries), max(1, _SAMPLES_IN_A_CHUNK // width))
    rows = [_summary(entry, own) for entry, own in zip(entries, series, strict=True)]
    arrays = {}
    for name, variable in JOINED.items():
        make_folder(path / name, parents=True)
        if name in SUMMARY:
            values = np.array([row[name] for row in rows], variable.dtype)
            write_chunk(path / name, 0, values, variable.dtype, len(values))
            arrays[name] = _describe(name, [len(rows)], len(rows))
        else:
            for index, first in enumerate(range(0, len(rows), chunk_rows)):
                chunk = np.full((chunk_rows, width), PADDING[name], variable.dtype)
                for row, own in zip(chunk, series[first : first + chunk_rows], strict=False):
                    row[: len(own[name])] = own[name]
                write_chunk(path / name, index, chunk, variable.dtype, chunk_rows)
            arrays[name] = _describe(name, [len(rows), width], chunk_rows)
        write_whole(path / name / METADATA, json.dumps(arrays[name]).encode())
    mission = MISSIONS[units[0].mission]
    attributes = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "mission": mission.name,
        "time_zero": mission.time_zero,
        "units": [key.name for key in units],
        "doubts": {str(entry.star.target): entry.doubt for entry in entries if entry.doubt},
        "chunk_bytes": _chunk_bytes(path),
    }
    root = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": attributes,
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
    }
    write_whole(path / METADATA, json.dumps(root).encode())


class JoinedStore:
    """A store of joined stars, for reading. A missing or damaged chunk raises InputError."""

    def __init__(self, path: Path, root: Mapping[str, Any]) -> None:
        self.path = path
        self.attributes: dict[str, Any] = root["attributes"]
        self.mission: str = self.attributes["mission"].lower()
        self.package_version: str = self.attributes["package_version"]
        self.doubts = {int(target): text for target, text in self.attributes["doubts"].items()}
        self._arrays: dict[str, Any] = root["consolidated_metadata"]["metadata"]
        self.chunk_rows: int = self._arrays["flux"]["chunk_grid"]["configuration"]["chunk_shape"][0]

    def read(self, name: str, rows: Array | slice = _ALL) -> Array:
        """Rows of one array."""
        try:
            return read_rows(self.path / name, self._arrays[name], rows)
        except InputError as error:
            raise _damaged(self.path, f"a chunk of {name} is missing or torn") from error

    def stars(self, rows: Array | slice = _ALL) -> list[dict[str, Any]]:
        """For each chosen star, its numbers and its series without their padding."""
        numbers = {name: self.read(name, rows).tolist() for name in SUMMARY}
        series = {name: self.read(name, rows) for name in PADDING}
        return [
            {name: values[row] for name, values in numbers.items()}
            | {name: values[row, :samples] for name, values in series.items()}
            for row, samples in enumerate(numbers["samples"])
        ]

    def is_whole(self, *, verify: bool = False) -> bool:
        """Whether no chunk is missing or short; with `verify`, whether every checksum holds."""
        try:
            for name in self._arrays if verify else ():
                self.read(name)
        except InputError:
            return False
        return bool(_chunk_bytes(self.path) == self.attributes["chunk_bytes"])


def open_joined(path: Path) -> JoinedStore:
    """The store at `path`; InputError if it is damaged or has a newer format."""
    store = find_joined(path)
    if store is None:
        raise _damaged(path, f"its {METADATA} cannot be read")
    return store


def find_joined(path: Path) -> JoinedStore | None:
    """The store at `path`; None if there is none that describes itself."""
    try:
        root = json.loads((path / METADATA).read_bytes())
        if root["attributes"]["format"] != FORMAT:
            return None
        version = int(root["attributes"]["format_version"])
        if version <= FORMAT_VERSION:
            return JoinedStore(path, root)
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    raise InputError(f"{path} has the newer format version {version}. Upgrade pdc-dask to read it.")


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged: {cause}. Delete it, and run `pdc join` again.")


def _series(star: JoinedStar, units: Sequence[UnitKey]) -> dict[str, Array]:
    names = [key.name for key in units]
    index = np.array([names.index(name) for name in star.units], np.int16)[star.unit_index]
    quarter = np.array([key.period for key in units], np.int16)[index]
    return vars(star) | {"unit_index": index, "quarter": quarter}


def _summary(entry: Entry, series: Mapping[str, Array]) -> dict[str, Any]:
    star, known = entry.star, np.isfinite(entry.star.flux)
    flux, slow_err = star.flux[known].astype(float), star.slow_err[known].astype(float)
    return vars(entry) | {
        "star": star.target,
        "target": star.target,
        "notes": int(star.notes),
        "samples": len(star.time),
        "quarters": len(np.unique(series["quarter"])),
        "scatter": 1e6 * flux.std() if known.any() else np.nan,
        "slow_uncertainty": 1e6 * np.sqrt(np.mean(slow_err**2)) if known.any() else np.nan,
    }


def _describe(name: str, shape: Sequence[int], chunk_rows: int) -> dict[str, Any]:
    variable = JOINED[name]
    attributes = variable_attributes(name) if name in ("notes", "flags") else {}  # their bits
    attributes["long_name"] = variable.meaning.replace("`", "")
    attributes |= {"units": variable.unit} if variable.unit else {}
    return array_metadata(shape, variable.dtype, variable.dimensions, chunk_rows, attributes)


def _chunk_bytes(path: Path) -> int:
    return sum(chunk.stat().st_size for chunk in path.glob("*/c.*"))
