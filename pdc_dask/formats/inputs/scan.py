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

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.units import FileRecord, SetAside, Source
from pdc_dask.formats.fits.layout import iter_hdus, too_large
from pdc_dask.formats.inputs.clock import DAY_SECONDS
from pdc_dask.formats.inputs.curve_file import CurveFile, parse_curve, require_table
from pdc_dask.formats.inputs.identity import (
    Identity,
    identify,
    is_tar,
    refuse_by_headers,
    stated_mission,
    target_at,
    target_in,
    unnamed_target,
)
from pdc_dask.formats.inputs.products import ARCHIVE
from pdc_dask.formats.inputs.provisional import Kind, read_first_header
from pdc_dask.formats.inputs.sources import content_digest, read_archive, read_stored
from pdc_dask.formats.inputs.timetable import cadence_near, foreign_cadence, periods_of
from pdc_dask.formats.limits import MAX_FILE_BYTES
from pdc_dask.formats.reading import GZIP_MAGIC, explain, unpack

_HEAD_BYTES = 600_000  # holds two headers of any length allowed, or a long-cadence file whole
_FAILURES = (ValueError, OSError, EOFError, zlib.error, tarfile.TarError)


@dataclass(frozen=True)
class Scan:
    """The usable light curves among some files, and why the others are not."""

    records: list[FileRecord] = field(default_factory=list)
    set_aside: list[SetAside] = field(default_factory=list)


def scan(paths: Sequence[str], examples: dict[Kind, FileRecord] | None = None) -> Scan:
    """Describe each file, and each member of each tar archive, by its content.

    Nothing is unpacked to disk. A bad file never raises: it is set aside with its reason.
    Every file is read in full, so one that passes can be read again; but given `examples`, only
    the first of each kind is, and is added to them. The others get provisional records.
    """
    found = Scan()
    for path in paths:
        try:
            source = _locate(path)
            if (record := _scan_file(source, examples)) is not None:
                found.records.append(record)
            else:  # a gzipped archive cannot be listed without reading all of it
                is_gzipped = read_stored(source, 2) == GZIP_MAGIC
                _scan_archive(source, found, None if is_gzipped else examples)
        except _FAILURES as error:
            found.set_aside.append(SetAside(str(path), explain(error)))
    return found


def _locate(path: str) -> Source:
    file = Path(path).absolute()
    status = file.stat()
    if not stat.S_ISREG(status.st_mode):  # opening a pipe would wait for ever
        raise InputError("not a regular file; save the light curve to a file first")
    return Source(str(file), status.st_size, status.st_mtime_ns)


def _scan_file(source: Source, examples: dict[Kind, FileRecord] | None) -> FileRecord | None:
    """None for a tar archive, unless it is itself a member of one."""
    header = None if examples is None else read_first_header(source)
    if header and examples and header.kind in examples:
        return header.record_like(examples[header.kind])
    stored = read_stored(source, tarfile.BLOCKSIZE)
    if not is_tar(stored):
        stored += read_stored(source, _HEAD_BYTES - len(stored), start=len(stored))
    head = _unpack_head(stored)
    if is_tar(head) and not source.member:
        return None
    data = _read_rest(source, stored, head)
    record = describe(source, parse_curve(data), content_digest(data))
    if header and examples is not None and header.would_foretell(record):
        examples[header.kind] = record
    return record


def _unpack_head(stored: bytes) -> bytes:
    if not stored.startswith(GZIP_MAGIC):
        return stored
    # Enough to recognise the content; gzip's checksum is verified when the whole is read.
    return zlib.decompressobj(16 + zlib.MAX_WBITS).decompress(stored, _HEAD_BYTES // 20)


def _read_rest(source: Source, stored: bytes, head: bytes) -> bytes:
    """All of a file, unpacked, that begins with the bytes `stored`, which unpack to `head`."""
    is_fits = head.startswith(b"SIMPLE  =")
    if not is_fits:
        require_table(head)
    size, data = source.stored_size, head
    if len(stored) != size or stored.startswith(GZIP_MAGIC):
        # Refuse by the headers, if they allow it, before the rest is read or unpacked.
        headers = [hdu.header for hdu in iter_hdus(head, partial=True)] if is_fits else []
        if headers:
            refuse_by_headers(headers[0], headers[1] if len(headers) > 1 else None)
            stated_mission(headers[0])
        if size > MAX_FILE_BYTES:
            raise too_large()
        data = unpack(stored + read_stored(source, start=len(stored)), MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise too_large()
    return data


def describe(source: Source, curve: CurveFile, digest: str) -> FileRecord:
    """The record of a file that has been read; an InputError if it cannot be used."""
    source = replace(source, digest=digest)
    who = _identify(curve, source)
    rows = curve.usable_rows
    cadence, time = curve.columns["CADENCENO"][rows], curve.columns["TIME"][rows]
    if cadence[0] < 0 or cadence[-1] >= 2**31:
        raise InputError(
            f"CADENCENO runs from {cadence[0]} to {cadence[-1]}, which no mission's does;"
            " download the file again, or leave that column out"
        )
    days = _cadence_days(curve, cadence, time)
    return FileRecord(
        source=source,
        **who.record_fields(),
        cadence_days=days,
        first_cadence=int(cadence[0]),
        last_cadence=int(cadence[-1]),
        clock_zero=_clock_zero(curve, days),
        product=curve.product.name,
        flux_column=curve.flux_column,
        in_electrons=curve.in_electrons,
    )


def _identify(curve: CurveFile, source: Source) -> Identity:
    """What the headers leave out is told by the times, the file's name or the position."""
    mission, time = curve.mission, curve.columns["TIME"]

    def guess(keyword: str) -> int | None:
        if keyword == mission.period_keyword:
            return next(iter(periods_of(time, mission)), None)
        if keyword != mission.target_keyword:
            return 0
        if (named := target_in(str(source), mission)) is not None:
            return named
        ra, dec = curve.position()
        return unnamed_target(source.digest) if math.isnan(ra + dec) else target_at(ra, dec)

    who = identify(mission, curve.primary, curve.table.header, curve.product, guess)
    periods = range(0) if curve.product is ARCHIVE else periods_of(time, mission)
    if len(periods) > 1 and who.period in periods:
        word = mission.period_keyword.lower()
        raise InputError(
            f"its times span {word}s {periods[0]} to {periods[-1]}, which share no trends; give"
            f" one file for each {word}, not a stitched one"
        )
    return who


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
    if curve.is_numbered_by_time:  # TGLC's TIMEDEL is the span over the number of rows
        stated = math.nan
    if timed.size > 1 and cadence[timed[-1]] > cadence[timed[0]]:
        first, last = timed[0], timed[-1]
        measured = (float(time[last]) - float(time[first])) / int(cadence[last] - cadence[first])
    if math.isnan(stated):
        stated = measured
    if math.isnan(stated):
        raise InputError("has fewer than two times, and no TIMEDEL; give a whole light curve")
    if not math.isclose(measured, stated, rel_tol=0.01):
        raise InputError(
            f"TIME advances {measured * DAY_SECONDS:.6g} s for each cadence number, where TIMEDEL"
            f" says {stated * DAY_SECONDS:.6g} s; give it as observed, not binned,"
            " folded or renumbered"
        )
    if days := cadence_near(stated, curve.mission):
        return days
    raise foreign_cadence(stated, curve.mission)


def _scan_archive(archive: Source, found: Scan, examples: dict[Kind, FileRecord] | None) -> None:
    name = ""
    try:
        for member in _members(archive):
            name = member.name or "unnamed"
            source = replace(archive, member=name, offset=member.offset_data, length=member.size)
            try:
                if not member.isreg() or member.issparse():
                    raise InputError("a link or special file in an archive; unpack the archive")
                if record := _scan_file(source, examples):
                    found.records.append(record)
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
