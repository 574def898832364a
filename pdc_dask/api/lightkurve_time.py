"""The times of lightkurve objects, whose readers ignore most of what a header says about them."""

from dataclasses import replace
from typing import Any

import numpy as np
from astropy.time import Time
from astropy.units import Quantity

from pdc_dask.api.ensemble import mission_days, numbers
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import GENERIC, Mission
from pdc_dask.formats.inputs.clock import DAY_SECONDS, Clock, is_on_scale, read_clock

_SAME_TIME_DAYS = 0.01 / DAY_SECONDS


def clock_of(curve: Any, mission: Mission, name: str, in_file: Array | None) -> Clock:
    """What remains to be done to a light curve's times.

    `in_file` is the converted time of each of its rows in its file, if that can be read.
    """
    if mission is GENERIC:
        return Clock(mission)
    time = mission_days(curve.time, mission)
    try:
        # A Time knows its own scale, which may have changed since TIMESYS was read.
        clock = read_clock({**curve.meta, "TIMESYS": None}.get, mission, time)
    except InputError as error:
        raise InputError(f"the meta of {name}: {error}") from error
    # Only in these formats can the numbers be the file's own, whatever their zero was there.
    if curve.time.format not in ("bkjd", "btjd") or not is_on_scale(
        time + clock.zero + clock.offset, mission
    ):
        clock = replace(clock, zero=0.0)
    if curve.time.scale != "tdb":  # rightly labelled, so astropy has converted them
        clock = replace(clock, is_utc=False)
    if in_file is not None and (np.abs(time - in_file) < _SAME_TIME_DAYS).any():
        return Clock(mission)
    return clock


def converted_times(curve: Any, clock: Clock) -> tuple[Array, Array | None]:
    """The mission's days, and the barycentric correction if the light curve has one."""
    correction = numbers(curve["timecorr"], "timecorr") if "timecorr" in curve.colnames else None
    return clock.convert(mission_days(curve.time, clock.mission), correction)


def put_converted_times(curve: Any, clock: Clock) -> None:
    """Give a light curve its converted times, and keywords that keep them from a second turn."""
    if not clock.changes_time:
        return
    days, correction = converted_times(curve, clock)
    time = Time(clock.mission.time_zero, days, format="jd", scale="tdb")
    time.format = curve.time.format
    curve.time = time
    if correction is not None:
        curve["timecorr"] = Quantity(correction, "d")
    clock.restate(curve.meta)
