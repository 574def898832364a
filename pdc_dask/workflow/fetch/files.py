"""The folder of light curves, in which a file has its name only when it is whole and right."""

import threading
import zlib
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from pdc_dask.datamodels.errors import InputError
from pdc_dask.formats.atomic import make_folder, write_whole
from pdc_dask.formats.fits.layout import Hdu, iter_hdus
from pdc_dask.formats.inputs.identity import identify, require_fits, require_light_curve
from pdc_dask.formats.inputs.listing import expand
from pdc_dask.formats.limits import MAX_FILE_BYTES
from pdc_dask.formats.reading import read_limited
from pdc_dask.workflow.fetch.connection import BadReply
from pdc_dask.workflow.fetch.listing import Entry


class Folder:
    """Where files go, and which of them are there already, at any depth and gzipped or not."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._by_name = defaultdict(list)
        for file in map(Path, expand([path]).files if path.is_dir() else []):
            self._by_name[file.name.removesuffix(".gz")].append(file)
        self._writing, self._is_closed = threading.Lock(), False

    def destination(self, entry: Entry) -> Path:
        """Where a download is kept."""
        return self.path / entry.place.name / entry.name

    def find(self, entry: Entry) -> Path | None:
        """A sound copy of the light curve."""
        for path in [self.destination(entry), *self._by_name.get(entry.name, ())]:
            with suppress(InputError, BadReply, OSError, EOFError, zlib.error):
                check(read_limited(path, MAX_FILE_BYTES), entry)
                return path
        return None

    def is_taken(self, entry: Entry) -> bool:
        """Whether an entry that `find` lacks would replace a whole FITS file, such as an export."""
        with suppress(InputError, OSError, EOFError, zlib.error):
            return bool(_whole(read_limited(self.destination(entry), MAX_FILE_BYTES)))
        return False

    def keep(self, entry: Entry, data: bytes) -> Path:
        """Write a file that has passed `check`."""
        path = self.destination(entry)
        with self._writing:
            if not self._is_closed:
                make_folder(path.parent, parents=True)
                write_whole(path, data)
        return path

    def close(self) -> None:
        """Let a write end, and start no other, so that Ctrl-C leaves no part of a file."""
        with self._writing:
            self._is_closed = True


def check(data: bytes, entry: Entry) -> int:
    """The channel in a file's header; BadReply unless it is the whole light curve asked for."""
    try:
        primary, table, *_ = (hdu.header for hdu in _whole(data, least=2))
        found = identify(require_light_curve(primary), primary, table)
    except InputError as error:
        cause = str(error).partition(";")[0]  # its advice is for a file on disk
        raise BadReply(f"the reply is no light curve: {cause}") from None
    mission, period, _ = entry.place
    if (found.mission.name.lower(), found.target, found.period) != (mission, entry.target, period):
        raise BadReply("the reply is the light curve of another star or time")
    return found.channel


def _whole(data: bytes, least: int = 1) -> list[Hdu]:
    require_fits(data)
    hdus = list(iter_hdus(data))
    promised = max(least, 1 + hdus[0].header.count("NEXTEND", 0))
    if len(hdus) < promised or len(data) < hdus[-1].end:
        raise InputError("the file is truncated")
    return hdus
