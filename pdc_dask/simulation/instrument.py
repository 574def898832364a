"""The errors that a simulated spacecraft and its detector add."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.simulation.aperture import light_caught
from pdc_dask.simulation.schedule import Schedule, cycle_phase, roll_days

YEAR = 372.5  # days in Kepler's orbit
LIGHT_DAYS_PER_AU = 499.005 / 86400
OBLIQUITY = np.radians(23.439)
# The relative change of flux that each of Spacecraft.focus's rows typically causes.
FOCUS_STRENGTHS = np.array([6e-3, 2e-3, 6e-4, 1e-4, 5e-5])
STRENGTHS = 3 + len(FOCUS_STRENGTHS)  # motion along each axis, its square, then focus
SMOOTH_SHARE = 0.75  # of a strength's variance that neighbours have in common


@dataclass(frozen=True, eq=False)
class Spacecraft:
    """What all stars share, each series along the cadences."""

    shift: Array  # [2, cadence], pixels: image motion at the middle of the module
    stretch: Array  # pixels at its edge, outwards: aberration and plate scale
    focus: Array  # [5, cadence]: season, quick and slow recovery, wheel cycle, fast oscillation
    temperature: Array  # degrees Celsius


def fly(schedule: Schedule, rng: np.random.Generator) -> Spacecraft:
    """Pointing, focus and temperature through one period."""
    observatory, elapsed = schedule.observatory, schedule.elapsed
    phase, cycle = rng.uniform(0, 2 * np.pi, 2)
    orbit = 2 * np.pi * (elapsed - observatory.default_days / 2) / YEAR
    # The spacecraft is pointed for the middle of a period, so the drift passes zero there.
    along, across = np.sin(orbit), np.cos(orbit) - 1
    season = np.sin(2 * orbit + phase) - np.sin(phase)

    quick, slow = np.zeros((2, len(elapsed)))
    for restart in schedule.restarts:
        # A generator of its own keeps later draws the same however long the period is.
        heat = rng.spawn(1)[0].uniform(0.6, 1.4)
        since = np.where(elapsed >= restart - observatory.cadence_days, elapsed - restart, np.inf)
        quick += heat * np.exp(-since / 0.9)
        slow += heat * np.exp(-since / 3.0)

    wheel_phase = cycle_phase(elapsed, observatory.wheel_days)
    wheel = 2 * wheel_phase**1.5 - 0.8
    heater = np.sin(2 * np.pi * elapsed / 0.135 + 2 * np.sin(elapsed / 4 + cycle))
    heater *= 1 + 0.6 * np.sin(elapsed / 7 + cycle)

    turn = rng.uniform(0.4, 1.2)
    axes = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    drift = observatory.drift_pixels * along + 0.01 * quick
    if observatory.roll_pixels:
        roll = cycle_phase(elapsed, roll_days(observatory)) - 0.5
        drift += observatory.roll_pixels * roll * (0.7 + 0.3 * np.cos(elapsed / 12 + cycle))
    shift = axes @ [drift, 0.6 * observatory.drift_pixels * across + 4e-4 * wheel]
    knots = schedule.knots
    for axis, jitter in zip(shift, rng.normal(size=(len(knots), 2)).T, strict=True):
        axis += observatory.jitter_pixels * np.interp(elapsed, knots, jitter)
    if schedule.tweak is not None:
        shift += np.outer([0.025, -0.035], elapsed >= schedule.tweak)

    return Spacecraft(
        shift=shift,
        stretch=0.2 * observatory.drift_pixels * along + 0.004 * quick,
        focus=np.array([season, quick, slow, wheel, heater]),
        temperature=-12 + 1.5 * season + 0.5 * quick + 0.1 * slow + 0.025 * wheel + 0.012 * heater,
    )


def smooth_strengths(place: Array, rng: np.random.Generator) -> Array:
    """[star, STRENGTHS]: random fields over `place`, [star, 3] with each axis of order 1."""
    waves = 6
    directions = rng.normal(0, 1.2, (3, STRENGTHS * waves))
    phases = rng.uniform(0, 2 * np.pi, STRENGTHS * waves)
    fields = np.cos(place @ directions + phases).reshape(len(place), STRENGTHS, waves)
    return fields.sum(axis=2) * (2 / waves) ** 0.5


def respond(
    schedule: Schedule, spacecraft: Spacecraft, motion: Array, smooth: Array, own: Array
) -> Array:
    """The factor by which motion and focus multiply the flux in one aperture."""
    strength = SMOOTH_SHARE**0.5 * smooth + (1 - SMOOTH_SHARE) ** 0.5 * own
    defocused = (strength[3:] * FOCUS_STRENGTHS) @ spacecraft.focus
    if schedule.observatory.roll_pixels:
        return light_caught(motion, strength) * np.exp(defocused)
    # Light is always lost far enough from the middle of an aperture.
    curvature = -0.5 * np.exp(0.5 * strength[2])
    moved = strength[:2] @ motion + curvature * (motion**2).sum(axis=0)
    return np.exp(schedule.observatory.loss_per_pixel * moved + defocused)


def sensitivity_drop(since: Array, depth: float, rng: np.random.Generator) -> Array:
    """The factor left by a cosmic ray `since` days ago: a drop that recovers in part."""
    recovered, recovery_days = rng.uniform(0.1, 0.6), rng.uniform(0.1, 0.8)
    left = 1 + recovered * np.expm1(-np.maximum(since, 0) / recovery_days)
    return 1 - depth * left * (since >= 0)


def time_correction(julian_day: Array, ra: Array, dec: Array) -> Array:
    """[star, cadence]: days that light takes from the spacecraft on to the barycentre."""
    longitude = np.radians(100.46 + 0.9856474 * (julian_day - 2451545.0))
    x, y = np.cos(longitude), np.sin(longitude)
    position = np.array([x, y * np.cos(OBLIQUITY), y * np.sin(OBLIQUITY)])
    ra, dec = np.radians(ra), np.radians(dec)
    towards = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    return (LIGHT_DAYS_PER_AU * towards.T @ position).astype(np.float32)
