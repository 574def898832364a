"""Lay a caller's samples on a regular grid of cadences."""

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import Mission
from pdc_dask.datamodels.stars import Grid
from pdc_dask.formats.inputs.timetable import cadence_near
from pdc_dask.formats.limits import MAX_CADENCE_SPAN

_JITTER = 0.1  # how far a step between samples may be from a whole number, in cadences
_DRIFT = 2e-4  # and how much further for each cadence: barycentric time runs fast and slow
_LONG_HOLE = 30  # cadences; observing may resume at any phase after a longer hole
_LEAST_FILLED = 0.05
_IRREGULAR = "the sampling is irregular: {}. Bin or resample the light curves to one cadence first."


def number_samples(time: Array) -> Array:
    """Cadence numbers from 0 for increasing times that are regular but for holes and NaNs."""
    known = np.flatnonzero(np.isfinite(time))
    steps = np.diff(time[known])
    if not steps.size:
        raise InputError("time has fewer than two valid values")
    if (steps <= 0).any():
        at = known[np.argmax(steps <= 0) + 1]
        raise InputError(f"time does not increase at sample {at}; sort it and drop any repeats")
    usual = np.quantile(steps, 0.5, method="lower")
    cadences = steps / steps[np.abs(steps / usual - 1) < 0.5].mean()
    whole = np.rint(cadences)
    is_off = (np.abs(cadences - whole) > _JITTER + _DRIFT * whole) & (whole <= _LONG_HOLE)
    is_off |= whole < np.diff(known)
    if is_off.any():
        at = np.argmax(is_off)
        detail = f"sample {known[at + 1]} comes {cadences[at]:.2f} cadences after {known[at]}"
        raise InputError(_IRREGULAR.format(detail))
    advance = np.ones(len(time), np.int64)  # a sample without a time follows the one before
    advance[known[1:]] = np.minimum(whole, MAX_CADENCE_SPAN) - np.diff(known) + 1
    return np.cumsum(advance) - 1


def number_like(time: Array, reference_time: Array, reference: Array, name: str) -> Array:
    """Cadence numbers for `time`, on the count of a light curve that has been numbered."""
    step = (reference_time[-1] - reference_time[0]) / (reference[-1] - reference[0])
    place = np.interp(time, reference_time, reference - reference_time / step) + time / step
    cadence = np.rint(place).astype(np.int64)
    if np.median(np.abs(place - cadence)) > 0.3 or (np.diff(cadence) <= 0).any():
        detail = f"{name} has no cadence numbers, and its times fall between those of the others"
        raise InputError(_IRREGULAR.format(detail))
    return cadence


def cadence_length(time: Array, cadence: Array, mission: Mission) -> float:
    """Days from one cadence number to the next; the mission's exact figure if it is that."""
    known = np.isfinite(time)
    if np.count_nonzero(known) < 2:
        raise InputError("time has fewer than two valid values")
    steps = np.diff(cadence[known])
    if (steps <= 0).any():
        raise InputError("cadence numbers must increase; sort the samples and drop any repeats")
    if np.quantile(steps, 0.1) > 1:
        raise InputError("cadence numbers skip throughout; give light curves that are not binned")
    lengths = np.diff(time[known]) / steps
    days = float(np.median(lengths))
    if not 0 < days <= 1:
        raise InputError(f"the cadence is {days:g} days; time must increase, and be in days")
    if (np.abs(lengths / days - 1) > 0.5).any():
        raise InputError(_IRREGULAR.format("the times do not follow the cadence numbers"))
    return cadence_near(days, mission) or days


def grid_over(first: int, last: int, samples: int, cadence_days: float) -> Grid:
    """The grid from one cadence number to another, unless it would be nearly empty."""
    length = int(last - first) + 1
    if length > MAX_CADENCE_SPAN or samples < _LEAST_FILLED * length:
        raise InputError(
            f"{samples:,} samples are spread over {length:,} cadences, which is too long or too "
            "empty a span. Correct each observing period on its own."
        )
    return Grid(int(first), length, cadence_days)
