"""What a unit's store says about itself, in its root `zarr.json`. Standard library only."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.reading import StrPath

FORMAT = "pdc-dask unit"
FORMAT_VERSION = 1
METADATA = "zarr.json"
INPUTS = "inputs"

# Zarr readers find the subgroup only if the root repeats it. That copy grows with the stars and
# we never need it, so it is written last, and we stop reading where it begins.
_INPUTS_COPY = f', "{INPUTS}": {{"zarr_format"'.encode()
_HEAD_BYTES = 1 << 17


@dataclass(frozen=True)
class UnitSummary:
    """A unit in four numbers."""

    not_corrected: int
    not_cotrended: int  # includes those not corrected
    with_steps: int
    median_goodness: float | None


@dataclass(frozen=True)
class StoreRecord:
    """The root attributes of a finished store."""

    format_version: int
    package_version: str
    fingerprint: str
    unit: UnitKey
    stars: int
    block_size: int
    first_cadence: int
    cadences: int
    cadence_days: float
    method: str  # the one really used
    settings: Mapping[str, Any]
    provenance: Mapping[str, str]
    summary: UnitSummary

    @property
    def blocks(self) -> int:
        return -(-self.stars // self.block_size)


def read_root(path: StrPath) -> dict[str, Any] | None:
    """A store's root metadata, finished or not; None if `path` is no store of ours."""
    try:
        root: dict[str, Any] = json.loads(_without_inputs(Path(path) / METADATA))
        if root["attributes"]["format"] != FORMAT:
            return None
        version = int(root["attributes"]["format_version"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this pdc-dask reads up to version "
            f"{FORMAT_VERSION}. Upgrade pdc-dask."
        )
    return root


def _without_inputs(root: Path) -> bytes:
    with root.open("rb") as file:
        head, cut, _ = file.read(_HEAD_BYTES).partition(_INPUTS_COPY)
        return head + (b"}}}" if cut else file.read())


def array_entries(root: Mapping[str, Any]) -> dict[str, Any]:
    """The metadata of each array of a finished store, by name."""
    nodes = root.get("consolidated_metadata", {}).get("metadata", {})
    return {name: node for name, node in nodes.items() if node["node_type"] == "array"}


def record_of(root: Mapping[str, Any] | None) -> StoreRecord | None:
    """The record in root metadata; None unless the store is complete."""
    if root is None or root["attributes"].get("complete") is not True:
        return None
    values = {field.name: root["attributes"][field.name] for field in fields(StoreRecord)}
    values["unit"] = UnitKey(**values["unit"])
    values["summary"] = UnitSummary(**values["summary"])
    return StoreRecord(**values)


def read_record(path: StrPath) -> StoreRecord | None:
    """The record of the store at `path`; None unless the store is complete.

    Raises
    ------
    InputError
        If the store has a newer format than this version reads.
    """
    return record_of(read_root(path))
