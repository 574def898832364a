"""Short cadence, corrected with the long-cadence solution of its channel."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from pdc_dask.algorithms.cotrending import Curves, Fit, Timeline
from pdc_dask.algorithms.logflux import to_log
from pdc_dask.algorithms.multiscale.basis import Basis
from pdc_dask.algorithms.multiscale.fitting import Expectation, fit_stars
from pdc_dask.algorithms.multiscale.method import basis_of, expect
from pdc_dask.algorithms.noise.bands import bands_for
from pdc_dask.algorithms.statistics import fill_linearly, row_median
from pdc_dask.algorithms.steps.shapes import Drop, drop_like
from pdc_dask.model.arrays import Array
from pdc_dask.model.flags import NOT_COTRENDED, Flag, Note
from pdc_dask.model.results import Corrected, Guide, Model, Summary
from pdc_dask.model.stars import Grid
from pdc_dask.pipeline.guide import guide_positions, resample

# Scaled by this, a curve's logarithm is the curve itself: `map` subtracts its trend.
_LINEAR = np.float32(1e-3)


def _long_cadence(target: int, guide: Guide) -> tuple[Summary, Corrected] | None:
    """One star's long-cadence result, if it has a cotrended one."""
    if guide.solution is None or guide.targets is None or guide.corrected is None:
        return None
    summary = guide.solution.summary.take(guide.solution.summary.target == target)
    if target not in guide.targets or not len(summary) or summary.notes[0] & NOT_COTRENDED:
        return None
    return summary, guide.corrected.take(guide.targets == target)


def fit_from_long_cadence(
    curves: Curves, model: Model, timeline: Timeline, grid: Grid, guide: Guide
) -> Fit:
    """Fit each star to the interpolated basis, its long-cadence coefficients as the prior."""
    positions = guide_positions(timeline.time, grid, guide)
    rows = range(len(curves))
    return Fit.join(
        [
            _fit_star(curves.take(slice(row, row + 1)), model, positions, timeline, guide)
            for row in rows
        ]
    )


def _fit_star(
    star: Curves, model: Model, positions: Array, timeline: Timeline, guide: Guide
) -> Fit:
    bands = bands_for(len(positions))
    expected, vectors = expect(star, model, basis_of(model)), model.basis
    known = _long_cadence(star.target[0], guide)
    if known is not None:
        fitted = known[0].fit
        width = np.where(fitted.coefficient_err > 0, fitted.coefficient_err, expected.width)
        expected = Expectation(fitted.coefficients, width, fitted.coefficients, expected.lever)
        vectors = resample(_basis_without(star, known[1], guide.model), positions)
    basis = Basis.exact(bands, vectors)
    if model.method == "map":
        small = Expectation(
            expected.mean * _LINEAR,
            expected.width * _LINEAR,
            expected.start * _LINEAR,
            expected.lever,
        )
        found = fit_stars(
            replace(star, flux=star.flux * _LINEAR, completed=None),
            basis,
            small,
            timeline.cadence_days,
        )
        scaled = (
            "coefficients",
            "coefficient_err",
            "prior_mean",
            "prior_width",
            "likelihood_mean",
            "likelihood_width",
        )
        coefficients = replace(
            found.coefficients,
            **{name: getattr(found.coefficients, name) / _LINEAR for name in scaled},
        )
        found = replace(
            found,
            trend=found.trend / _LINEAR,
            trend_err=found.trend_err / _LINEAR,
            error=star.error,
            coefficients=coefficients,
            gain=None,
        )
    else:
        found = fit_stars(star, basis, expected, timeline.cadence_days)
    return replace(found, notes=found.notes | (Note.NOT_IN_LONG_CADENCE if known is None else 0))


def _basis_without(star: Curves, corrected: Corrected, model: Model) -> Array:
    """The long-cadence basis as it would be had this star not helped to make it."""
    if model.pool_weight is None:
        return model.basis
    basis = basis_of(model)
    bands, expected = basis.bands, expect(star, model, basis)
    missing = corrected.flags & (Flag.GAP | Flag.EVENT | Flag.OUTLIER | Flag.KNOWN_TRANSIT) != 0
    flux = corrected.raw_flux - corrected.step_correction - corrected.trend
    left_out = to_log(fill_linearly(flux / row_median(flux, missing)[:, None] - 1, missing))
    lever = expected.lever[0] / (1 + expected.lever[0] @ expected.start[0])[:, None]
    own_part = bands.scale(bands.forward(bands.pad(left_out)), lever.T)
    return model.basis - bands.crop(bands.inverse(own_part))


def inherited_drops(
    curves: Curves, residual: Array, timeline: Timeline, grid: Grid, guide: Guide
) -> dict[int, tuple[Drop, ...]]:
    """By row, the long-cadence drops, each moved to the short cadence at which the flux falls."""
    positions = guide_positions(timeline.time, grid, guide)
    drops = {}
    for row, target in enumerate(curves.target):
        if (known := _long_cadence(target, guide)) is None:
            continue
        corrected, found = known[1], []
        gaps = corrected.flags & Flag.GAP != 0
        loss = -np.log1p(-fill_linearly(corrected.step_correction / corrected.raw_flux, gaps)[0])
        marks = np.flatnonzero(corrected.flags[0] & (Flag.STEP | Flag.TWEAK))
        for at, stop in pairwise([*marks, len(loss)]):
            near = np.flatnonzero(np.abs(positions - (at - 0.5)) <= 2)
            before = np.flatnonzero(~gaps[0, :at])
            if corrected.flags[0, at] & Flag.STEP and len(near) > 2 and len(before):
                fall = np.cumsum(residual[row, near] - residual[row, near].mean())
                shape = loss[at:stop] - loss[before[-1]]
                found.append(
                    drop_like(shape, guide.grid.cadence_days, near[fall[:-1].argmax() + 1])
                )
        drops[row] = tuple(found)
    return drops
