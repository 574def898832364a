"""Check lightkurve objects, take their raw flux, and lay them on a grid."""

import sys
import warnings
from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
from astropy.time import Time

from pdc_dask.api.ensemble import (
    Ensemble,
    mission_days,
    numbers,
    require_linear,
    whole_numbers,
)
from pdc_dask.api.lightkurve_meta import (
    channels_in,
    meta_number,
    mission_of,
    period_of,
    read_catalogue,
    shared,
    targets_of,
)
from pdc_dask.api.lightkurve_time import clock_of, converted_times
from pdc_dask.api.sampling import cadence_length, grid_over, number_like, number_samples
from pdc_dask.formats.inputs.lightcurves import blank_stars, put_motion, read_stars
from pdc_dask.formats.inputs.scan import scan
from pdc_dask.model.arrays import Array
from pdc_dask.model.errors import InputError
from pdc_dask.model.missions import GENERIC, Mission
from pdc_dask.model.stars import Grid, Stars
from pdc_dask.model.units import FileRecord

_LONGEST_PERIOD_DAYS = 100
_NEARLY_WHOLE = 0.9  # of its file; a shorter light curve was cut on purpose
_ROUNDING = 1e-6  # of float32, after a few operations
_MOTION = (
    ("pos_corr1", "pos_corr2"),
    ("mom_centr1", "mom_centr2"),
    ("centroid_col", "centroid_row"),
)


def light_curves_in(data: Any) -> list[Any] | None:
    """The lightkurve objects that `data` is or holds; None if it is something else."""
    lightkurve = sys.modules.get("lightkurve")  # whoever has its objects has imported it
    if lightkurve is not None and isinstance(data, lightkurve.LightCurve):
        return [data]
    if lightkurve is None or not isinstance(data, list | tuple | lightkurve.LightCurveCollection):
        return None
    are_curves = [isinstance(item, lightkurve.LightCurve) for item in data]
    if any(are_curves) and not all(are_curves):
        raise InputError(f"item {are_curves.index(False)} is not a lightkurve LightCurve")
    return list(data) if any(are_curves) else None


def from_lightkurve(curves: Sequence[Any], mission: Mission | None, ids: Any) -> Ensemble:
    """An ensemble of light curves from one period and one channel or module."""
    stated = shared([mission_of(curve) for curve in curves], "missions")
    if mission and stated and mission is not stated:
        raise InputError(f"the light curves are from {stated.name}; leave out `mission`")
    mission = mission or stated or GENERIC
    period = shared([period_of(c, mission) for c in curves], f"{mission.period_keyword.lower()}s")
    channels = channels_in(curves, mission)
    targets = targets_of(curves, mission, ids)
    names = [f"{mission.catalogue} {target}" for target in targets]
    times = [_time(curve, mission, name) for curve, name in zip(curves, names, strict=True)]
    are_numbered = all("cadenceno" in curve.colnames for curve in curves)
    cadences = _cadences(curves, times, names, are_numbered)
    files = [
        _file(c, target) if are_numbered else None
        for c, target in zip(curves, targets, strict=True)
    ]
    grid = _grid(times, cadences, files, mission)
    stars = blank_stars(targets, grid, float)
    places = [cadence - grid.first for cadence in cadences]
    columns = [_raw_column(curve, name) for curve, name in zip(curves, names, strict=True)]
    clocks = []
    for star, (curve, file, rows) in enumerate(zip(curves, files, places, strict=True)):
        whole = None if file is None else read_stars([file], grid)
        in_file = None if whole is None else whole.time[0, rows]
        clocks.append(clock_of(curve, mission, names[star], in_file))
        stars.time[star, rows], correction = converted_times(curve, clocks[star])
        stars.time_correction[star, rows] = 0 if correction is None else correction
        _read_columns(stars, star, rows, curve, columns[star], mission)
        read_catalogue(stars, star, curve.meta, mission)
        if whole is not None:
            _restore_dropped_rows(stars, star, rows, curve, whole)
    if any(f is None and _has_dropped_rows(c) for c, f in zip(curves, files, strict=True)):
        warnings.warn(
            "lightkurve dropped the flagged cadences and their files cannot be read, so attitude "
            'tweaks and recoveries are unknown; load with quality_bitmask="none" to keep them',
            stacklevel=3,
        )
    if edited := [name for curve, name in zip(curves, names, strict=True) if _is_edited(curve)]:
        warnings.warn(
            f"`flux` was changed in {len(edited)} of the light curves ({edited[0]} first), but "
            "`sap_flux` is what is corrected. Put injected signals or your own photometry there.",
            stacklevel=3,
        )
    units = {curve[column].unit for curve, column in zip(curves, columns, strict=True)}
    unit = units.pop() if len(units) == 1 else None
    return Ensemble(
        stars, grid, mission, places, unit, period, channels, are_numbered, 0.0, curves, clocks
    )


def raw_column_of(curve: Any) -> str:
    """lightkurve puts NASA's corrected flux in `flux`, so that is only the last resort."""
    return "sap_flux" if "sap_flux" in curve.colnames else "flux"


def _raw_column(curve: Any, name: str) -> str:
    column = raw_column_of(curve)
    if column == "flux" and str(curve.meta.get("FLUX_ORIGIN")).lower().startswith("pdc"):
        raise InputError(
            f"{name} has no sap_flux column, and its flux is already corrected. Keep sap_flux; or, "
            "if flux is your own photometry, delete meta['FLUX_ORIGIN']."
        )
    require_linear(curve[column].unit)
    return column


def _is_edited(curve: Any) -> bool:
    """Whether `flux`, which we ignore, is more than a multiple of the column that it came from."""
    origin = str(curve.meta.get("FLUX_ORIGIN", "sap_flux")).lower()
    if raw_column_of(curve) == "flux" or origin not in curve.colnames:
        return False
    with np.errstate(all="ignore"):
        ratio = numbers(curve["flux"], "flux") / numbers(curve[origin], origin)
    ratio = ratio[np.isfinite(ratio)]
    return bool(ratio.size and np.ptp(ratio) > _ROUNDING * np.abs(ratio).max())


def _time(curve: Any, mission: Mission, name: str) -> Array:
    if not isinstance(curve.time, Time) or len(curve) < 2:
        raise InputError(f"{name} is folded or empty; give light curves as they were observed")
    time = mission_days(curve.time, mission)
    start, stop = meta_number(curve.meta, "TSTART"), meta_number(curve.meta, "TSTOP")
    longest = stop - start + 1 if stop > start else _LONGEST_PERIOD_DAYS
    if mission is not GENERIC and np.nanmax(time) - np.nanmin(time) > longest:
        raise InputError(f"{name} is stitched from several periods; correct each before stitching")
    return time


def _cadences(
    curves: Sequence[Any], times: Sequence[Array], names: Sequence[str], are_numbered: bool
) -> list[Array]:
    if are_numbered:
        return [
            whole_numbers(numbers(curve["cadenceno"], name), f"cadenceno of {name} (is it binned?)")
            for curve, name in zip(curves, names, strict=True)
        ]
    longest = max(times, key=len)
    reference = number_samples(longest)
    return [number_like(t, longest, reference, name) for t, name in zip(times, names, strict=True)]


def _file(curve: Any, target: int) -> FileRecord | None:
    """The archive file that a light curve was read from, if it is still there."""
    path = curve.meta.get("FILENAME")
    records = scan([str(path)]).records if isinstance(path, str | PathLike) else []
    return next((record for record in records if record.target == target), None)


def _grid(
    times: Sequence[Array],
    cadences: Sequence[Array],
    files: Sequence[FileRecord | None],
    mission: Mission,
) -> Grid:
    lengths = [cadence_length(t, c, mission) for t, c in zip(times, cadences, strict=True)]
    if max(lengths) > 1.02 * min(lengths):
        shared([f"{length * 86400:.0f} s" for length in lengths], "cadences")
    ranges = [(cadence[0], cadence[-1]) for cadence in cadences]
    if max(first for first, _ in ranges) > min(last for _, last in ranges):
        _require_chain(sorted(ranges))
    for (first, last), file in zip(ranges.copy(), files, strict=True):
        if file and last - first > _NEARLY_WHOLE * (file.last_cadence - file.first_cadence):
            ranges.append((file.first_cadence, file.last_cadence))
    first, last = min(min(ranges)), max(map(max, ranges))
    return grid_over(first, last, max(map(len, cadences)), float(np.median(lengths)))


def _require_chain(ranges: Sequence[tuple[int, int]]) -> None:
    firsts, lasts = np.transpose(ranges)
    if (firsts[1:] > np.maximum.accumulate(lasts)[:-1]).any():
        raise InputError("the light curves do not overlap in time; correct each period on its own")


def _has_dropped_rows(curve: Any) -> bool:
    return not np.all(curve.meta.get("QUALITY_MASK", True))


def _restore_dropped_rows(stars: Stars, star: int, places: Array, curve: Any, file: Stars) -> None:
    """lightkurve drops the very rows whose flags announce tweaks and recoveries.

    By default it also drops what NASA's PDC took for outliers in TESS. Their flux comes back too,
    unless the user has since chosen rows or changed values.
    """
    names = ["time", "time_correction", "quality"]
    if (
        curve.meta.get("QUALITY_BITMASK") == "default"
        and len(curve) == np.count_nonzero(curve.meta.get("QUALITY_MASK", False))
        and np.array_equal(stars.flux[star, places], file.flux[0, places], equal_nan=True)
    ):
        names += ["flux", "flux_err", "motion", "background"]
    dropped = np.delete(np.arange(stars.flux.shape[1]), places)
    for name in names:
        getattr(stars, name)[star][..., dropped] = getattr(file, name)[0][..., dropped]


def _read_columns(
    stars: Stars, star: int, places: Array, curve: Any, flux: str, mission: Mission
) -> None:
    for name, column in (("flux", flux), ("flux_err", f"{flux}_err"), ("background", "sap_bkg")):
        if column in curve.colnames:
            getattr(stars, name)[star, places] = numbers(curve[column], column)
    for column in {"quality", "sap_quality"}.intersection(curve.colnames):
        flags = numbers(curve[column], column)
        # Without its flags a row cannot be trusted; a null value of 0 only means "no flag".
        is_null = np.isnan(flags) & (np.asarray(curve[column]) != 0)
        stars.flux[star, places[is_null]] = np.nan
        flags = whole_numbers(np.nan_to_num(flags), column)
        stars.quality[star, places] |= flags.astype(np.int32) & ~mission.pdc_bits
    for pair in (pair for pair in _MOTION if set(pair) <= set(curve.colnames)):
        motion = np.full(stars.motion.shape[1:], np.nan)
        motion[:, places] = [numbers(curve[column], column) for column in pair]
        if put_motion(stars, star, motion, is_centroid=pair != _MOTION[0]):
            break
