"""Lay the light curves of a block of files on their unit's grid of cadences."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import Note
from pdc_dask.datamodels.stars import Grid, Stars
from pdc_dask.datamodels.units import FileRecord
from pdc_dask.formats.inputs.curve_file import CurveFile, parse_curve
from pdc_dask.formats.inputs.provisional import agrees
from pdc_dask.formats.inputs.scan import describe
from pdc_dask.formats.inputs.sources import content_digest, read_bytes
from pdc_dask.formats.reading import blaming


def read_stars(files: Sequence[FileRecord], grid: Grid) -> Stars:
    """Read raw light curves, aligned on cadence number, in native byte order.

    Nothing that NASA's own correction wrote is read. Whatever a file lacks is NaN.

    Raises
    ------
    InputError
        If a file has changed since it was scanned, or is gone.
    """
    return _lay_out(files, map(_read_curve, files), grid)


class WrongRecordError(Exception):
    """A file is damaged, or is not what its provisional record says."""


def read_and_describe(files: Sequence[FileRecord], grid: Grid) -> tuple[Stars, list[FileRecord]]:
    """As `read_stars`, of files whose records may be provisional; and their true records."""
    records = []

    def read(file: FileRecord) -> CurveFile:
        try:
            data = read_bytes(file.source)
            curve = parse_curve(data)
            records.append(describe(file.source, curve, content_digest(data)))
        except ValueError as error:  # a full scan will give the reason
            raise WrongRecordError(str(file.source)) from error
        if not agrees(file, records[-1]):
            raise WrongRecordError(str(file.source))
        return curve

    return _lay_out(files, map(read, files), grid), records


def _lay_out(files: Sequence[FileRecord], curves: Iterable[CurveFile], grid: Grid) -> Stars:
    targets = np.array([file.target for file in files], np.int64)
    stars = blank_stars(targets, grid, np.float32, centroids=any(f.mission == "k2" for f in files))
    stars.time_correction[:] = np.nan
    for star, (file, curve) in enumerate(zip(files, curves, strict=True)):
        aligned = _align(file, curve, grid)
        _read_catalogue(aligned.curve, stars, star)
        _read_series(aligned, stars, star)
        if aligned.curve.is_bare or not file.channel:
            note_bare_input(stars, star)
    return stars


def read_archive_flux(files: Sequence[FileRecord], grid: Grid) -> Array:
    """NASA's corrected flux, float32 [star, cadence], NaN where absent. For comparisons only."""
    flux = np.full((len(files), grid.length), np.nan, np.float32)
    for star, file in enumerate(files):
        _align(file, _read_curve(file), grid).copy("PDCSAP_FLUX", flux[star])
    flux[flux == 0] = np.nan  # early TESS files hold zeros in their gaps
    return flux


def blank_stars(target: Array, grid: Grid, flux_type: type, *, centroids: bool = False) -> Stars:
    """Stars of which nothing is known yet."""
    count, shape = len(target), (len(target), grid.length)
    return Stars(
        target=target,
        ra=np.full(count, np.nan),
        dec=np.full(count, np.nan),
        magnitude=np.full(count, np.nan),
        crowding=np.full(count, np.nan),
        flux_fraction=np.full(count, np.nan),
        time=np.full(shape, np.nan),
        time_correction=np.zeros(shape, np.float32),
        flux=np.full(shape, np.nan, flux_type),
        flux_err=np.full(shape, np.nan, flux_type),
        quality=np.zeros(shape, np.int32),
        motion=np.full((count, 2, grid.length), np.nan, np.float32),
        motion_is_centroid=np.zeros(count, bool),
        background=np.full(shape, np.nan, np.float32),
        notes=np.zeros(count, np.int32),
        centroid=np.full((count, 2, grid.length), np.nan, np.float32) if centroids else None,
    )


def note_bare_input(stars: Stars, star: int) -> None:
    """Record that a star came without its flags, its exact cadence numbers or its channel."""
    assert stars.notes is not None
    stars.notes[star] |= Note.BARE_INPUT


def put_motion(stars: Stars, star: int, read: Callable[[str, Array], None]) -> None:
    """Take the image motion, and the centroids if they are kept. `read` fills in a column."""

    def read_pair(prefix: str, out: Array) -> Array:
        for axis in (0, 1):
            read(f"{prefix}{axis + 1}", out[axis])
        return out

    def centroids() -> Array:  # in float64, as they are hundreds of pixels from zero
        return read_pair("MOM_CENTR", np.full(stars.motion.shape[1:], np.nan))

    observed = np.isfinite(stars.flux[star])
    if not _keep_observed(read_pair("POS_CORR", stars.motion[star]), observed):
        stars.motion[star] = np.nan
        if _keep_observed(own := centroids(), observed):
            stars.motion[star] = own - np.nanmedian(own, axis=1, keepdims=True)
            stars.motion_is_centroid[star] = True
    if stars.centroid is not None and np.isfinite(own := centroids()).any(axis=1).all():
        stars.centroid[star] = own - np.nanmedian(own, axis=1, keepdims=True)


def _keep_observed(motion: Array, observed: Array) -> bool:
    """Whether `motion` [2, cadence] covers most flux and is not all zero. Blanks its gaps if so."""
    known = observed & np.isfinite(motion[0]) & np.isfinite(motion[1])
    if 2 * np.count_nonzero(known) <= np.count_nonzero(observed):
        return False
    # Where there is no flux the archive's POS_CORR can be wrong by hundreds of pixels.
    np.copyto(motion, np.nan, where=~known)
    return bool((np.abs(motion) > 0).any())


@dataclass(frozen=True, eq=False)
class _Aligned:
    """A file, with the rows of it that go to these places on the grid."""

    curve: CurveFile
    rows: Array | slice
    places: Array | slice

    def copy(self, name: str, out: Array) -> None:
        self.put(self.curve.columns.get(name), out)

    def put(self, values: Array | None, out: Array) -> None:
        if values is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                out[self.places] = values[self.rows]
            out[np.isinf(out)] = np.nan


def _read_curve(file: FileRecord) -> CurveFile:
    data = read_bytes(file.source)
    with blaming(file.source):
        return parse_curve(data)


def _align(file: FileRecord, curve: CurveFile, grid: Grid) -> _Aligned:
    with blaming(file.source):
        rows = curve.usable_rows
    cadence = curve.columns["CADENCENO"]
    start = int(cadence[0]) - grid.first
    if isinstance(rows, slice) and 0 <= start <= grid.length - len(cadence):
        return _Aligned(curve, rows, slice(start, start + len(cadence)))
    rows = np.arange(len(cadence))[rows]
    places = cadence[rows].astype(np.int64) - grid.first
    inside = (places >= 0) & (places < grid.length)
    return _Aligned(curve, rows[inside], places[inside])


def _read_catalogue(curve: CurveFile, stars: Stars, star: int) -> None:
    stars.ra[star], stars.dec[star] = curve.position()
    stars.magnitude[star] = curve.number(curve.mission.magnitude_keyword, -5, 40)
    # Whether these two make sense is for the correction to judge and to record.
    for values, keyword in ((stars.crowding, "CROWDSAP"), (stars.flux_fraction, "FLFRCSAP")):
        in_table = curve.table.header.number(keyword)
        values[star] = curve.number(keyword) if math.isnan(in_table) else in_table


def _read_series(aligned: _Aligned, stars: Stars, star: int) -> None:
    mission, columns = aligned.curve.mission, aligned.curve.columns
    aligned.copy("TIME", stars.time[star])
    aligned.copy("SAP_FLUX", stars.flux[star])
    aligned.copy("SAP_FLUX_ERR", stars.flux_err[star])
    if stars.background is not None:
        aligned.copy("SAP_BKG", stars.background[star])
    stars.time_correction[star, aligned.places] = 0
    aligned.put(aligned.curve.time_correction(), stars.time_correction[star])
    stars.quality[star, aligned.places] = columns[mission.quality_column][aligned.rows]
    stars.quality[star] &= ~mission.pdc_bits
    put_motion(stars, star, aligned.copy)
