"""Lay a finished solution, or a CBV file, on the cadences of other light curves."""

import numpy as np

from pdc_dask.algorithms.statistics import row_median
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.errors import InputError
from pdc_dask.datamodels.missions import LIGHT_TRAVEL_DAYS
from pdc_dask.datamodels.results import Cbvs, Model
from pdc_dask.datamodels.stars import Grid, Stars
from pdc_dask.pipeline.spec import UnitSpec


def same_cadence(grid: Grid, model: Model) -> bool:
    return abs(grid.cadence_days / model.grid.cadence_days - 1) < 0.01


def model_positions(spacecraft_time: Array, grid: Grid, model: Model) -> Array:
    """Where each cadence falls on the model's: by number, or by time if their lengths differ."""
    if same_cadence(grid, model):
        return (grid.cadence - model.grid.first).astype(float)
    index, step = np.arange(model.grid.length), model.grid.cadence_days
    steady = model.spacecraft_time - index * step
    return (spacecraft_time - np.interp(spacecraft_time, model.spacecraft_time, steady)) / step


def same_grid(grid: Grid, model: Model) -> bool:
    same_range = (grid.first, grid.length) == (model.grid.first, model.grid.length)
    return same_range and same_cadence(grid, model)


def is_finer(model: Model, grid: Grid) -> bool:
    return model.grid.cadence_days < grid.cadence_days and not same_cadence(grid, model)


def _covered(positions: Array, grid: Grid, model: Model) -> Array:
    """A long cadence is a gap if any of its short ones is, so one missing cadence is bridged."""
    covered = np.pad(model.cbvs.covered, 1)
    covered[1:-1] |= covered[2:] & covered[:-2]
    if is_finer(model, grid):
        width = grid.cadence_days / model.grid.cadence_days
        return _means(covered, np.nan_to_num(positions, nan=-width) + 1, width, 0) >= 0.5
    nearest = np.rint(np.nan_to_num(positions, nan=-1)).clip(-1, model.grid.length).astype(int)
    return covered[nearest + 1]


def model_cadences(stars: Stars, gaps: Array, spec: UnitSpec, model: Model) -> Array:
    """The cadences at which the model has a basis; an error if a star shares none with it."""
    time = stars.time - stars.time_correction
    positions = model_positions(time, spec.grid, model)
    covered = np.broadcast_to(_covered(positions, spec.grid, model), gaps.shape)
    if (~gaps).any() and not (covered & ~gaps).any():
        raise InputError(_why_uncovered(time[~gaps], positions, spec, model))
    if same_cadence(spec.grid, model):
        _require_same_clock(time, spec, model)
    return covered


def _why_uncovered(time: Array, positions: Array, spec: UnitSpec, model: Model) -> str:
    ours, theirs = spec.name, model.source
    if same_cadence(spec.grid, model):
        ours += f" (cadences {spec.grid.first} to {spec.grid.cadence[-1]})"
        theirs += f" (cadences {model.grid.first} to {model.grid.cadence[-1]})"
    else:
        ours += f" (times {time.min():.2f} to {time.max():.2f})"
        theirs += f" (times {model.spacecraft_time[0]:.2f} to {model.spacecraft_time[-1]:.2f})"
    if ((positions > -0.5) & (positions < model.grid.length - 0.5)).any():
        return (
            f"{ours} overlaps {theirs} only where one of them has a gap. Use a model that covers "
            "the cadences at which there is flux."
        )
    return f"{ours} shares no cadence with {theirs}. Use a model of the same period and channel."


def _require_same_clock(time: Array, spec: UnitSpec, model: Model) -> None:
    """Cadence numbers from another count would join the wrong samples, and without a sign."""
    theirs = np.interp(spec.grid.cadence, model.grid.cadence, model.spacecraft_time, np.nan, np.nan)
    apart = row_median(np.abs(time - theirs))
    if (apart > LIGHT_TRAVEL_DAYS).any():
        raise InputError(
            f"the same cadence numbers are {np.nanmax(apart):.3f} days apart in {spec.name} "
            f"and in {model.source}. Give the mission's own cadence numbers and times."
        )


def resample(rows: Array, positions: Array) -> Array:
    """Rows of the model's cadences at `positions`: interpolated, or averaged if they are finer."""
    index, width = np.arange(rows.shape[1]), np.median(np.diff(positions)) if rows.size else 1
    if width > 1.01:
        resampled = [_means(row, positions, width, row[[0, -1]]) for row in rows]
    else:
        resampled = [np.interp(positions, index, row) for row in rows]
    return np.array(resampled, np.float32).reshape(len(rows), len(positions))


def _means(row: Array, positions: Array, width: float, beyond: Array | float) -> Array:
    """Over `width` samples about each position. `beyond` is the value before and after the row."""
    before, after = np.broadcast_to(beyond, 2)
    edges, sums = np.arange(len(row) + 1) - 0.5, np.append(0, np.cumsum(row, dtype=float))

    def integral(to: Array) -> Array:
        outside = before * np.minimum(to - edges[0], 0) + after * np.maximum(to - edges[-1], 0)
        return np.asarray(np.interp(to, edges, sums) + outside)

    return (integral(positions + width / 2) - integral(positions - width / 2)) / width


def cbvs_on_grid(spacecraft_time: Array, grid: Grid, model: Model) -> Cbvs:
    """The model's CBVs as this unit stores them. What is tied to the model's length is dropped."""
    if same_grid(grid, model):
        return model.cbvs
    positions = model_positions(spacecraft_time, grid, model)
    cbvs = model.cbvs
    basis = resample(cbvs.basis, positions)
    return Cbvs(cbvs.method, basis, _covered(positions, grid, model), cbvs.pool)
