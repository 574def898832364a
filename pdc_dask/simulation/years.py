"""The same Kepler stars through many quarters, some of them slow variables.

A star is back on the same pixels every fourth quarter, so its trends repeat, unless it has been
given another aperture.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.stars import Tables
from pdc_dask.datamodels.units import UnitKey
from pdc_dask.formats.focal_plane import module_of
from pdc_dask.simulation import instrument
from pdc_dask.simulation.channel import Channel, catalogue
from pdc_dask.simulation.photometry import blank_truth, measure, shine
from pdc_dask.simulation.schedule import OBSERVATORIES, plan
from pdc_dask.simulation.slow_variables import SlowVariable

SEASON_CHANNELS = (84, 32, 4, 56)  # of one patch of sky, by quarter modulo 4
_KEPLER = OBSERVATORIES["kepler"]
_QUARTER = replace(_KEPLER, period_cadences=round(instrument.YEAR / 4 / _KEPLER.cadence_days))
_DAYS = 92.0
_NEW_APERTURE = 0.6  # the chance, each year
_YEARLY_CHANGE = 0.1  # of the response of one aperture, as the pointing differs
_GAIN_SCATTER, _AGEING = 0.04, 0.01  # between channels; a year
_APERTURE_ERROR = 0.015  # of the stated flux fraction
_STEP_SHARE, _TRANSIT_SHARE = 0.04, 0.12


def simulate_years(
    stars: int,
    seed: int = 0,
    quarters: Sequence[int] = range(1, 18),
    variables: Sequence[SlowVariable] = (),
) -> Iterator[Channel]:
    """A channel for each quarter. The first stars are these slow `variables`.

    `Truth.clean` holds the slow light too, so it is near 1 only over the whole mission.
    """

    def random(purpose: str, *keys: int) -> np.random.Generator:
        return np.random.default_rng([seed, *purpose.encode(), *keys])

    days = np.arange(0, (max(quarters) + 1) * instrument.YEAR / 4, 0.1)
    slow = [kind.light(days, random("slow", row)) for row, kind in enumerate(variables)]
    sky = random("catalogue").random((stars, 5))
    first_unit = UnitKey(
        "kepler", 0, module_of("kepler", 32), 32, round(_KEPLER.cadence_days * 86400)
    )
    for quarter in quarters:
        year, season = divmod(quarter, 4)
        schedule = plan(_QUARTER, quarter, _DAYS, False, random("schedule", quarter))
        spacecraft = instrument.fly(schedule, random("spacecraft", season))
        apertures = [
            random("aperture", row, season, _changes(random("changes", row, season), year))
            for row in range(stars)
        ]
        sky[:, 3:] = [aperture.random(2) for aperture in apertures]
        raw, place = catalogue(schedule, first_unit, sky)
        smooth = instrument.smooth_strengths(place, random("field", season))
        gain = np.exp(random("gain", season).normal(0, _GAIN_SCATTER) - _AGEING * quarter / 4)
        truth = blank_truth(stars, schedule.grid.length, False)
        for row, aperture in enumerate(apertures):
            events = random("events", row, quarter)
            own = aperture.standard_t(5, instrument.STRENGTHS) * 0.6**0.5
            own += events.normal(0, _YEARLY_CHANGE, instrument.STRENGTHS)
            raw.motion[row] = motion = spacecraft.shift + np.outer(
                place[row, :2], spacecraft.stretch
            )
            truth.trend[row] = instrument.respond(schedule, spacecraft, motion, smooth[row], own)
            truth.trend[row] *= gain * np.exp(aperture.normal(0, _APERTURE_ERROR))
            shine(raw, truth, row, schedule, random("star", row), events, _TRANSIT_SHARE)
            if row < len(slow):
                light: Array = np.exp(
                    np.interp(raw.time[row] - _KEPLER.first_time, days, slow[row])
                )
                truth.clean[row] *= light
                truth.transits[row] *= light
            measure(raw, truth, row, schedule, events, random("noise", row, quarter), _STEP_SHARE)
        for series in (raw.flux, raw.flux_err, raw.motion, raw.time, raw.time_correction):
            series[..., schedule.missing] = np.nan
        truth.clean[:, schedule.quality != 0] = np.nan
        channel = SEASON_CHANNELS[season]
        key = replace(
            first_unit, period=quarter, module=module_of("kepler", channel), channel=channel
        )
        yield Channel(raw, schedule.grid, truth, key, Tables())


def _changes(rng: np.random.Generator, year: int) -> int:
    """How often a star's aperture has changed by this year."""
    return int((rng.random(year) < _NEW_APERTURE).sum())
