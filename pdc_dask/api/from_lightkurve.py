"""Check lightkurve objects, take their raw flux, and lay them on a grid."""

import sys
import warnings
from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
from astropy.time import Time

from pdc_dask.api.ensemble import Ensemble, mission_days, target_numbers, whole_numbers
from pdc_dask.api.lightkurve_columns import Columns
from pdc_dask.api.lightkurve_meta import channel_in, meta_number, period_of, target_of
from pdc_dask.api.lightkurve_time import clock_of
from pdc_dask.api.sampling import cadence_length, grid_over, number_like, number_samples
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import GENERIC, K2, Mission
from pdc_dask.datamodels.stars import Grid, Stars
from pdc_dask.datamodels.units import FileRecord
from pdc_dask.formats.inputs.clock import Clock
from pdc_dask.formats.inputs.lightcurves import blank_stars, note_bare_input, read_stars
from pdc_dask.formats.inputs.products import ARCHIVE
from pdc_dask.formats.inputs.scan import scan
from pdc_dask.formats.inputs.timetable import (
    Numbering,
    are_placeholders,
    barycentric_correction,
    cadence_near,
    number_by_time,
    periods_of,
    usual_step,
)

_LONGEST_PERIOD_DAYS = 100
_NEARLY_WHOLE = 0.9  # of its file; a shorter light curve was cut on purpose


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


def from_lightkurve(
    curves: Sequence[Any], mission: Mission, ids: Any, channel: int | None
) -> Ensemble:
    """An ensemble of light curves that `sort_into_units` put together."""
    if ids is None:
        ids = [target_of(curve, mission) for curve in curves]
        ids = None if None in ids else ids
    targets = target_numbers(ids, len(curves), mission)
    names = [f"{mission.catalogue} {target}" for target in targets]
    columns = [Columns.of(curve, name) for curve, name in zip(curves, names, strict=True)]
    times = [observed_days(curve, mission, name) for curve, name in zip(curves, names, strict=True)]
    cadences, are_exact, are_numbered = _cadences(columns, times, names, mission)
    files = [
        _file(curve, target) if is_exact else None
        for curve, target, is_exact in zip(curves, targets, are_exact, strict=True)
    ]
    grid = _grid(times, cadences, files, mission)
    stars = blank_stars(targets, grid, float, centroids=mission is K2)
    places = [cadence - grid.first for cadence in cadences]
    channels = [channel or channel_in(curve, mission) for curve in curves]
    clocks = []
    for star, (curve, file, rows) in enumerate(zip(curves, files, places, strict=True)):
        whole = None if file is None else read_stars([file], grid)
        in_file = None if whole is None else whole.time[0, rows]
        clocks.append(clock_of(curve, mission, names[star], in_file))
        stars.time[star, rows], correction = _corrected_times(columns[star], clocks[star])
        stars.time_correction[star, rows] = 0 if correction is None else correction
        columns[star].put(stars, star, rows, mission)
        if whole is not None:
            _restore_dropped_rows(stars, star, rows, curve, whole)
        is_whole = columns[star].has_flags and are_exact[star] and channels[star]
        if mission is not GENERIC and not is_whole:
            note_bare_input(stars, star)
    _warn(columns, files, names, sorted(set(filter(None, channels))))
    units = {own.curve[own.raw].unit for own in columns}
    periods = [period_of(curve, mission) for curve in curves]
    periods += periods_of(max(times, key=len), mission)
    return Ensemble(
        stars,
        grid,
        mission,
        places,
        units.pop() if len(units) == 1 else None,
        next((period for period in periods if period is not None), None),
        frozenset(filter(None, channels)),
        are_numbered,
        columns=columns,
        clocks=clocks,
        are_named=ids is not None,
    )


def observed_days(curve: Any, mission: Mission, name: str) -> Array:
    """A light curve's times in the mission's days; an InputError if it is folded or stitched."""
    if not isinstance(curve.time, Time) or len(curve) < 2:
        raise InputError(f"{name} is folded or empty; give light curves as they were observed")
    time = mission_days(curve.time, mission)
    if np.unique(time[np.isfinite(time)]).size < 2:
        raise InputError(f"{name} has fewer than two valid times")
    start, stop = meta_number(curve.meta, "TSTART"), meta_number(curve.meta, "TSTOP")
    longest = stop - start + 1 if stop > start else _LONGEST_PERIOD_DAYS
    if mission is not GENERIC and np.nanmax(time) - np.nanmin(time) > longest:
        raise InputError(f"{name} is stitched from several periods; give them before stitching")
    return time


def _warn(
    columns: Sequence[Columns],
    files: Sequence[FileRecord | None],
    names: Sequence[str],
    channels: Sequence[int],
) -> None:
    if len(channels) > 1:
        listed = ", ".join(map(str, channels))
        warnings.warn(f"channels {listed} of one module or camera are pooled", stacklevel=5)
    if any(f is None and _has_dropped_rows(c.curve) for c, f in zip(columns, files, strict=True)):
        warnings.warn(
            "lightkurve dropped the flagged cadences and their files cannot be read, so attitude "
            'tweaks and recoveries are unknown; load with quality_bitmask="none" to keep them',
            stacklevel=5,
        )
    if edited := [(n, own.raw) for n, own in zip(names, columns, strict=True) if own.is_edited()]:
        name, raw = edited[0]
        warnings.warn(
            f"`flux` was changed in {len(edited)} of the light curves ({name} first), but `{raw}` "
            "is what is corrected. Put injected signals or your own photometry there.",
            stacklevel=5,
        )


def _corrected_times(own: Columns, clock: Clock) -> tuple[Array, Array | None]:
    """The mission's days, and the barycentric correction if it is there or can be worked out."""
    time, correction = clock.convert(
        mission_days(own.curve.time, clock.mission), own.values("TIMECORR")
    )
    if correction is None and own.product is not ARCHIVE:
        ra, dec = own.keyword("RA_OBJ"), own.keyword("DEC_OBJ")
        correction = barycentric_correction(time, ra, dec, clock.mission)
    return time, correction


def _cadences(
    columns: Sequence[Columns], times: Sequence[Array], names: Sequence[str], mission: Mission
) -> tuple[list[Array], list[bool], bool]:
    """Each curve's numbers; whether they are exactly the mission's; whether all are about that."""
    found = [_numbers(*each, mission) for each in zip(columns, times, names, strict=True)]
    are_exact = [own is not None and own.is_exact for own in found]
    # The others are counted like the best one, so that they at least agree with each other.
    best = max(range(len(found)), key=lambda n: (are_exact[n], bool(found[n]), len(times[n])))
    model = found[best]
    reference = number_samples(times[best]) if model is None else model.cadence
    cadences = [
        own.cadence if own and own.is_exact else number_like(time, times[best], reference, name)
        for own, time, name in zip(found, times, names, strict=True)
    ]
    return cadences, are_exact, model is not None


def _numbers(own: Columns, time: Array, name: str, mission: Mission) -> Numbering | None:
    given = own.values("CADENCENO")
    if given is not None and not are_placeholders(given, time, mission):
        return Numbering(whole_numbers(given, f"cadenceno of {name} (is it binned?)"), True)
    if not cadence_near(usual_step(time), mission) or not np.nanmin(time) > 0:
        return None
    days, correction = _corrected_times(own, clock_of(own.curve, mission, name, None))
    try:
        return number_by_time(days, correction, mission)
    except InputError:  # counted from its own first sample, it may yet be regular enough
        return None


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
        raise InputError("the light curves overlap in time but not in cadenceno; leave that out")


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
