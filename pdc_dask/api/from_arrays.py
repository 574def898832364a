"""Check plain arrays from any instrument, and lay them on a grid."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from astropy.time import Time
from astropy.units import Quantity, UnitsError

from pdc_dask.api.ensemble import (
    Ensemble,
    mission_days,
    numbers,
    require_linear,
    target_numbers,
    whole_numbers,
)
from pdc_dask.api.sampling import cadence_length, grid_over, number_samples
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import FULL_DATE, LIGHT_TRAVEL_DAYS, Mission
from pdc_dask.datamodels.stars import Series
from pdc_dask.formats.inputs.clock import is_on_scale
from pdc_dask.formats.inputs.lightcurves import blank_stars

_RANGES = {"ra": (-360, 360), "dec": (-90, 90), "magnitude": (-30, 40)}


def from_arrays(
    flux: Any, time: Any, mission: Mission, *, flux_err: Any, quality: Any, cadence: Any, ids: Any
) -> Ensemble:
    """An ensemble of the arrays that `correct` describes."""
    if any(isinstance(item, str | PathLike) for item in (flux if type(flux) is list else [flux])):
        raise InputError("`correct` takes light curves in memory; for files, use pdc_dask.run")
    if time is None:
        raise InputError("give a list of lightkurve objects, or arrays with `time` in days")
    unit = getattr(flux[0] if isinstance(flux, list | tuple) and flux else flux, "unit", None)
    require_linear(unit)
    flux = np.atleast_2d(_in_unit(flux, unit, "flux"))
    if flux.ndim != 2 or not flux.size:
        raise InputError(f"flux must be [star, cadence], but its shape is {flux.shape}")
    days, shift = _days(time, mission)
    days = _series(days, flux.shape, "time")
    shared = days[np.argmax(np.isfinite(days).sum(axis=1))]
    if cadence is None:
        numbered = number_samples(shared)
    else:
        numbered = whole_numbers(numbers(cadence, "cadence"), "cadence")
        if numbered.shape != shared.shape or (np.diff(numbered) <= 0).any():
            raise InputError(f"cadence must be {len(shared)} increasing numbers, one a sample")
    step = cadence_length(shared, numbered, mission)
    if (np.abs(days - shared) > max(step / 2, LIGHT_TRAVEL_DAYS)).any():
        raise InputError("the rows of time disagree; each column must be one exposure of all stars")
    grid = grid_over(numbered[0], numbered[-1], len(numbered), step)
    places = numbered - grid.first
    stars = blank_stars(target_numbers(ids, len(flux), mission), grid, float)
    stars.time[:, places] = days
    stars.flux[:, places] = np.where(np.isfinite(days), flux, np.nan)
    if flux_err is not None:
        errors = _in_unit(flux_err, unit, "flux_err")
        stars.flux_err[:, places] = _series(errors, flux.shape, "flux_err")
    if quality is not None:
        flags = whole_numbers(
            _series(numbers(quality, "quality"), flux.shape, "quality"), "quality"
        )
        stars.quality[:, places] = flags.astype(np.int32) & ~mission.pdc_bits
    return Ensemble(
        stars,
        grid,
        mission,
        [places] * len(flux),
        unit,
        has_cadence_numbers=cadence is not None,
        time_shift=shift,
        are_named=ids is not None,
    )


def set_catalogue(ensemble: Ensemble, **given: Any) -> None:
    """Put in whichever of `ra`, `dec` and `magnitude` were given."""
    count = len(ensemble.stars)
    for name, values in given.items():
        if values is None:
            continue
        values = np.atleast_1d(_in_unit(values, None if name == "magnitude" else "deg", name))
        lowest, highest = _RANGES[name]
        if values.shape != (count,):
            raise InputError(f"{name} has shape {values.shape}; give one for each of {count} stars")
        if ((values < lowest) | (values > highest)).any():
            raise InputError(f"{name} must be from {lowest} to {highest}, or NaN where unknown")
        getattr(ensemble.stars, name)[:] = values % 360 if name == "ra" else values


def set_motion(ensemble: Ensemble, motion: Any) -> None:
    """Put in the image motion, shared or of each star."""
    stars, values = ensemble.stars, numbers(motion, "motion")
    samples = _samples(ensemble, "motion")
    if values.shape not in ((2, samples), (len(stars), 2, samples)):
        raise InputError(f"motion must be [2, cadence] or [star, 2, cadence], not {values.shape}")
    for star, rows in enumerate(np.broadcast_to(values, (len(stars), 2, samples))):
        stars.motion[star][:, ensemble.places[star]] = rows
    np.copyto(stars.motion, np.nan, where=np.isnan(stars.flux)[:, None])
    stars.motion_is_centroid[:] = False
    if stars.centroid is not None:  # they would take the place of the caller's motion
        stars.centroid[:] = np.nan


def set_background(ensemble: Ensemble, background: Any) -> None:
    """Put in the sky background, shared or of each star."""
    stars = ensemble.stars
    shape = (len(stars), _samples(ensemble, "background"))
    rows = _series(numbers(background, "background"), shape, "background")
    assert stars.background is not None
    for star, places in enumerate(ensemble.places):
        stars.background[star] = np.nan
        stars.background[star, places] = rows[star]


def with_mask(ensemble: Ensemble, masks: Sequence[Any]) -> Ensemble:
    """Leave out of each star's fit the samples at which its mask is False."""
    left_out = {}
    for target, places, mask in zip(ensemble.stars.target, ensemble.places, masks, strict=True):
        values = numbers(mask, "cadence_mask")
        if values.shape != places.shape or not np.isin(values, (0, 1)).all():
            raise InputError(
                f"cadence_mask must be True or False for each of the {len(places)} samples of star "
                f"{target}; for light curves that differ, give a list with a mask for each"
            )
        # A row that lightkurve dropped is left out if a neighbour is.
        left_out[int(target)] = np.interp(np.arange(ensemble.grid.length), places, values) < 1
    if any(mask.mean() > 0.5 for mask in left_out.values()):
        warnings.warn(
            "cadence_mask leaves most cadences out of the fit. As in lightkurve, True marks those "
            "to use: for a transit mask, give ~mask.",
            stacklevel=4,
        )
    return replace(ensemble, masks=left_out)


def masks_for(cadence_mask: Any, count: int) -> list[Any]:
    """A mask for each of `count` light curves, from one for all or one for each."""
    is_list = hasattr(cadence_mask, "__len__") and getattr(cadence_mask, "ndim", 1) > 0
    if not is_list or not len(cadence_mask) or not np.ndim(next(iter(cadence_mask))):
        return [cadence_mask] * count
    if len(cadence_mask) != count:
        raise InputError(f"cadence_mask has {len(cadence_mask)} masks for {count} light curves")
    return list(cadence_mask)


def with_apertures(ensemble: Ensemble, **given: Any) -> Ensemble:
    """Put in whichever of `crowding` and `flux_fraction` were given, as numbers or as series."""
    stars, series = ensemble.stars, {}
    for name, values in given.items():
        if values is None:
            continue
        values = numbers(values, name)
        if ((values <= 0) | (values > 1)).any():
            raise InputError(f"{name} must be above 0 and at most 1, or NaN where unknown")
        if values.shape in ((), (len(stars),)):
            getattr(stars, name)[:] = values
        else:
            series[name] = _series(values, (len(stars), _samples(ensemble, name)), name)
    apertures = {}
    for star, places in enumerate(ensemble.places if series else ()):
        time, values = stars.time[star, places], np.array([rows[star] for rows in series.values()])
        known = np.isfinite(time)
        apertures[int(stars.target[star])] = Series(time[known], values[:, known], tuple(series))
    return replace(ensemble, apertures=apertures)


def _samples(ensemble: Ensemble, name: str) -> int:
    lengths = {len(places) for places in ensemble.places}
    if len(lengths) > 1:
        raise InputError(f"{name} can be a series only for light curves of one length")
    return lengths.pop()


def _in_unit(values: Any, unit: Any, name: str) -> Array:
    try:
        if unit is not None and isinstance(values, Quantity):
            values = values.to(unit)
        elif unit is not None and isinstance(values, list | tuple):
            values = [v.to(unit) if isinstance(v, Quantity) else v for v in values]
            values = [getattr(v, "value", v) for v in values]
    except UnitsError as error:
        raise InputError(f"{name} has the wrong unit ({error})") from error
    return numbers(values, name)


def _days(time: Any, mission: Mission) -> tuple[Array, float]:
    """The mission's days, and what was taken from the caller's numbers to get them."""
    if isinstance(time, Time):
        return mission_days(time, mission), 0.0
    if getattr(getattr(time, "dtype", None), "kind", "") in ("M", "m"):
        raise InputError("time holds calendar values; give days, or an astropy Time with its scale")
    days = _in_unit(time, "d", "time")
    shift = mission.time_zero if (days > FULL_DATE).any() else 0.0
    if not is_on_scale(days - shift, mission, is_certain=bool(shift)):
        raise InputError(
            f"time reaches {np.nanmax(days):.1f}, which is neither a full Julian date of "
            f"{mission.name} nor BJD - {mission.time_zero:.0f}. Give one of those, in days, or an "
            "astropy Time."
        )
    return days - shift, shift


def _series(values: Array, shape: tuple[int, ...], name: str) -> Array:
    """One series for all stars, or one for each, as [star, cadence]."""
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise InputError(
            f"{name} has shape {values.shape}, which does not fit flux of {shape[0]} stars by "
            f"{shape[1]} cadences; flux must be [star, cadence]"
        ) from None
