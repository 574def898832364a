"""The light of simulated stars.

What a star is comes from its own generator, and is a function of absolute time, so it carries on
from one period to the next. What happens at random in a period comes from another generator.
"""

import numpy as np
from numpy.random import Generator

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.stars import Ephemeris
from pdc_dask.simulation.schedule import Schedule

KIND_SHARES = {
    "quiet": 0.44,
    "fast": 0.09,
    "medium": 0.14,
    "slow": 0.15,
    "pulsator": 0.05,
    "giant": 0.08,
    "binary": 0.02,
    "flaring": 0.03,
}
# Ranges of period in days and of relative rms amplitude.
ROTATORS = {
    "fast": ((0.5, 5), (5e-4, 1.5e-2)),
    "medium": ((5, 15), (4e-4, 8e-3)),
    "slow": ((15, 40), (3e-4, 5e-3)),
    "flaring": ((1, 12), (2e-3, 1.5e-2)),
}


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform between the two limits'."""
    return low * (high / low) ** rng.random()


def draw_kind(star: Generator) -> str:
    """A key of KIND_SHARES."""
    edges = np.cumsum(list(KIND_SHARES.values()))[:-1]
    return list(KIND_SHARES)[np.searchsorted(edges, star.random())]


def starlight(
    kind: str, time: Array, schedule: Schedule, star: Generator, chance: Generator
) -> Array:
    """A star's relative variation at the barycentric times given, without planets or noise."""
    exposure = schedule.grid.cadence_days
    if kind == "giant":
        peak = log_uniform(star, 2, 20)  # cycles a day; larger giants are slower and vary more
        amplitude = 8e-4 * (peak / 2) ** -0.6
        modes = _waves(time, exposure, star.normal(peak, 0.12 * peak, 12), amplitude / 2, star)
        return modes + _granulation(schedule, amplitude, 0.6 / peak, chance)

    light = _granulation(schedule, log_uniform(star, 1e-5, 4e-5), 0.05, chance)
    if kind in ROTATORS:
        periods, amplitudes = ROTATORS[kind]
        light += _spots(time, log_uniform(star, *periods), log_uniform(star, *amplitudes), star)
    elif kind == "pulsator":
        lowest, highest = (0.6, 3) if star.random() < 0.5 else (5, 22)  # gamma Dor, delta Sct
        frequencies = star.uniform(lowest, highest, star.integers(1, 7))
        light += _waves(time, exposure, frequencies, log_uniform(star, 5e-4, 2e-2), star)
    elif kind == "binary":
        light += _eclipses(time, exposure, star)
    if kind == "flaring":
        light += _flares(schedule, chance)
    return light


def draw_planet(star: Generator) -> tuple[Ephemeris, float]:
    """A planet's ephemeris and the relative depth of its transits."""
    period = log_uniform(star, 1.5, 25)
    hours = 13 * (period / 365) ** (1 / 3) * star.uniform(0.7, 1.3)
    return Ephemeris(period, star.uniform(0, period), hours), log_uniform(star, 5e-4, 1e-2)


def transit_shape(time: Array, exposure: float, ephemeris: Ephemeris, ingress: float) -> Array:
    """0 outside a transit and near 1 at its middle; `ingress` is a share of half its length."""
    half = ephemeris.duration / 48
    offset = (time - ephemeris.epoch + ephemeris.period / 2) % ephemeris.period
    offset -= ephemeris.period / 2
    near = np.abs(offset) < half + exposure
    within_exposure = exposure * np.linspace(-0.4, 0.4, 5)
    distance = np.minimum(np.abs(offset[near, None] + within_exposure) / half, 1)
    limb_darkening = 0.6 + 0.4 * np.sqrt(1 - distance**2)
    shape = np.zeros(len(time))
    shape[near] = (np.minimum((1 - distance) / ingress, 1) * limb_darkening).mean(axis=1)
    return shape


def _waves(time: Array, exposure: float, frequencies: Array, rms: float, star: Generator) -> Array:
    """Sinusoids of random phases and sizes, averaged over the exposure."""
    sizes = star.rayleigh(size=len(frequencies))
    sizes *= rms / np.sqrt((sizes**2).sum() / 2) * np.sinc(frequencies * exposure)
    cycles = np.outer(frequencies, time) + star.random((len(frequencies), 1))
    # Single precision is several times faster, and exact enough within one cycle.
    return sizes @ np.sin((2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32))


def _spots(time: Array, period: float, rms: float, star: Generator) -> Array:
    """Spots come and go, which broadens the rotation frequency and its first overtone."""
    width = star.uniform(0.03, 0.12)
    first = _waves(time, 0, star.normal(1, width, 7) / period, rms, star)
    second = _waves(time, 0, star.normal(2, width, 5) / period, rms * star.uniform(0.1, 0.6), star)
    return first + second


def _granulation(schedule: Schedule, rms: float, days: float, chance: Generator) -> Array:
    """Red noise that forgets in `days`."""
    knots = schedule.knots
    memory = np.exp(-knots[knots < 5 * days] / days)
    kicks = chance.normal(0, rms / np.linalg.norm(memory), len(knots) + len(memory) - 1)
    return np.interp(schedule.elapsed, knots, np.convolve(kicks, memory, "valid"))


def _eclipses(time: Array, exposure: float, star: Generator) -> Array:
    period, depth = log_uniform(star, 0.8, 15), log_uniform(star, 0.02, 0.3)
    epoch, hours = star.uniform(0, period), 3 * period ** (1 / 3)
    primary = transit_shape(time, exposure, Ephemeris(period, epoch, hours), 0.9)
    secondary = transit_shape(time, exposure, Ephemeris(period, epoch + period / 2, hours), 0.9)
    tides = -0.01 / period**2 * np.cos(4 * np.pi * (time - epoch) / period)
    return tides - depth * (primary + star.uniform(0.1, 0.8) * secondary)


def _flares(schedule: Schedule, chance: Generator) -> Array:
    light, elapsed = np.zeros(schedule.grid.length), schedule.elapsed
    for peak in chance.uniform(0, schedule.days, 1 + chance.poisson(schedule.days / 8)):
        height, decay = log_uniform(chance, 2e-3, 4e-2), chance.uniform(0.025, 0.08)
        near = slice(*np.searchsorted(elapsed, [peak - 0.05, peak + 12 * decay]))
        since = elapsed[near] - peak
        light[near] += height * np.exp(np.where(since < 0, since / 0.005, -since / decay))
    return light
