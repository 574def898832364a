"""One simulated channel in one period, with its truth."""

from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import MISSIONS
from pdc_dask.datamodels.stars import Grid, Series, Stars, Tables
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.focal_plane import module_of
from pdc_dask.simulation import instrument
from pdc_dask.simulation.photometry import Truth, blank_truth, measure, shine
from pdc_dask.simulation.schedule import OBSERVATORIES, Schedule, plan, short_cadence_month

MAX_STARS = 100_000  # the catalogue numbers set apart for each channel


@dataclass(frozen=True, eq=False)
class Channel:
    """Raw light curves, their truth, and the tables that a well-informed user would have."""

    stars: Stars
    grid: Grid
    truth: Truth
    key: UnitKey
    tables: Tables  # the planets, a temperature, and the apertures' series if they drift


class _Stream(IntEnum):
    """Independent random streams, so that changing one option leaves all else as it was."""

    SCHEDULE = auto()
    SPACECRAFT = auto()
    FIELD = auto()
    CATALOGUE = auto()
    STAR = auto()
    EVENTS = auto()
    NOISE = auto()


def simulate_channel(
    stars: int = 200,
    seed: int = 0,
    *,
    mission: str = "kepler",
    days: float | None = None,
    period: int = 9,
    channel: int | None = None,
    short_cadence: bool = False,
    month: int = 1,
    tweak: bool = False,
    aperture_drift: bool = False,
    step_share: float = 0.04,
    transit_share: float = 0.12,
) -> Channel:
    """Simulate the raw light curves of one channel.

    Parameters
    ----------
    stars
        How many. A smaller channel holds the first stars of a larger one.
    seed
        With `mission` and `channel`, decides the stars; they are the same in every period.
    mission
        "kepler", "k2" or "tess".
    days
        Length of the period; by default 90 for Kepler, 75 for K2 and 27 for TESS.
    period
        Quarter, campaign or sector.
    channel
        1 to 84, by default 32; for TESS 4 * (camera - 1) + CCD, by default 14.
    short_cadence, month
        Sample one month of the period (counted from 1) every minute. The stars, trends and drops
        are those of the long-cadence channel with the same other arguments.
    tweak
        Adjust the pointing once, near the middle of the period.
    aperture_drift
        Let crowding and flux fraction follow the image motion. `Stars` holds their medians.
    step_share, transit_share
        The chance that a star has a sensitivity drop, and a planet.

    Returns
    -------
    Channel
    """
    if mission not in OBSERVATORIES:
        raise InputError(f"cannot simulate {mission!r}: choose {', '.join(OBSERVATORIES)}")
    observatory = OBSERVATORIES[mission]
    channel = observatory.default_channel if channel is None else channel
    for name, value, lowest, highest in (
        ("stars", stars, 1, MAX_STARS),
        ("seed", seed, 0, 2**32 - 1),
        ("period", period, 0, 99),
        ("channel", channel, 1, observatory.channels),
        ("step_share", step_share, 0, 1),
        ("transit_share", transit_share, 0, 1),
    ):
        if not lowest <= value <= highest:
            raise InputError(f"cannot simulate with {name} {value}: choose {lowest} to {highest}")
    if short_cadence and mission == "tess":
        raise InputError("TESS is simulated at two minutes only: leave short cadence off")

    def random(stream: _Stream, *keys: int) -> np.random.Generator:
        return np.random.default_rng([seed, list(OBSERVATORIES).index(mission), stream, *keys])

    days = observatory.default_days if days is None else days
    schedule = plan(observatory, period, days, tweak, random(_Stream.SCHEDULE, period))
    if short_cadence:
        schedule = short_cadence_month(schedule, month)
    grid, module = schedule.grid, module_of(mission, channel)
    part = grid.first if short_cadence or period in MISSIONS[mission].split_periods else 0
    key = UnitKey(mission, period, module, channel, round(grid.cadence_days * 86400), part)

    spacecraft = instrument.fly(schedule, random(_Stream.SPACECRAFT, period))
    raw, place = catalogue(schedule, key, random(_Stream.CATALOGUE, channel).random((stars, 5)))
    smooth = instrument.smooth_strengths(place, random(_Stream.FIELD, period, module))
    truth = blank_truth(stars, grid.length, aperture_drift)
    planets = {}
    for row in range(stars):
        star = random(_Stream.STAR, channel, row)
        events = random(_Stream.EVENTS, channel, row, period)
        own = events.standard_t(5, instrument.STRENGTHS) * 0.6**0.5  # unit variance
        raw.motion[row] = motion = spacecraft.shift + np.outer(place[row, :2], spacecraft.stretch)
        truth.trend[row] = instrument.respond(schedule, spacecraft, motion, smooth[row], own)
        if planet := shine(raw, truth, row, schedule, star, events, transit_share):
            planets[int(raw.target[row])] = (planet,)
        noise = random(_Stream.NOISE, channel, row, grid.first)
        measure(raw, truth, row, schedule, events, noise, step_share)

    for series in (raw.flux, raw.flux_err, raw.motion, raw.time, raw.time_correction):
        series[..., schedule.missing] = np.nan
    truth.clean[:, schedule.quality != 0] = np.nan
    temperature = Series(schedule.time, spacecraft.temperature[None], ("temperature",))
    return Channel(raw, grid, truth, key, Tables(planets, temperature, _apertures(raw, truth)))


def catalogue(schedule: Schedule, key: UnitKey, uniform: Array) -> tuple[Stars, Array]:
    """Stars without their flux, and their place in the module: two axes and magnitude."""
    observatory, count, size = schedule.observatory, len(uniform), schedule.grid.length
    corner = np.array(divmod((key.channel - 1) % 4, 2))
    in_module = uniform[:, :2] + corner - 1
    module = (0, key.module - 2.5) if key.mission == "tess" else divmod(key.module - 1, 5)
    centre = np.array(module) - (0 if key.mission == "tess" else 2)
    east, north = (observatory.channel_degrees * (in_module + 2.4 * centre)).T
    dec = observatory.field[1] + north
    ra = (observatory.field[0] + east / np.cos(np.radians(dec))) % 360
    brighter = -np.log10(0.01 + 0.99 * uniform[:, 2]) * 3  # faint stars are the most common
    zero = MISSIONS[key.mission].time_zero
    correction = instrument.time_correction(zero + schedule.time, ra, dec)
    stars = Stars(
        target=observatory.first_target + key.channel * MAX_STARS + np.arange(count),
        ra=ra.round(6),
        dec=dec.round(6),
        magnitude=(observatory.faintest - brighter).round(3),
        crowding=(0.998 - 0.45 * uniform[:, 3] ** 3 * np.exp(-brighter / 3)).round(4),
        flux_fraction=(0.99 - (0.05 + 0.25 * uniform[:, 4]) * np.exp(-brighter / 4)).round(4),
        time=schedule.time + correction,
        time_correction=correction,
        flux=np.empty((count, size), np.float32),
        flux_err=np.empty((count, size), np.float32),
        quality=np.tile(schedule.quality, (count, 1)),
        motion=np.empty((count, 2, size), np.float32),
        motion_is_centroid=np.zeros(count, bool),
    )
    return stars, np.column_stack([in_module, brighter / 3])


def _apertures(raw: Stars, truth: Truth) -> dict[int, Series]:
    """The drifting apertures, sampled sparsely as a user's table would be."""
    if truth.crowding_series is None or truth.flux_fraction_series is None:
        return {}
    timed = np.flatnonzero(np.isfinite(raw.time[0]))
    some = timed[np.linspace(0, len(timed) - 1, 24).astype(int)]
    values = np.stack([truth.crowding_series[:, some], truth.flux_fraction_series[:, some]], 1)
    return {
        int(target): Series(time[some], pair.astype(float), ("crowding", "flux_fraction"))
        for target, time, pair in zip(raw.target, raw.time, values, strict=True)
    }
