"""Keep, in `displaced/<n>/`, the results and exports that a command would otherwise destroy.

An old result always goes there first, and is removed once its stars have new ones. So however a
command ends, nothing is lost and nothing stale stands among the current results.
"""

import os
import shutil
from collections.abc import Collection
from contextlib import suppress
from itertools import count
from pathlib import Path

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.atomic import write_whole, writing_to
from pdc_dask.formats.exports.replacing import covers_cbv, read_exported
from pdc_dask.formats.run_folder import (
    CBV_FOLDER,
    DISPLACED,
    MANIFEST,
    STATE,
    RunFolder,
    moved_inputs_path,
)
from pdc_dask.formats.store.input_list import read_columns
from pdc_dask.workflow.folder.staging import Staging


class Displaced:
    """What one command moves out of its way in the folder `out`, under the same relative paths."""

    def __init__(self, out: Path, staging: Staging) -> None:
        self._out, self._staging = out, staging
        self.folder: Path | None = None  # made when it is first needed

    def keep(self, path: Path) -> None:
        """Move a file or folder aside, if it exists."""
        if os.path.lexists(path):
            relative = path.relative_to(self._out)
            if self.folder is None or os.path.lexists(self.folder / relative):
                self.folder = self._new_folder()
            self._staging.publish(path, self.folder / relative)

    def keep_store(self, store: Path) -> None:
        """Move a store aside, with the run's note of where its inputs are."""
        self.keep(store)
        self.keep(moved_inputs_path(store))

    def files(self) -> list[Path]:
        """The FITS files that this command has moved aside and are still there."""
        found = self.folder.rglob("*") if self.folder else ()
        return [path for path in found if path.suffix.lower() in (".fits", ".fit")]

    def _new_folder(self) -> Path:
        names = (self._out / DISPLACED / str(number) for number in count(1))
        folder = next(name for name in names if not os.path.lexists(name))
        with writing_to(folder):
            folder.mkdir(parents=True)
            if (self._out / MANIFEST).exists():  # every command then takes it for a run
                write_whole(folder / MANIFEST, (self._out / MANIFEST).read_bytes())
        return folder


def targets_of(store: Path) -> set[int] | None:
    """The stars of a store, however damaged its arrays; None if they cannot be told."""
    try:
        return set(read_columns(store)["target"])
    except InputError:
        return None


def remove_replaced(
    kept: RunFolder, name: str, targets: Collection[int], staging: Staging, *, exported: bool
) -> None:
    """Remove a displaced unit if its stars are all among `targets`, which have new results.

    Its exports go only if those stars are `exported` too.
    """
    store, exports = kept.store(name), kept.fits / name
    if store.exists():
        held = targets_of(store)
        if held is None or not held.issubset(targets):
            return
        staging.discard(store)
        staging.discard(moved_inputs_path(store))
    for file in list(exports.iterdir()) if exported and exports.is_dir() else ():
        if (old := read_exported(file)) and old.target in targets:
            with writing_to(file):
                file.unlink()


def tidy(run: RunFolder) -> None:
    """Remove displaced CBV files that have been replaced, and folders with nothing left."""
    for kept in run.displaced():
        vectors = kept.fits / CBV_FOLDER
        with suppress(OSError):
            for file in [] if kept.stored() else list(vectors.rglob("*.fits")):
                if covers_cbv(run.fits / CBV_FOLDER / file.relative_to(vectors), file):
                    file.unlink()
            for folder in [*vectors.glob("*"), *kept.fits.glob("*"), kept.fits, kept.units]:
                with suppress(OSError):
                    folder.rmdir()
            if {path.name for path in kept.path.iterdir()} <= {MANIFEST, STATE}:
                shutil.rmtree(kept.path)
                kept.path.parent.rmdir()
