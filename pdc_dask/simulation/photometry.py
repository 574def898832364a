"""One simulated star's light, from the star to its raw flux, and the truth about it."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.datamodels.arrays import Array, Rows
from pdc_dask.datamodels.stars import Ephemeris, Stars
from pdc_dask.simulation import astrophysics, instrument
from pdc_dask.simulation.astrophysics import log_uniform
from pdc_dask.simulation.schedule import Schedule

LIVE_SHARE = 0.92  # of a cadence, the rest being readout
OUTLIERS_A_DAY = 0.05


@dataclass(frozen=True, eq=False)
class Truth(Rows):
    """What a perfect correction would find."""

    kinds: Array  # str [star], a key of KIND_SHARES
    clean: Array  # [star, cadence]: the star alone, near 1, with noise and outliers; NaN in gaps
    noise: Array  # [star]: the white noise in `clean`
    transits: Array  # [star, cadence]: the planets' part of `clean`, zero or negative
    outliers: Array  # bool [star, cadence]
    step_at: Array  # [star]: index of the first cadence after a sensitivity drop, or -1
    step_depth: Array  # [star], relative to the aperture's flux
    trend: Array  # [star, cadence]: the factor from motion and focus, without the drop
    crowding_series: Array | None  # [star, cadence], these two only if the apertures drift
    flux_fraction_series: Array | None


def blank_truth(count: int, size: int, aperture_drift: bool) -> Truth:
    """For `shine` and `measure` to fill in."""

    def series() -> Array:
        return np.zeros((count, size), np.float32)

    return Truth(
        kinds=np.zeros(count, "U8"),
        clean=series(),
        noise=np.zeros(count),
        transits=series(),
        outliers=np.zeros((count, size), bool),
        step_at=np.full(count, -1),
        step_depth=np.zeros(count),
        trend=series(),
        crowding_series=series() if aperture_drift else None,
        flux_fraction_series=series() if aperture_drift else None,
    )


def shine(
    raw: Stars,
    truth: Truth,
    row: int,
    schedule: Schedule,
    star: np.random.Generator,
    events: np.random.Generator,
    transit_share: float,
) -> Ephemeris | None:
    """Fill in one star's own light. Returns its planet, if it has one."""
    truth.kinds[row] = kind = astrophysics.draw_kind(star)
    has_planet = star.random() < transit_share and kind != "binary"
    planet, depth = astrophysics.draw_planet(star)
    time = raw.time[row]
    truth.clean[row] = 1 + astrophysics.starlight(kind, time, schedule, star, events)
    if not has_planet:
        return None
    shape = astrophysics.transit_shape(time, schedule.grid.cadence_days, planet, 2 * depth**0.5)
    truth.transits[row] = -depth * shape
    truth.clean[row] += truth.transits[row]
    return planet


def measure(
    raw: Stars,
    truth: Truth,
    row: int,
    schedule: Schedule,
    events: np.random.Generator,
    noise: np.random.Generator,
    step_share: float,
) -> None:
    """Add noise and outliers to one star's light, and pass it through aperture and detector."""
    observatory, size = schedule.observatory, schedule.grid.length
    total = observatory.flux_at_12 * 10 ** (0.4 * (12 - raw.magnitude[row]))
    caught = total * raw.flux_fraction[row]
    neighbours = caught * (1 / raw.crowding[row] - 1)
    seconds = LIVE_SHARE * 86400 * schedule.grid.cadence_days
    truth.noise[row] = np.sqrt((caught + neighbours + observatory.background) / seconds) / caught
    regular_noise = (
        truth.noise[row] * (schedule.grid.cadence_days / observatory.cadence_days) ** 0.5
    )

    usable = np.flatnonzero(schedule.quality == 0)
    hit = noise.choice(usable, noise.poisson(OUTLIERS_A_DAY * size * schedule.grid.cadence_days))
    scatter = noise.standard_normal(size, np.float32)
    signs = np.where(noise.random(len(hit)) < 0.8, 1, -1)
    scatter[hit] = signs * 8 * 5 ** noise.random(len(hit))
    truth.outliers[row, hit] = True
    truth.clean[row] += truth.noise[row] * scatter

    sensitivity = truth.trend[row]
    has_drop, when = events.random() < step_share, events.uniform(0.05, 0.95) * schedule.days
    slopes = events.choice([-1, 1], 2) * events.uniform(0.5, 1, 2) * [0.15, 0.6]
    if has_drop:
        depth = min(regular_noise * log_uniform(events, 4, 40), 0.03)
        since = schedule.elapsed - when
        sensitivity = sensitivity * instrument.sensitivity_drop(since, depth, events)
        if since[usable[0]] < 0 <= since[usable[-1]]:
            truth.step_at[row], truth.step_depth[row] = usable[since[usable] >= 0][0], depth

    if truth.crowding_series is not None and truth.flux_fraction_series is not None:
        progress = 2 * schedule.elapsed / schedule.days - 1
        caught = total - (total - caught) * (1 + slopes[0] * progress)
        neighbours = neighbours * (1 + slopes[1] * progress)
        truth.flux_fraction_series[row] = caught / total
        truth.crowding_series[row] = caught / (caught + neighbours)
    raw.flux[row] = (caught * truth.clean[row] + neighbours) * sensitivity
    raw.flux_err[row] = truth.noise[row] * caught * sensitivity
