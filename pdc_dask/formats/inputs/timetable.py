"""When the missions observed: the period and the cadence number that belong to a time."""

import math
from dataclasses import dataclass

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import K2, KEPLER, KEPLER_LONG_CADENCE_DAYS, TESS, Mission
from pdc_dask.formats.inputs.clock import DAY_SECONDS
from pdc_dask.formats.limits import MAX_CADENCE_SPAN

# The first period's number; the mission's day on which each begins, and the last one ends.
# fmt: off
_PERIODS = {
    KEPLER: (0, (120, 131, 168, 259, 351, 443, 539, 630, 730, 806, 906, 1001, 1099, 1182, 1274,
                 1372, 1472, 1559, 1592)),
    K2: (0, (1890, 1975, 2060, 2143, 2227, 2305, 2383, 2467, 2557, 2660, 2742, 2822, 2904, 2986,
             3071, 3156, 3260, 3345, 3417, 3520, 3560)),
    TESS: (1, (1324, 1353, 1382, 1410, 1438, 1464, 1491, 1517, 1543, 1569, 1596, 1625, 1654, 1683,
               1711, 1738, 1764, 1790, 1815, 1842, 1870, 1898, 1927, 1956, 1983, 2009, 2035, 2061,
               2088, 2115, 2144, 2173, 2201, 2228, 2255, 2281, 2307, 2333, 2361, 2390, 2419, 2447,
               2474, 2500, 2525, 2551, 2579, 2608, 2637, 2665, 2692, 2718, 2744, 2770, 2797, 2824,
               2853, 2882, 2910, 2937, 2963, 2988, 3014, 3041, 3069, 3098, 3127, 3155, 3182, 3208,
               3234, 3260, 3286, 3313, 3340, 3367, 3396, 3424, 3452, 3480, 3507, 3533, 3559, 3585,
               3610, 3636, 3663, 3690, 3718, 3747, 3775, 3803, 3830, 3856, 3882, 3908, 3934, 3989,
               4046, 4074, 4101, 4127, 4152, 4178, 4205, 4233, 4262, 4291)),
}
# fmt: on
_EDGE_DAYS = 2  # by which a period may reach beyond those days

# For each cadence in days, the time at the spacecraft of cadence number 0, as fitted to archive
# files. TESS's 20 s was not, so it has no zero.
_KEPLER_ZEROS = {KEPLER_LONG_CADENCE_DAYS: 108.93186, KEPLER_LONG_CADENCE_DAYS / 30: 116.78209}
_TESS_ZEROS = {20: math.nan, 120: 1227.45601, 200: 1227.46062, 600: 1227.46295, 1800: 1227.46990}
_ZEROS = {
    KEPLER: _KEPLER_ZEROS,
    K2: _KEPLER_ZEROS,
    TESS: {seconds / DAY_SECONDS: zero for seconds, zero in _TESS_ZEROS.items()},
}
_CLOCK_DRIFT = {TESS: -4.26e-7}  # of that zero, in days a day
CADENCE_DAYS = {mission: tuple(zeros) for mission, zeros in _ZEROS.items()}

_AU_DAYS = 499.005 / DAY_SECONDS  # light's time from the Sun, and so the largest TIMECORR
_NEAR = 0.35  # of a cadence
_LIGHT_DRIFT = 1e-4  # the most by which barycentric time runs fast or slow


@dataclass(frozen=True, eq=False)
class Numbering:
    """Cadence numbers that were worked out from times."""

    cadence: Array
    is_exact: bool  # they are the mission's own; otherwise they may be off by a few


def period_at(day: float, mission: Mission) -> int | None:
    """The quarter, campaign or sector that was being observed, if it is known."""
    first, starts = _PERIODS.get(mission, (0, ()))
    place = int(np.searchsorted(starts, day, side="right"))
    return first + place - 1 if 0 < place < len(starts) else None


def periods_of(time: Array, mission: Mission) -> range:
    """The periods that some times span; empty if they lie outside the known ones."""
    known = time[np.isfinite(time)]
    if not known.size:
        return range(0)
    edge = min(_EDGE_DAYS, np.ptp(known) / 2)
    first, last = period_at(known.min() + edge, mission), period_at(known.max() - edge, mission)
    return range(0) if first is None or last is None else range(first, last + 1)


def usual_step(time: Array) -> float:
    """The days from one sample to the next, holes aside; NaN for fewer than two times."""
    steps = np.diff(np.unique(time[np.isfinite(time)]))
    if not steps.size:
        return math.nan
    usual = np.quantile(steps, 0.5, method="lower")
    return float(steps[np.abs(steps / usual - 1) < 0.5].mean())


def cadence_near(days: float, mission: Mission) -> float | None:
    """The mission's cadence that is within 1% of `days`."""
    return next((own for own in CADENCE_DAYS.get(mission, ()) if abs(days / own - 1) < 0.01), None)


def are_placeholders(cadence: Array, time: Array, mission: Mission) -> bool:
    """Whether cadence numbers are all one value, or count rows, as lightkurve's for TESScut do."""
    timed = np.isfinite(time) & np.isfinite(cadence)
    if np.count_nonzero(timed) < 2 or not np.ptp(cadence[timed]):
        return bool(np.count_nonzero(np.isfinite(time)) > 1)
    days = cadence_near(usual_step(time), mission)
    if days is None:
        return False
    since_zero = time[timed].min() - np.nanmin(list(_ZEROS[mission].values()))
    return bool(cadence[timed].min() < 0.5 * since_zero / days)


def barycentric_correction(time: Array, ra: float, dec: float, mission: Mission) -> Array | None:
    """TIMECORR to 2 s for TESS, which stays near the Earth; None if it cannot be worked out."""
    known = time[np.isfinite(time)]
    if mission is not TESS or math.isnan(ra + dec) or not known.size:
        return None
    from astropy.coordinates import get_body_barycentric  # slow to import
    from astropy.time import Time

    days = np.linspace(known.min(), known.max(), 32)
    dates = Time(mission.time_zero, days, format="jd", scale="tdb")
    earth = get_body_barycentric("earth", dates, "builtin").xyz.to_value("au")
    east, north = math.radians(ra), math.radians(dec)
    star = [math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)]
    return np.asarray(np.interp(time, days, _AU_DAYS * (star @ earth)))


def number_by_time(time: Array, correction: Array | None, mission: Mission) -> Numbering:
    """The mission's cadence number for each time, in any order. Rows without one get a neighbour's.

    Raises
    ------
    InputError
        If the times are not at one of the mission's cadences.
    """
    step = usual_step(time)
    if math.isnan(step):
        raise InputError("has fewer than two different times; give a whole light curve")
    days = cadence_near(step, mission)
    if days is None:
        raise foreign_cadence(step, mission)
    rows = np.flatnonzero(np.isfinite(time))
    rows = rows[np.argsort(time[rows], kind="stable")]
    at = time[rows]
    is_corrected = correction is not None and bool(np.nan_to_num(correction[rows]).any())
    if correction is not None and is_corrected:
        known = np.isfinite(correction[rows])
        at = at - np.interp(at, at[known], correction[rows][known])
    zero = _ZEROS[mission][days]
    place = (at * (1 - _CLOCK_DRIFT.get(mission, 0)) - np.nan_to_num(zero, nan=1227.456)) / days
    steps = np.rint(np.diff(place))
    is_off = np.abs(np.diff(place) - steps) > _NEAR + _LIGHT_DRIFT * steps
    if is_off.any():
        raise InputError(
            f"its times are not whole cadences of {days * DAY_SECONDS:.6g} s apart, first at"
            f" {time[rows[np.argmax(is_off) + 1]]:.5f}; give times that are not binned or rounded"
        )
    if steps.sum() >= MAX_CADENCE_SPAN:
        raise InputError(
            f"its times span more than the limit of {MAX_CADENCE_SPAN:,} cadences; give one file"
            f" for each {mission.period_keyword.lower()}"
        )
    counted = np.append(0, np.cumsum(steps))
    first = float(np.median(place - counted))
    cadence = np.zeros(len(time))
    cadence[rows] = counted + round(first)
    rows.sort()
    cadence = np.rint(np.interp(np.arange(len(time)), rows, cadence[rows])).astype(np.int64)
    is_near = abs(first - round(first)) < _NEAR and (is_corrected or _NEAR * days > _AU_DAYS)
    return Numbering(cadence, is_near and not math.isnan(zero))


def foreign_cadence(days: float, mission: Mission) -> InputError:
    """The error for a cadence that the mission never had."""
    return InputError(
        f"its cadence of {days * DAY_SECONDS:.6g} s is not one of {mission.name}'s;"
        " give it unbinned, or pass it to pdc_dask.correct()"
    )
