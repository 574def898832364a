"""Which part of a light curve is shown: a range of time, and a fold."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.time import Time, TimeDelta
from astropy.units import Quantity

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import FULL_DATE
from pdc_dask.figures.curves import Curves, median

WHOLE_CYCLE = (-0.5, 0.5)
_PHASE_BINS, _IN_A_BIN = (25, 200), 10


@dataclass(frozen=True)
class Window:
    """As the user gave it; `select` checks it. Times may be whole BJD or an astropy Time."""

    time_range: Any = None
    period: Any = None
    epoch: Any = None
    phase_range: Any = None


@dataclass(frozen=True, eq=False)
class Selection:
    """The cadences in a window, and where each lies along the horizontal axis."""

    curves: Curves
    x: Array  # time, or phase
    label: str
    period: float = 0  # unless folded
    phases: tuple[float, float] = WHOLE_CYCLE


def select(curves: Curves, window: Window) -> Selection:
    """InputError if the window makes no sense, or holds no cadence."""
    if not len(curves.time):
        raise InputError(f"{curves.name} has no measured cadence to draw; see its notes")
    first, last = curves.time.min(), curves.time.max()
    if window.time_range is not None:
        start, end = (
            default if value is None else _date(value, curves, "the time range")
            for value, default in zip(_pair(window.time_range, "time"), (first, last), strict=True)
        )
        curves = curves.take((curves.time >= start) & (curves.time <= end))
        if not len(curves.time):
            raise InputError(
                f"{curves.name} has no cadence from {start:.8g} to {end:.8g}. Its times, with "
                f"gaps, run from {first:.2f} to {last:.2f}."
            )
    if window.period is None:
        if window.epoch is not None or window.phase_range is not None:
            raise InputError("an epoch or a range of phase needs a period to fold on")
        return Selection(curves, curves.time, curves.time_label)

    period = _days(window.period, "the period")
    if period <= 0:
        raise InputError(f"the period must be positive, not {period:g} days")
    epoch = first if window.epoch is None else _date(window.epoch, curves, "the epoch")
    ends = WHOLE_CYCLE if window.phase_range is None else _pair(window.phase_range, "phase")
    low, high = (_number(end, "the phase range") for end in ends)
    phase = ((curves.time - epoch) / period - low) % 1 + low
    if not low < high <= low + 1 or not np.any(phase <= high):
        raise InputError(
            f"cannot draw the phases from {low:g} to {high:g}: give a rising range of at most "
            "one cycle that holds a cadence, such as -0.1 to 0.1"
        )
    label = f"Phase (period {period:.9g} d, epoch {epoch:.12g})"
    return Selection(curves.take(phase <= high), phase[phase <= high], label, period, (low, high))


def phase_means(shown: Selection, name: str) -> Array:
    """[2, bin]: the middle and mean of equal bins of a folded series; NaN in an empty one."""
    values, cadence = shown.curves.series[name], median(np.diff(shown.curves.time))
    known, (low, high) = np.isfinite(values), shown.phases
    # A bin narrower than a cadence would miss some cycles, and so echo the others' levels.
    cadences = (high - low) * shown.period / cadence if cadence > 0 else 0
    bins = max(1, min(int(np.clip(cadences, *_PHASE_BINS)), int(known.sum()) // _IN_A_BIN))
    counts, edges = np.histogram(shown.x[known], bins, shown.phases)
    sums, _ = np.histogram(shown.x[known], edges, weights=values[known].astype(float))
    return np.array([(edges[1:] + edges[:-1]) / 2, sums / np.where(counts, counts, np.nan)])


def _pair(given: Any, what: str) -> tuple[Any, Any]:
    try:
        start, end = given
    except (TypeError, ValueError):
        raise InputError(f"the {what} range must be a start and an end, not {given!r}") from None
    return start, end


def _date(given: Any, curves: Curves, what: str) -> float:
    """On the curves' own axis of time."""
    is_whole = np.any(curves.time[:1] > FULL_DATE)
    day = _days(given.tdb.jd if isinstance(given, Time) else given, what)
    if day > FULL_DATE and not (is_whole or curves.time_zero):
        raise InputError(f"{what} is a date, but these times have no known zero; give plain days")
    if is_whole and day < FULL_DATE:
        raise InputError(f"these times are whole Julian dates, so {what} must be too, not {day:g}")
    return day - curves.time_zero if day > FULL_DATE else day


def _days(given: Any, what: str) -> float:
    if isinstance(given, Quantity | TimeDelta):
        try:
            given = given.to_value("d")
        except ValueError:
            raise InputError(f"{what} must be a time, not {given}") from None
    return _number(given, what)


def _number(given: Any, what: str) -> float:
    try:
        if np.isfinite(number := float(given)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be given in finite numbers, not {given!r}")
