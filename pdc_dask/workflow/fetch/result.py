"""What came of a fetch. Imports nothing heavy."""

from dataclasses import dataclass, field
from pathlib import Path

from pdc_dask.datamodels.errors import PdcError


class ArchiveError(PdcError):
    """The archive cannot be reached, or gives no usable answer."""


@dataclass(frozen=True)
class UnitFiles:
    """How much of one channel and quarter was wanted before any download."""

    name: str
    files: int
    present: int
    size: int | None  # of the others, in bytes; None if the archive would not say


@dataclass(frozen=True)
class FetchResult:
    """What `fetch` did. Correct the light curves with ``run(result.path, "run")``.

    Attributes
    ----------
    path : pathlib.Path
        The folder of light curves.
    files : list of pathlib.Path
        The wanted files that are in it, each checked.
    reused : int
        How many of `files` were there already.
    pending : list of str
        The names of files that were not tried: in a dry run, or after the archive went down.
    failed : dict
        The cause of each failure, by file, unit or target.
    notices : list of str
        What else differs from what was asked for, such as a quarter without the target.
    units : list
        The plan: for each unit its ``name``, its number of ``files``, how many were ``present``,
        and the ``size`` of the others.
    """

    path: Path
    files: list[Path] = field(default_factory=list)
    reused: int = 0
    pending: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    units: list[UnitFiles] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether nothing failed."""
        return not self.failed

    @property
    def size(self) -> int | None:
        """The bytes that were to be downloaded, from one file of each unit; None if unknown."""
        return total_size(self.units)

    def __repr__(self) -> str:
        return (
            f"<FetchResult {self.path}: {len(self.files)} files, {len(self.failed)} failed, "
            f"{len(self.pending)} pending>"
        )


def total_size(units: list[UnitFiles]) -> int | None:
    """The bytes to download; None if those of any unit are unknown."""
    sizes = [unit.size for unit in units if unit.size is not None]
    return sum(sizes) if len(sizes) == len(units) else None


def describe_size(size: int | None) -> str:
    """As in "about 47.3 MB"."""
    if size is None:
        return "size unknown"
    if size == 0:
        return "0 MB"
    return f"about {size / 1e9:,.2f} GB" if size >= 1e9 else f"about {size / 1e6:.1f} MB"
