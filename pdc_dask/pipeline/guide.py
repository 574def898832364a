"""Lay a finished solution, or a CBV file, on the cadences of other light curves."""

import numpy as np

from pdc_dask.algorithms.statistics import row_median
from pdc_dask.model.arrays import Array
from pdc_dask.model.errors import InputError
from pdc_dask.model.missions import LIGHT_TRAVEL_DAYS
from pdc_dask.model.results import Guide, Model
from pdc_dask.model.stars import Grid, Stars
from pdc_dask.pipeline.job import Job


def same_cadence(grid: Grid, guide: Guide) -> bool:
    return abs(grid.cadence_days / guide.grid.cadence_days - 1) < 0.01


def guide_positions(spacecraft_time: Array, grid: Grid, guide: Guide) -> Array:
    """Where each cadence falls on the guide's: by number, or by time if their lengths differ."""
    if same_cadence(grid, guide):
        return (grid.cadence - guide.grid.first).astype(float)
    index, step = np.arange(guide.grid.length), guide.grid.cadence_days
    steady = guide.spacecraft_time - index * step
    return (spacecraft_time - np.interp(spacecraft_time, guide.spacecraft_time, steady)) / step


def same_grid(grid: Grid, guide: Guide) -> bool:
    same_range = (grid.first, grid.length) == (guide.grid.first, guide.grid.length)
    return same_range and same_cadence(grid, guide)


def _covered(positions: Array, guide: Guide) -> Array:
    """A long cadence is a gap if any of its short ones is, so one missing cadence is bridged."""
    covered = np.pad(guide.model.covered, 1)
    covered[1:-1] |= covered[2:] & covered[:-2]
    nearest = np.rint(np.nan_to_num(positions, nan=-1)).clip(-1, guide.grid.length).astype(int)
    return covered[nearest + 1]


def guided_cadences(stars: Stars, gaps: Array, job: Job, guide: Guide) -> Array:
    """The cadences at which the guide has a basis; an error if a star shares none with it."""
    time = stars.time - stars.time_correction
    covered = np.broadcast_to(_covered(guide_positions(time, job.grid, guide), guide), gaps.shape)
    if (~gaps).any() and not (covered & ~gaps).any():
        last, guide_last = job.grid.cadence[-1], guide.grid.cadence[-1]
        raise InputError(
            f"{job.name} (cadences {job.grid.first} to {last}) shares no cadence with "
            f"{guide.source} (cadences {guide.grid.first} to {guide_last}). Use a model of the "
            "same quarter, channel and cadence."
        )
    if same_cadence(job.grid, guide):
        _require_same_clock(time, job, guide)
    return covered


def _require_same_clock(time: Array, job: Job, guide: Guide) -> None:
    """Cadence numbers from another count would join the wrong samples, and without a sign."""
    theirs = np.interp(job.grid.cadence, guide.grid.cadence, guide.spacecraft_time, np.nan, np.nan)
    apart = row_median(np.abs(time - theirs))
    if (apart > LIGHT_TRAVEL_DAYS).any():
        raise InputError(
            f"the same cadence numbers are {np.nanmax(apart):.3f} days apart in {job.name} "
            f"and in {guide.source}. Give the mission's own cadence numbers and times."
        )


def resample(rows: Array, positions: Array) -> Array:
    """Rows of the guide's cadences, interpolated linearly at `positions`."""
    index = np.arange(rows.shape[1])
    resampled = [np.interp(positions, index, row) for row in rows]
    return np.array(resampled, np.float32).reshape(len(rows), len(positions))


def model_on_grid(spacecraft_time: Array, grid: Grid, guide: Guide) -> Model:
    """The guide's model as this unit stores it. What is tied to the guide's length is dropped."""
    if same_grid(grid, guide):
        return guide.model
    positions = guide_positions(spacecraft_time, grid, guide)
    model = guide.model
    basis = resample(model.basis, positions)
    return Model(model.method, basis, _covered(positions, guide), model.pool)
