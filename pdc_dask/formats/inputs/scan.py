"""Look into files and archives, and describe each usable light curve."""

import math
import stat
import tarfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median_low
from typing import Any

import numpy as np

from pdc_dask.formats.fits.layout import iter_hdus, too_large
from pdc_dask.formats.inputs.clock import DAY_SECONDS
from pdc_dask.formats.inputs.curve_file import CurveFile, parse_curve
from pdc_dask.formats.inputs.identity import identify, is_tar, require_fits, require_light_curve
from pdc_dask.formats.inputs.sources import content_digest, read_archive, read_stored
from pdc_dask.formats.limits import MAX_FILE_BYTES
from pdc_dask.formats.reading import GZIP_MAGIC, explain, unpack
from pdc_dask.model.arrays import Array
from pdc_dask.model.errors import InputError
from pdc_dask.model.missions import K2, KEPLER, KEPLER_LONG_CADENCE_DAYS, TESS
from pdc_dask.model.units import FileRecord, SetAside, Source

_HEAD_BYTES = 600_000  # holds two headers of any length allowed, or a long-cadence file whole
_KEPLER_CADENCES = (KEPLER_LONG_CADENCE_DAYS, KEPLER_LONG_CADENCE_DAYS / 30)
CADENCE_DAYS = {
    KEPLER: _KEPLER_CADENCES,
    K2: _KEPLER_CADENCES,
    TESS: tuple(seconds / DAY_SECONDS for seconds in (20, 120, 200, 600, 1800)),
}
_FAILURES = (ValueError, OSError, EOFError, zlib.error, tarfile.TarError)


@dataclass(frozen=True)
class Scan:
    """The usable light curves among some files, and why the others are not."""

    records: list[FileRecord] = field(default_factory=list)
    set_aside: list[SetAside] = field(default_factory=list)


def scan(paths: Sequence[str]) -> Scan:
    """Describe each file, and each member of each tar archive, by its content.

    Nothing is unpacked to disk. A bad file never raises: it is set aside with its reason.
    Every file is read in full, so one that passes can be read again.
    """
    found = Scan()
    for path in paths:
        try:
            source = _locate(path)
            head = _read_head(source)
            if is_tar(head):
                _scan_archive(source, found)
            else:
                found.records.append(_describe(source, head))
        except _FAILURES as error:
            found.set_aside.append(SetAside(str(path), explain(error)))
    return found


def _locate(path: str) -> Source:
    file = Path(path).absolute()
    status = file.stat()
    if not stat.S_ISREG(status.st_mode):  # opening a pipe would wait for ever
        raise InputError("not a regular file; save the light curve to a file first")
    return Source(str(file), status.st_size, status.st_mtime_ns)


def _read_head(source: Source) -> bytes:
    stored = read_stored(source, _HEAD_BYTES)
    if not stored.startswith(GZIP_MAGIC):
        return stored
    # Enough to recognise the content; gzip's checksum is verified when the whole is read.
    return zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(stored, _HEAD_BYTES // 20)


def _describe(source: Source, head: bytes) -> FileRecord:
    require_fits(head)
    size = source.length if source.member else source.size
    data = head
    if len(head) != size:
        # Refuse by the headers, if they allow it, before the rest is read or unpacked.
        for hdu in iter_hdus(head, partial=True):
            if hdu.start == 0:
                require_light_curve(hdu.header)
        if size > MAX_FILE_BYTES:
            raise too_large()
        data = unpack(read_stored(source), MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise too_large()
    curve = parse_curve(data)
    who = identify(curve.mission, curve.primary, curve.table.header)
    rows = curve.usable_rows()
    cadence, time = curve.columns["CADENCENO"][rows], curve.columns["TIME"][rows]
    if cadence[0] < 0 or cadence[-1] >= 2**31:
        raise InputError(
            f"CADENCENO runs from {cadence[0]} to {cadence[-1]}, which no mission's does;"
            " download the file again"
        )
    days = _cadence_days(curve, cadence, time)
    return FileRecord(
        source=replace(source, digest=content_digest(data)),
        mission=who.mission.name.lower(),
        target=who.target,
        period=who.period,
        channel=who.channel,
        module=who.module,
        output=who.output,
        cadence_days=days,
        first_cadence=int(cadence[0]),
        last_cadence=int(cadence[-1]),
        data_release=who.data_release,
        clock_zero=_clock_zero(curve, days),
    )


def _clock_zero(curve: CurveFile, days: float) -> float | None:
    if "TIMECORR" not in curve.columns:
        return None
    sample = slice(None, None, len(curve.columns["TIME"]) // 16 + 1)
    columns = (curve.columns[name][sample].tolist() for name in ("TIME", "TIMECORR", "CADENCENO"))
    zeros = [time - shift - number * days for time, shift, number in zip(*columns, strict=True)]
    zeros = list(filter(math.isfinite, zeros))
    return median_low(zeros) if zeros else None


def _cadence_days(curve: CurveFile, cadence: Array, time: Array) -> float:
    """The mission's cadence that TIMEDEL states and the times bear out."""
    timed = np.flatnonzero(np.isfinite(time))
    stated = measured = curve.table.header.number("TIMEDEL")
    if timed.size > 1:
        first, last = timed[0], timed[-1]
        measured = (float(time[last]) - float(time[first])) / int(cadence[last] - cadence[first])
    if math.isnan(stated):
        stated = measured
    if math.isnan(stated):
        raise InputError("has neither times nor TIMEDEL; download the file again")
    if not math.isclose(measured, stated, rel_tol=0.01):
        raise InputError(
            f"TIME advances {measured * DAY_SECONDS:.6g} s for each cadence number, where TIMEDEL"
            f" says {stated * DAY_SECONDS:.6g} s; give the archive's own file, not binned,"
            " folded or renumbered"
        )
    for days in CADENCE_DAYS[curve.mission]:
        if math.isclose(stated, days, rel_tol=0.01):
            return days
    raise InputError(
        f"its cadence of {stated * DAY_SECONDS:.6g} s is not one of {curve.mission.name}'s;"
        " give the archive's own file, or pass binned light curves to pdc_dask.correct()"
    )


def _scan_archive(archive: Source, found: Scan) -> None:
    name = ""
    try:
        for member in _members(archive):
            name = member.name or "unnamed"
            source = replace(archive, member=name, offset=member.offset_data, length=member.size)
            try:
                if not member.isreg() or member.issparse():
                    raise InputError("a link or special file in an archive; unpack the archive")
                found.records.append(_describe(source, _read_head(source)))
            except _FAILURES as error:
                found.set_aside.append(SetAside(str(source), explain(error)))
    except (zlib.error, OSError) as error:
        # Damage inside a gzip stream shows only later, so no member of it can be trusted.
        found.records[:] = [item for item in found.records if item.source.path != archive.path]
        raise InputError(explain(error)) from error
    except (tarfile.TarError, EOFError) as error:
        raise InputError(
            f"the archive is truncated or damaged after {name or 'its start'}, and what follows"
            " is missing from the run; download it again"
        ) from error


def _members(archive: Source) -> Iterator[tarfile.TarInfo]:
    view: Any = _ArchiveView(archive)
    with tarfile.open(fileobj=view, mode="r:") as tar:
        yield from (member for member in tar if not member.isdir())
        view.seek(tar.offset)
        # tarfile takes a missing or unreadable header for the end.
        if view.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError
        view.read(_HEAD_BYTES)  # reaches gzip's checksum


@dataclass
class _ArchiveView:
    """As much of a file as tarfile needs to list an archive."""

    archive: Source
    position: int = 0

    def tell(self) -> int:
        return self.position

    def seek(self, position: int) -> None:
        self.position = position

    def read(self, length: int) -> bytes:
        if not 0 <= length <= _HEAD_BYTES:
            raise tarfile.ReadError("a member's header is too long")
        data = read_archive(self.archive, self.position, length)
        self.position += len(data)
        return data
