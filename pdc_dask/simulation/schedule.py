"""When a simulated spacecraft observes, and what interrupts it."""

from dataclasses import dataclass, replace

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import KEPLER_LONG_CADENCE_DAYS
from pdc_dask.datamodels.stars import Grid

TWEAK, COARSE_POINT, EARTH_POINT, DESATURATION, THRUSTER = 1, 4, 8, 32, 1048576
SHORT_PER_LONG = 30
SHORT_CADENCE_OFFSET = -11540  # the archive's relation between the two cadence numbers


@dataclass(frozen=True)
class Observatory:
    """The numbers that set one mission's simulations apart."""

    cadence_days: float
    first_cadence: int  # of period 0
    first_time: float  # of that cadence, in the mission's days
    period_cadences: int  # from the start of one period to the next
    default_days: float
    downlink_days: float  # between Earth points
    wheel_days: float  # between reaction-wheel desaturations
    channels: int
    default_channel: int
    first_target: int
    field: tuple[float, float]  # RA and Dec of the centre
    channel_degrees: float
    faintest: float
    flux_at_12: float  # e-/s from a star of magnitude 12
    background: float  # e-/s in an aperture; stands for read noise too
    drift_pixels: float  # amplitude of the yearly image motion
    jitter_pixels: float
    loss_per_pixel: float  # typical relative change of flux with image motion, if it does not roll
    roll_pixels: float = 0.0


_KEPLER = Observatory(
    cadence_days=KEPLER_LONG_CADENCE_DAYS,
    first_cadence=568,
    first_time=120.5391,
    period_cadences=4800,
    default_days=90,
    downlink_days=31,
    wheel_days=2.98,
    channels=84,
    default_channel=32,
    first_target=1_000_000,
    field=(290.7, 44.5),
    channel_degrees=1.15,
    faintest=16,
    flux_at_12=2.1e5,
    background=8e3,
    drift_pixels=0.2,
    jitter_pixels=3e-4,
    loss_per_pixel=0.1,
)
OBSERVATORIES = {
    "kepler": _KEPLER,
    "k2": replace(
        _KEPLER,
        first_cadence=88_000,
        first_time=1907.0895,
        default_days=75,
        downlink_days=np.inf,
        wheel_days=1.96,
        first_target=201_000_000,
        field=(59.1, 18.7),
        jitter_pixels=2e-3,
        roll_pixels=1.0,
    ),
    "tess": Observatory(
        cadence_days=2 / 1440,
        first_cadence=50_284,
        first_time=1297.2947,
        period_cadences=20_160,
        default_days=27,
        downlink_days=14.2,
        wheel_days=2.5,
        channels=16,
        default_channel=14,
        first_target=30_000_000,
        field=(90.0, -40.0),
        channel_degrees=8.0,
        faintest=12,
        flux_at_12=2.4e3,
        background=2e3,
        drift_pixels=0.2,
        jitter_pixels=5e-3,
        loss_per_pixel=0.04,
    ),
}


@dataclass(frozen=True, eq=False)
class Schedule:
    """The cadences of one period, or of one month of it, and the events of the whole period."""

    observatory: Observatory
    grid: Grid
    start: float  # of the period, in the mission's days
    days: float
    time: Array  # at the spacecraft
    quality: Array
    missing: Array  # no flux was recorded
    restarts: Array  # days since `start` at which observing resumed, 0 first
    tweak: float | None  # days since `start`

    @property
    def elapsed(self) -> Array:
        """Days since the start of the period."""
        return self.time - self.start

    @property
    def knots(self) -> Array:
        """The whole period's regular cadences, on which random processes are drawn."""
        step = self.observatory.cadence_days
        return np.arange(round(self.days / step)) * step


def plan(
    observatory: Observatory, period: int, days: float, tweak: bool, rng: np.random.Generator
) -> Schedule:
    """One period at the mission's regular cadence."""
    step = observatory.cadence_days
    longest = observatory.period_cadences * step
    if not 1 <= days <= longest:
        raise InputError(f"cannot simulate {days:g} days: choose 1 to {longest:.0f}, one period")
    size = round(days / step)
    elapsed = np.arange(size) * step
    skipped = period * observatory.period_cadences
    quality = np.zeros(size, np.int32)

    restarts = [0.0]
    while (downlink := len(restarts) * observatory.downlink_days + rng.uniform(-2, 0)) < days - 3:
        restarts.append(downlink + rng.uniform(0.7, 1.1))
        quality[(elapsed >= downlink) & (elapsed < restarts[-1])] |= EARTH_POINT
    quality[_cycle_starts(elapsed, observatory.wheel_days)] |= DESATURATION
    for first in rng.integers(size, size=int(days / 10)):
        quality[first : first + rng.integers(1, 8)] |= COARSE_POINT
    missing = quality != 0

    # The archive keeps the flux of these cadences, although it is not to be trusted.
    if observatory.roll_pixels:
        quality[_cycle_starts(elapsed, roll_days(observatory))] |= THRUSTER
    tweak_time = None
    if tweak:
        at = np.flatnonzero(~missing & (elapsed > days * rng.uniform(0.45, 0.55)))[0]
        quality[at] |= TWEAK
        tweak_time = elapsed[at] - step / 2

    start = observatory.first_time + skipped * step
    grid = Grid(observatory.first_cadence + skipped, size, step)
    time = start + elapsed
    return Schedule(
        observatory, grid, start, days, time, quality, missing, np.array(restarts), tweak_time
    )


def short_cadence_month(schedule: Schedule, month: int) -> Schedule:
    """The short cadences between two Earth points; `month` counts from 1."""
    months = len(schedule.restarts)
    if not 1 <= month <= months:
        raise InputError(f"no month {month} in {schedule.days:g} days: choose 1 to {months}")
    inside = np.searchsorted(schedule.restarts, schedule.knots, "right") == month
    long = np.flatnonzero(inside & (schedule.quality & EARTH_POINT == 0))
    step = schedule.grid.cadence_days / SHORT_PER_LONG
    first = (schedule.grid.first + int(long[0])) * SHORT_PER_LONG + SHORT_CADENCE_OFFSET
    grid = Grid(first, len(long) * SHORT_PER_LONG, step)
    return replace(
        schedule,
        grid=grid,
        time=schedule.time[long[0]] + (np.arange(grid.length) - (SHORT_PER_LONG - 1) / 2) * step,
        quality=np.repeat(schedule.quality[long], SHORT_PER_LONG),
        missing=np.repeat(schedule.missing[long], SHORT_PER_LONG),
    )


def roll_days(observatory: Observatory) -> float:
    """The time between K2's thruster firings."""
    return 12 * observatory.cadence_days


def cycle_phase(elapsed: Array, length: float) -> Array:
    """From 0 to 1 in each cycle."""
    # The offset keeps a cycle's start off the cadences, where rounding would decide its side.
    return (elapsed / length + 0.3) % 1


def _cycle_starts(elapsed: Array, length: float) -> Array:
    return np.flatnonzero(np.diff(cycle_phase(elapsed, length)) < 0) + 1
