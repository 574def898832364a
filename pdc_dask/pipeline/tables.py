"""Lay what the user knows (ephemerides, apertures, engineering series) on a unit's cadences."""

from dataclasses import dataclass

import numpy as np

from pdc_dask.datamodels.arrays import Array, Rows
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.flags import Note
from pdc_dask.datamodels.missions import FULL_DATE, Mission
from pdc_dask.datamodels.stars import Series, Stars
from pdc_dask.datamodels.table_rows import MASKED_DURATIONS
from pdc_dask.datamodels.targets import fits_mission
from pdc_dask.pipeline.spec import UnitSpec

_HELD_SHARE = 0.1  # of the unit's span, at each end, for which a series may hold its last value


@dataclass(frozen=True, eq=False)
class Apertures(Rows):
    """Crowding and flux fraction as they will be applied."""

    crowding: Array
    flux_fraction: Array
    notes: Array
    crowding_series: Array | None = None
    flux_fraction_series: Array | None = None


def _mission_days(time: Array | float, mission: Mission) -> Array:
    return np.where(np.greater(time, FULL_DATE), np.subtract(time, mission.time_zero), time)


def known_transits(stars: Stars, spec: UnitSpec) -> Array:
    known = np.zeros(stars.flux.shape, bool)
    for row, target in enumerate(stars.target):
        known[row] = spec.tables.masks.get(int(target), False)
        for ephemeris in spec.tables.transits.get(int(target), ()):
            if not fits_mission(ephemeris.catalogue, spec.mission):
                continue
            since = stars.time[row] - _mission_days(ephemeris.epoch, spec.mission)
            phase = since - ephemeris.period * np.rint(since / ephemeris.period)
            reach = MASKED_DURATIONS * ephemeris.duration / 24 + spec.grid.cadence_days / 2
            known[row] |= np.abs(phase) <= reach
    return known


def lost_ephemerides(stars: Stars, spec: UnitSpec) -> Array:
    """The stars that a catalogue lists in a row that could not be used."""

    def has_lost(target: int) -> bool:
        rows = spec.tables.rows.get(target, ())
        return any(row.fault and row.is_about(target, spec.mission) for row in rows)

    return np.array([has_lost(target) for target in stars.target.tolist()], bool)


def _resample(series: Series, row: int, time: Array, spec: UnitSpec, label: str) -> Array:
    """One quantity at `time`: averaged where it is sampled finely, interpolated elsewhere."""
    known = np.isfinite(series.values[row])
    at, values = _mission_days(series.time[known], spec.mission), series.values[row, known]
    slack = _HELD_SHARE * (time[-1] - time[0])
    if not len(at) or at[0] > time[0] + slack or at[-1] < time[-1] - slack:
        span = f"covers times {at[0]:.2f} to {at[-1]:.2f}" if len(at) else "has no values"
        raise InputError(
            f"{label} {span}, but {spec.name} covers {time[0]:.2f} to {time[-1]:.2f} "
            f"(BJD - {spec.mission.time_zero:.0f}). Check its time scale, or extend it."
        )
    half = spec.grid.cadence_days / 2
    first, last = np.searchsorted(at, time - half), np.searchsorted(at, time + half)
    sums = np.append(0, np.cumsum(values - values[0]))
    means = values[0] + (sums[last] - sums[first]) / np.maximum(last - first, 1)
    return np.where(last - first > 1, means, np.interp(time, at, values))


def ancillary_series(spacecraft_time: Array, spec: UnitSpec) -> Array:
    """The engineering series at each cadence: [series, cadence]."""
    series = spec.tables.ancillary
    if series is None:
        return np.empty((0, len(spacecraft_time)))
    rows = [
        _resample(series, row, spacecraft_time, spec, f"The ancillary series {name!r}")
        for row, name in enumerate(series.names)
    ]
    return np.array(rows).reshape(-1, len(spacecraft_time))


def apertures_of(stars: Stars, spec: UnitSpec) -> Apertures:
    notes = np.zeros(len(stars), np.int32)
    if not spec.settings.aperture.enabled:
        return Apertures(np.ones(len(stars)), np.ones(len(stars)), notes)
    scalars, drifts = [], []
    for name, missing in (("crowding", Note.NO_CROWDING), ("flux_fraction", Note.NO_FLUX_FRACTION)):
        written = getattr(stars, name)
        valid = (written > 0) & (written <= 1)
        scalar = np.where(valid, written, 1.0)
        if spec.tables.apertures:
            drift = np.repeat(scalar[:, None], spec.grid.length, axis=1).astype(np.float32)
            for row in range(len(stars)):
                if (own := _own_series(stars, row, name, spec)) is not None:
                    drift[row], scalar[row], valid[row] = own, np.median(own), True
            drifts.append(drift)
        notes[~valid] |= missing
        scalars.append(scalar)
    return Apertures(scalars[0], scalars[1], notes, *drifts)


def _own_series(stars: Stars, row: int, name: str, spec: UnitSpec) -> Array | None:
    series, timed = spec.tables.apertures.get(int(stars.target[row])), np.isfinite(stars.time[row])
    if series is None or name not in series.names or not timed.any():
        return None
    if not fits_mission(series.catalogue, spec.mission):
        return None
    index, label = series.names.index(name), f"The {name} series of {stars.target[row]}"
    if not np.isfinite(series.values[index]).any():
        return None
    values = _resample(series, index, stars.time[row, timed], spec, label)
    if values.min() <= 0 or values.max() > 1 + 1e-9:
        raise InputError(f"{label} leaves the range (0, 1]. Give shares, not percentages.")
    return np.interp(np.arange(len(timed)), np.flatnonzero(timed), values)
