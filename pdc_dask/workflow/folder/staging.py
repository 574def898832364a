"""Sole use of an output folder for one command.

Workers write only below a folder private to that command. The driver alone, holding the folder's
lock, renames what is whole into place; so a task that runs twice or runs late harms nothing.
"""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pdc_dask.formats.atomic import PARTIAL, writing_to
from pdc_dask.formats.run_folder import STATE
from pdc_dask.workflow.folder.lock import sole_writer

_WORK = "work-"


class Staging:
    """A folder for unfinished output, on the file system of the finished."""

    def __init__(self, work: Path) -> None:
        self.work = work

    def new_path(self) -> Path:
        """A name that no attempt has used."""
        return self.work / uuid.uuid4().hex

    def publish(self, staged: Path, destination: Path) -> None:
        """Put a finished file or folder in the place of whatever was there."""
        with writing_to(destination):
            destination.parent.mkdir(parents=True, exist_ok=True)
            self.discard(destination)
            staged.rename(destination)

    def abandon(self, staged: Path) -> None:
        """Free the space of an attempt, if it was not published."""
        shutil.rmtree(staged, ignore_errors=True)

    def discard(self, path: Path) -> None:
        """Remove a file or folder so that no part of it can be taken for the whole."""
        if os.path.lexists(path):
            with writing_to(path):
                shutil.rmtree(path.rename(self.new_path()), ignore_errors=True)


@contextmanager
def exclusive(out: Path) -> Iterator[Staging]:
    """Lock the folder `out`, clear what a killed driver left, and stage there until the end."""
    state = out / STATE
    with sole_writer(state):
        for debris in [*state.glob(f"{_WORK}*"), *state.glob(f".*{PARTIAL}")]:
            _remove(debris)
        work = state / f"{_WORK}{uuid.uuid4().hex}"
        with writing_to(out):
            work.mkdir()
        try:
            yield Staging(work)
        finally:
            _remove(work)


def _remove(path: Path) -> None:
    # Renamed first, so that a task that is still running cannot write into it.
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path.rename(path.with_name(f"{_WORK}{uuid.uuid4().hex}")))
        else:
            path.unlink()
