"""Light curves corrected with the solution of their channel at another cadence."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from pdc_dask.algorithms.cotrending import Curves, Fit, Timeline
from pdc_dask.algorithms.logflux import to_log
from pdc_dask.algorithms.multiscale.basis import Basis
from pdc_dask.algorithms.multiscale.fitting import fit_stars
from pdc_dask.algorithms.multiscale.method import basis_of, expect
from pdc_dask.algorithms.noise.bands import bands_for
from pdc_dask.algorithms.statistics import fill_linearly, row_median
from pdc_dask.algorithms.steps.shapes import Drop, drop_like
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import NOT_COTRENDED, Flag, Note
from pdc_dask.datamodels.results import Cbvs, Coefficients, Corrected, Model
from pdc_dask.datamodels.stars import Grid
from pdc_dask.pipeline.model_grid import is_finer, model_positions, resample
from pdc_dask.pipeline.own_light import stored_series, without_own_light

_SLOWEST_SHORT_DAYS = 150 / 86400


@dataclass(frozen=True)
class _LongCadence:
    """One star's long-cadence result."""

    fit: Coefficients
    series: Corrected
    notes: int


def _long_cadence(target: int, model: Model) -> _LongCadence | None:
    series = stored_series(target, model)
    if model.solution is None or series is None:
        return None
    summary = model.solution.summary.take(model.solution.summary.target == target)
    notes = int(summary.notes[0])
    return None if notes & NOT_COTRENDED else _LongCadence(summary.fit, series, notes)


def fit_from_long_cadence(
    curves: Curves, cbvs: Cbvs, timeline: Timeline, grid: Grid, model: Model
) -> Fit:
    """Fit each star to the resampled basis, its long-cadence coefficients as the prior.

    A curve from full frames has an aperture of its own, so only its neighbours give its prior.
    """
    from_frames = grid.cadence_days > _SLOWEST_SHORT_DAYS
    positions, bands = model_positions(timeline.time, grid, model), bands_for(grid.length)
    shared, additive, fits = basis_of(cbvs), cbvs.method == "map", []
    for row, target in enumerate(curves.target):
        star = curves.take(slice(row, row + 1))
        basis, expected, known = shared, expect(star, cbvs, shared), _long_cadence(target, model)
        if known is not None and not from_frames:
            mean, error = known.fit.coefficients, known.fit.coefficient_err
            width = np.where(error > 0, error, expected.width)
            expected = replace(expected, mean=mean, width=width, start=mean)
        if known is not None:
            own = without_own_light(star, model).basis
            basis = Basis.exact(bands, resample(own, positions))
        fit = fit_stars(star, basis, expected, timeline.cadence_days, additive=additive)
        if known is None and not from_frames:
            fit = replace(fit, notes=fit.notes | Note.NOT_IN_LONG_CADENCE)
        elif known is not None and known.notes & Note.SLOW_DOUBT and not additive:
            fit = _with_doubt(fit, known.series, positions)
        fits.append(fit)
    return Fit.join(fits)


def _with_doubt(fit: Fit, series: Corrected, positions: Array) -> Fit:
    """A prior from a doubtful long-cadence fit passes its doubt on."""
    level = row_median(series.raw_flux, series.flags & Flag.GAP != 0)[:, None]
    trend_err = np.maximum(fit.trend_err, resample(series.trend_err / level, positions))
    return replace(fit, trend_err=trend_err, notes=fit.notes | Note.SLOW_DOUBT)


def inherited_drops(
    curves: Curves, residual: Array, timeline: Timeline, grid: Grid, model: Model
) -> dict[int, tuple[Drop, ...]]:
    """By row, the long-cadence drops, each moved to the short cadence at which the flux falls."""
    positions = model_positions(timeline.time, grid, model)
    drops = {}
    for row, target in enumerate(() if is_finer(model, grid) else curves.target):
        if (known := _long_cadence(target, model)) is None:
            continue
        series, found = known.series, []
        gaps = series.flags & Flag.GAP != 0
        share = series.step_correction / np.where(gaps, np.nan, series.raw_flux)
        loss = -to_log(-fill_linearly(share, gaps))[0]
        marks = np.flatnonzero(series.flags[0] & (Flag.STEP | Flag.TWEAK))
        for at, stop in pairwise([*marks, len(loss)]):
            near = np.flatnonzero((np.abs(positions - at + 0.5) <= 2) & ~curves.gaps[row])
            before = np.flatnonzero(~gaps[0, :at])
            if series.flags[0, at] & Flag.STEP and len(near) > 2 and len(before):
                fall = np.cumsum(residual[row, near] - residual[row, near].mean())[:-1]
                shape = loss[at:stop] - loss[before[-1]]
                found.append(drop_like(shape, model.grid.cadence_days, near[fall.argmax() + 1]))
        drops[row] = tuple(found)
    return drops
