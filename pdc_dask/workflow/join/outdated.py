"""Keep outdated joined results out of readers' way, and remove them only once replaced."""

import uuid
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.joined.export import FILE_NAME
from pdc_dask.formats.joined.store import find_joined
from pdc_dask.formats.joined.survey import JOINED_FOLDER, joined_stores
from pdc_dask.formats.run_folder import RunFolder
from pdc_dask.workflow.folder.staging import Staging


class Outdated:
    """The folder `joined/outdated` of a run."""

    def __init__(self, run: RunFolder, staging: Staging) -> None:
        self._staging, self._fits = staging, run.fits / JOINED_FOLDER
        self._folder = run.joined / "outdated"

    def take(self, stores: Iterable[Path], current_files: Collection[str]) -> None:
        """Move in these stores, and every joined FITS file but those named."""
        for name in joined_files(self._fits).difference(current_files):
            self._staging.publish(self._fits / name, self._folder / name)
        for path in stores:  # one of the same name may hold other stars, and still be here
            name = f"{path.stem}-{uuid.uuid4().hex[:8]}.zarr"
            self._staging.publish(path, self._folder / name)

    def clear(self, joined: Mapping[str, set[int]]) -> Path | None:
        """Remove what the stars `joined`, by mission, replace. Returns the folder unless empty."""
        for name in joined_files(self._folder) & joined_files(self._fits):
            (self._folder / name).unlink()
        for path in joined_stores(self._folder):
            with suppress(InputError):  # too damaged to say which stars it holds, so of no use
                store = find_joined(path)
                if store and not joined[store.mission].issuperset(store.read("target").tolist()):
                    continue
            self._staging.discard(path)
        with suppress(OSError):
            self._folder.rmdir()
        return self._folder if self._folder.exists() else None


def joined_files(folder: Path) -> set[str]:
    """The names of the joined FITS files in a folder, which need not exist."""
    return {path.name for path in folder.glob("*.fits") if FILE_NAME.fullmatch(path.name)}
