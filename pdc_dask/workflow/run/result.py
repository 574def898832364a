"""What came of a run. Imports nothing heavy."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from pdc_dask.datamodels.units import SetAside

if TYPE_CHECKING:
    pass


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
