"""What the user asked for, and what came of it. Imports nothing heavy."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.units import SetAside, UnitKey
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
class Order:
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
    options: Sequence[str] | None = None  # flags for a suggested command; None in Python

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


@dataclass(frozen=True)
class RunResult:
    """What `run` or `apply` did. Open the light curves with ``open_run(result.path)``.

    Attributes
    ----------
    path : pathlib.Path
        The run folder.
    done : list of str
        The units among the inputs that are now finished.
    reused : list of str
        Those of `done` that an earlier call had already corrected.
    failed : dict
        The cause of each failure, by unit.
    pending : list of str
        Units that were not started, because the output could not be written.
    stars : int
        The number of light curves in `done`.
    fallbacks : dict
        For each fallback, by its meaning, how many of the newly corrected stars took it.
    set_aside : list
        The files that took no part, each with the attributes ``file`` and ``reason``.
    """

    path: Path
    done: list[str] = field(default_factory=list)
    reused: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    pending: list[str] = field(default_factory=list)
    stars: int = 0
    fallbacks: dict[str, int] = field(default_factory=dict)
    set_aside: list[SetAside] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether every unit is done."""
        return not self.failed and not self.pending

    def __repr__(self) -> str:
        return (
            f"<RunResult {self.path}: {len(self.done)} units done with {self.stars} stars, "
            f"{len(self.failed)} failed, {len(self.pending)} pending, "
            f"{len(self.set_aside)} files set aside>"
        )
