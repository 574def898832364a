"""What a light curve's keywords say about its times, and the way to the mission's days (TDB)."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import FULL_DATE, KEPLER, MJD_ZERO, TESS, Mission

DAY_SECONDS = 86400.0
Lookup = Callable[[str], Any]  # a keyword's value, or None

# The Julian dates of the leap seconds since Kepler's launch, and TDB less UTC around them.
_LEAP_DATES = np.array([2456109.5, 2457204.5, 2457754.5])
_TDB_LESS_UTC_SECONDS = np.array([66.184, 67.184, 68.184, 69.184])
_TDB_LESS_SECONDS = {"TAI": 32.184, "IAT": 32.184, "GPS": 51.184}  # TT is TDB to 2 ms
_FIRST_TDB_FILEVER = 5.0  # Kepler's earlier files say TDB and hold UTC
_CLOCK_TOLERANCE_DAYS = 2 / DAY_SECONDS
_MJD = 50_000  # a time above this can be a modified Julian date
_REFERENCES = {"BJDREF": 0.0, "JDREF": 0.0, "MJDREF": MJD_ZERO}
_NAMED_ZEROS = {"bkjd": KEPLER.time_zero, "btjd": TESS.time_zero, "mjd": MJD_ZERO}
_SPENT_KEYWORDS = (
    *("BJDREF", "JDREF", "JDREFI", "JDREFF", "MJDREF", "MJDREFI", "MJDREFF", "DATEREF"),
    *("TIMEZERO", "TIMEZERI", "TIMEZERF", "TIMEOFFS"),
)


@dataclass(frozen=True)
class Clock:
    """How TIME differs from mid-exposure on the mission's scale. Every number is in days."""

    mission: Mission
    zero: float = 0.0  # TIME's reference date less the mission's
    offset: float = 0.0  # TIMEZERO
    to_middle: float = 0.0  # from where TIMEPIXR puts the stamp
    to_tdb: float = 0.0  # from an atomic scale
    is_utc: bool = False
    # The spacecraft's UTC at some mid-exposure, and the cadence.
    exposure: tuple[float, float] = (math.nan, math.nan)

    @property
    def changes_time(self) -> bool:
        return bool(self.zero or self.offset or self.to_middle or self.to_tdb or self.is_utc)

    def convert(self, time: Array, correction: Array | None) -> tuple[Array, Array | None]:
        """TIME and TIMECORR as today's archive files have them."""
        if not self.changes_time:
            return time, correction
        time = time + (self.zero + self.offset + self.to_middle + self.to_tdb)
        if not self.is_utc:
            return time, correction
        if correction is None:
            return time + tdb_less_utc(time, self.mission), None
        at_spacecraft = time - np.nan_to_num(correction)
        leap = tdb_less_utc(at_spacecraft, self.mission)
        if not self._is_ahead(at_spacecraft - leap):
            time = time + leap
        # Kepler's TIMECORR leads back to UTC at the spacecraft, TESS's to TDB.
        return time, correction if self.mission is TESS else correction + leap

    def restate(self, keywords: Any) -> None:
        """Make an astropy header or lightkurve's `meta` true of the converted times."""
        for keyword in ("TSTART", "TSTOP"):
            if math.isfinite(edge := _number(keywords.get(keyword))):
                edge += self.zero + self.offset + self.to_tdb
                keywords[keyword] = edge + self.is_utc * float(tdb_less_utc(edge, self.mission))
        for keyword in _SPENT_KEYWORDS:
            keywords.pop(keyword, None)
        true = {"BJDREFI": int(self.mission.time_zero), "BJDREFF": 0.0}
        true_of_time = {"TIMESYS": "TDB", "TIMEPIXR": 0.5}
        keywords.update({k: value for k, value in (true | true_of_time).items() if k in keywords})
        if _is_early_kepler(keywords.get, self.mission):
            keywords["FILEVER"] = str(_FIRST_TDB_FILEVER)  # so that nobody converts them again

    def _is_ahead(self, less_leap: Array) -> bool:
        """Whether somebody has already added the leap seconds to TIME, and left the keywords."""
        middle, cadence = self.exposure
        known = less_leap[np.isfinite(less_leap)]
        if not known.size or not cadence > 0 or math.isnan(middle):
            return False
        return abs(math.remainder(known[0] - middle, cadence)) < _CLOCK_TOLERANCE_DAYS


def tdb_less_utc(days: Array | float, mission: Mission) -> Array:
    """In days, at these days of the mission on UTC."""
    leaps = np.searchsorted(_LEAP_DATES - mission.time_zero, days, side="right")
    return np.asarray(_TDB_LESS_UTC_SECONDS[leaps] / DAY_SECONDS)


def read_clock(lookup: Lookup, mission: Mission, time: Array, unit: str = "") -> Clock:
    """The clock of a TIME column, from the FITS keywords, or else its values and its unit.

    Raises
    ------
    InputError
        If the keywords contradict each other, or name a scale that is not converted.
    """
    synonyms = (_split_number(lookup, "TIMEZERO", "TIMEZER"), _number(lookup("TIMEOFFS")))
    offsets = {offset for offset in synonyms if abs(offset) > 0} or {0.0}
    if len(offsets) > 1:
        raise InputError("TIMEZERO and TIMEOFFS differ; delete the wrong keyword")
    offset = offsets.pop()
    cadence, stamp = _number(lookup("TIMEDEL")), _number(lookup("TIMEPIXR"))
    to_middle = 0.0 if math.isnan(stamp) or stamp == 0.5 else (0.5 - stamp) * cadence
    if math.isnan(to_middle):
        raise InputError(f"TIMEPIXR is {stamp:g}, but TIMEDEL is missing; add it, in days")
    if (offset or to_middle) and not str(lookup("TIMEUNIT") or "d").lower().startswith("d"):
        raise InputError(f"TIMEUNIT is {lookup('TIMEUNIT')}; convert the times to days")
    scale = str(lookup("TIMESYS") or "").upper()
    if scale in ("TCB", "TCG"):
        raise InputError(f"TIMESYS is {scale}; convert TIME to TDB")
    zero = _stated_zero(lookup)
    if zero is None:
        zero = _zero_of_unit(unit, mission)
        if _mostly(time > FULL_DATE - offset, time):
            zero = 0.0
        elif _split_number(lookup, "MJDREF", "MJDREF") == 0 and _mostly(time > _MJD - offset, time):
            zero = MJD_ZERO
    return Clock(
        mission,
        zero - mission.time_zero,
        offset,
        to_middle,
        _TDB_LESS_SECONDS.get(scale, 0.0) / DAY_SECONDS,
        bool(re.search(r"UTC|^UT1?$|^GMT$", scale)) or _is_early_kepler(lookup, mission),
        (_number(lookup("LC_START")) + (MJD_ZERO - mission.time_zero), cadence),
    )


def is_on_scale(days: Array, mission: Mission, *, is_certain: bool = False) -> bool:
    """Whether these can be the mission's days. A few wild times say nothing of the scale.

    `is_certain` says that their zero is beyond doubt, so TESS, still observing, has no last day.
    """
    last = math.inf if is_certain and mission is TESS else mission.last_day
    return not _mostly((days > last) | (days < -mission.last_day), days)


def _mostly(is_true: Array, time: Array) -> bool:
    return bool(2 * np.count_nonzero(is_true) > np.count_nonzero(np.isfinite(time)))


def _number(value: Any) -> float:
    try:
        number = math.nan if value is None else float(value)
    except (TypeError, ValueError):
        return math.nan
    return number if math.isfinite(number) else math.nan


def _split_number(lookup: Lookup, keyword: str, stem: str) -> float:
    """A number that may be given as a whole part and a fraction, which then take precedence."""
    whole = _number(lookup(f"{stem}I"))
    if math.isnan(whole):
        return _number(lookup(keyword))
    fraction = _number(lookup(f"{stem}F"))
    return whole + (0.0 if math.isnan(fraction) else fraction)


def _is_early_kepler(lookup: Lookup, mission: Mission) -> bool:
    return mission is KEPLER and _number(lookup("FILEVER")) < _FIRST_TDB_FILEVER


def _stated_zero(lookup: Lookup) -> float | None:
    """The Julian date from which the keywords count."""
    stated = {
        keyword: number + zero
        for keyword, zero in _REFERENCES.items()
        if math.isfinite(number := _split_number(lookup, keyword, keyword))
    }
    if stated.get("MJDREF") == MJD_ZERO:  # astropy writes MJDREF = 0 with any sky coordinates
        del stated["MJDREF"]
    if not stated and (date := str(lookup("DATEREF") or "")) and not date.startswith("1858-11-17"):
        try:
            since = datetime.fromisoformat(date.removesuffix("Z")) - datetime(1858, 11, 17)
        except (TypeError, ValueError):
            raise InputError(f"DATEREF is {date}, which is no date; correct the header") from None
        return MJD_ZERO + since / timedelta(days=1)
    if stated and max(stated.values()) - min(stated.values()) > 1 / DAY_SECONDS:
        listed = " and ".join(f"{keyword} (JD {date:.5f})" for keyword, date in stated.items())
        raise InputError(f"{listed} give TIME different zeros; delete the wrong keyword")
    return next(iter(stated.values()), None)


def _zero_of_unit(unit: str, mission: Mission) -> float:
    if named := re.match(r"B?JD *- *(24[0-9]{5}(\.[0-9]*)?)", unit, re.IGNORECASE):
        return float(named[1])
    return _NAMED_ZEROS.get(unit.lower(), mission.time_zero)
