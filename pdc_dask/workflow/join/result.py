"""What came of a join. Imports nothing heavy."""

from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class JoinResult:
    """What `join` did. Read a star with ``open_run(result.path).star(target, join=True)``.

    Attributes
    ----------
    path : pathlib.Path
        The run folder.
    stars : int
        The stars that are joined.
    reused : int
        Those of `stars` that an earlier call had joined.
    empty : int
        Those of `stars` that have no curve, since none of their units cotrended them.
    failed : dict
        The cause of each failure, by the star's name.
    pending : int
        Stars that were not started, because the output could not be written.
    notes : dict
        For each note, by its meaning, how many of `stars` have it.
    doubts : dict
        What an earlier version of pdc-dask may have left wrong in a star's units, by its name.
    units_left_out : dict
        The units that took no part: "failed", "unfinished" or "damaged", by name.
    fits : pathlib.Path or None
        The folder of the joined FITS files, if the run has them.
    outdated : pathlib.Path or None
        The folder of earlier joined results that nothing has replaced, if there are any.
    """

    path: Path
    stars: int = 0
    reused: int = 0
    empty: int = 0
    failed: dict[str, str] = field(default_factory=dict)
    pending: int = 0
    notes: dict[str, int] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    units_left_out: dict[str, str] = field(default_factory=dict)
    fits: Path | None = None
    outdated: Path | None = None

    @property
    def ok(self) -> bool:
        """Whether every star of the finished units is joined."""
        return not self.failed and not self.pending

    def __repr__(self) -> str:
        return (
            f"<JoinResult {self.path}: {self.stars} stars joined, {len(self.failed)} failed, "
            f"{self.pending} pending, {len(self.units_left_out)} units left out>"
        )
