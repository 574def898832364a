"""Lay the light curves of a block of files on their unit's grid of cadences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdc_dask.formats.fits.layout import Header
from pdc_dask.formats.inputs.curve_file import CurveFile, parse_curve
from pdc_dask.formats.inputs.sources import read_bytes
from pdc_dask.formats.reading import blaming
from pdc_dask.model.arrays import Array
from pdc_dask.model.stars import Grid, Stars
from pdc_dask.model.units import FileRecord


def read_stars(files: Sequence[FileRecord], grid: Grid) -> Stars:
    """Read raw light curves, aligned on cadence number, in native byte order.

    Nothing that NASA's own correction wrote is read. Whatever a file lacks is NaN.

    Raises
    ------
    InputError
        If a file has changed since it was scanned, or is gone.
    """
    count, shape = len(files), (len(files), grid.length)
    stars = Stars(
        target=np.array([file.target for file in files], np.int64),
        ra=np.empty(count),
        dec=np.empty(count),
        magnitude=np.empty(count),
        crowding=np.empty(count),
        flux_fraction=np.empty(count),
        time=np.full(shape, np.nan),
        time_correction=np.full(shape, np.nan, np.float32),
        flux=np.full(shape, np.nan, np.float32),
        flux_err=np.full(shape, np.nan, np.float32),
        quality=np.zeros(shape, np.int32),
        motion=np.full((count, 2, grid.length), np.nan, np.float32),
        motion_is_centroid=np.zeros(count, bool),
    )
    for star, file in enumerate(files):
        aligned = _align(file, grid)
        _read_catalogue(aligned.curve, stars, star)
        _read_series(aligned, stars, star)
    return stars


def read_archive_flux(files: Sequence[FileRecord], grid: Grid) -> Array:
    """NASA's corrected flux, float32 [star, cadence], NaN where absent. For comparisons only."""
    flux = np.full((len(files), grid.length), np.nan, np.float32)
    for star, file in enumerate(files):
        _align(file, grid).copy("PDCSAP_FLUX", flux[star])
    flux[flux == 0] = np.nan  # early TESS files hold zeros in their gaps
    return flux


@dataclass(frozen=True, eq=False)
class _Aligned:
    """A file, with the rows of it that go to these places on the grid."""

    curve: CurveFile
    rows: Array | slice
    places: Array | slice

    def copy(self, name: str, out: Array) -> None:
        if name in self.curve.columns:
            with np.errstate(over="ignore", invalid="ignore"):
                out[self.places] = self.curve.columns[name][self.rows]
            out[np.isinf(out)] = np.nan


def _align(file: FileRecord, grid: Grid) -> _Aligned:
    data = read_bytes(file.source)
    with blaming(file.source):
        curve = parse_curve(data)
        rows = curve.usable_rows()
    cadence = curve.columns["CADENCENO"]
    start = int(cadence[0]) - grid.first
    if isinstance(rows, slice) and 0 <= start <= grid.length - len(cadence):
        return _Aligned(curve, rows, slice(start, start + len(cadence)))
    rows = np.arange(len(cadence))[rows]
    places = cadence[rows].astype(np.int64) - grid.first
    inside = (places >= 0) & (places < grid.length)
    return _Aligned(curve, rows[inside], places[inside])


def _read_catalogue(curve: CurveFile, stars: Stars, star: int) -> None:
    headers = (curve.primary, curve.table.header)
    ra, dec = ("RA", "DEC") if curve.is_2010_format else ("RA_OBJ", "DEC_OBJ")
    stars.ra[star] = _number(headers, ra, -360, 360) % 360
    stars.dec[star] = _number(headers, dec, -90, 90)
    stars.magnitude[star] = _number(headers, curve.mission.magnitude_keyword, -5, 40)
    # Whether these two make sense is for the correction to judge and to record.
    stars.crowding[star] = _number(headers[::-1], "CROWDSAP")
    stars.flux_fraction[star] = _number(headers[::-1], "FLFRCSAP")


def _number(
    headers: Sequence[Header], keyword: str, lowest: float = -math.inf, highest: float = math.inf
) -> float:
    numbers = (header.number(keyword) for header in headers)
    return next((number for number in numbers if lowest <= number <= highest), math.nan)


def _read_series(aligned: _Aligned, stars: Stars, star: int) -> None:
    mission, columns = aligned.curve.mission, aligned.curve.columns
    aligned.copy("TIME", stars.time[star])
    aligned.copy("SAP_FLUX", stars.flux[star])
    aligned.copy("SAP_FLUX_ERR", stars.flux_err[star])
    stars.time_correction[star, aligned.places] = 0
    aligned.copy("TIMECORR", stars.time_correction[star])
    stars.quality[star, aligned.places] = columns[mission.quality_column][aligned.rows]
    stars.quality[star] &= ~mission.pdc_bits

    motion, observed = stars.motion[star], np.isfinite(stars.flux[star])
    if (shifts := _read_motion(aligned, "POS_CORR", observed)) is not None:
        motion[:] = shifts
    elif (centroids := _read_motion(aligned, "MOM_CENTR", observed)) is not None:
        motion[:] = centroids - np.nanmedian(centroids, axis=1, keepdims=True)
        stars.motion_is_centroid[star] = True


def _read_motion(aligned: _Aligned, prefix: str, observed: Array) -> Array | None:
    """Both axes, if they cover most of the observed cadences and are not all zero."""
    motion = np.full((2, len(observed)), np.nan)
    # Where there is no flux the archive's POS_CORR can be wrong by hundreds of pixels.
    known = observed.copy()
    for axis in (0, 1):
        aligned.copy(f"{prefix}{axis + 1}", motion[axis])
        known &= np.isfinite(motion[axis])
        if 2 * np.count_nonzero(known) <= np.count_nonzero(observed):
            return None
    np.copyto(motion, np.nan, where=~known)
    return motion if (np.abs(motion) > 0).any() else None
