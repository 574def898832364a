"""What the user asked of a run. Imports nothing heavy."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.reading import StrPath
from pdc_dask.formats.run_folder import Manifest
from pdc_dask.settings import Settings
from pdc_dask.settings.convert import as_mapping

if TYPE_CHECKING:
    from pdc_dask.datamodels.stars import Tables

POOLS = ("channel", "module")


@dataclass(frozen=True)
class Selection:
    """Which files to take, and how to group them. None chooses all."""

    periods: Collection[int] | None = None
    channels: Collection[int] | None = None
    pool: str = "channel"

    def __post_init__(self) -> None:
        if self.pool not in POOLS:
            raise InputError(f'pool must be "channel" or "module", not {self.pool!r}')

    def covers(self, key: UnitKey) -> bool:
        """Whether all of a unit is chosen."""
        return (self.periods is None or key.period in self.periods) and (
            self.channels is None or key.channel in self.channels
        )


@dataclass(frozen=True)
class RunOptions:
    """Everything about a command but where it runs."""

    inputs: Sequence[StrPath]
    out: Path  # absolute, without links
    settings: Settings
    tables: "Tables | None" = None
    selection: Selection = Selection()
    model_path: Path | None = None  # what `pdc apply` corrects with
    fits: bool = False
    overwrite: bool = False
    block_size: int | None = None
    flags: Sequence[str] | None = None  # for a suggested command; None in Python

    def __post_init__(self) -> None:
        if self.block_size is not None and self.block_size < 1:
            raise InputError(f"the block size must be 1 or more, not {self.block_size}")

    def manifest(self) -> Manifest:
        """The choices that change results."""
        digests: Mapping[str, str] = {}
        if self.tables is not None:
            from pdc_dask.formats.tables.read import tables_digests

            digests = {kind: value for kind, value in tables_digests(self.tables).items() if value}
        command = "run" if self.model_path is None else "apply"
        return Manifest(command, as_mapping(self.settings), digests, self.selection.pool)


def tables_if_any(transits: Any, ancillary: Any, apertures: Any) -> "Tables | None":
    """The user's tables; None, without loading numpy, if there are none."""
    if transits is None and ancillary is None and apertures is None:
        return None
    from pdc_dask.formats.tables.read import read_tables

    return read_tables(transits, ancillary, apertures)
