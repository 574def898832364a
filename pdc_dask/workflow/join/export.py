"""The joined stars' share of the commands that export or change a run."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from pdc_dask.formats.joined.export import export_joined
from pdc_dask.formats.joined.survey import JOINED_FOLDER, Block, survey
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.workflow.execution.graph import Graph
from pdc_dask.workflow.execution.work_queue import Graphs, Work


def joined_exports(run: RunFolder, out: Path, written: list[str]) -> Iterator[Work]:
    """The work that writes the joined stars in `out/joined`, and adds the names to `written`.

    Stale stars are left out, and a warning counts any others that lack a joined curve.
    """

    def graphs(block: Block) -> Graphs:
        targets = block.target[block.current]
        written.extend((yield Graph.of(export_joined, block.path, targets, out / JOINED_FOLDER)))

    if run.joined.is_dir():
        found = survey(run, check=False)
        held = sum(len(block.target) for block in found.blocks)
        if (lacking := sum(len(stars.target) for stars in found.sources.values()) - held) > 0:
            message = f"{lacking:,} stars are not joined; {found.command} resumes the join."
            warnings.warn(message, stacklevel=2)
        for block in found.blocks:
            if block.current.any():
                yield Work(f"joined-{block.path.stem}", partial(graphs, block))


def warn_of_stale_join(run: RunFolder) -> None:
    """Say so if the run's joined stars no longer follow from its units."""
    if run.joined.is_dir():
        found = survey(run, check=False)
        if stale := sum(int((~block.current).sum()) for block in found.blocks):
            warnings.warn(
                f"the joined curves of {stale:,} stars, and any FITS files of them, are stale: "
                f"their units have changed. {found.command} renews them.",
                stacklevel=4,
            )
