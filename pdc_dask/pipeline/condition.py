"""Steps III to VI: cotrend coarsely, then take out drops, harmonics and outliers."""

from dataclasses import dataclass, replace

import numpy as np

from pdc_dask.algorithms.cleaning import Cleaning, Search, drop_series, first_response
from pdc_dask.algorithms.cotrending import Curves
from pdc_dask.algorithms.harmonics import find_harmonics
from pdc_dask.algorithms.logflux import from_log, to_log
from pdc_dask.algorithms.noise.bands import bands_for
from pdc_dask.algorithms.statistics import fill_linearly, tiles
from pdc_dask.algorithms.steps.response import EnsembleResponse, judge_ensemble
from pdc_dask.datamodels.arrays import Array, Record
from pdc_dask.datamodels.flags import Note
from pdc_dask.datamodels.results import Cbvs
from pdc_dask.pipeline import methods
from pdc_dask.pipeline.context import UnitContext
from pdc_dask.pipeline.model_grid import model_positions, resample, same_cadence
from pdc_dask.pipeline.prepare import Prepared
from pdc_dask.pipeline.short_cadence import inherited_drops

_LEAST_JUDGES = 8


@dataclass(frozen=True, eq=False)
class Coarse(Record):
    """A block after step III."""

    block: Prepared
    residual: Array  # log flux of its usable stars, less the coarse trend
    coefficients: Array
    slow: Array  # bool: a large slow signal was found, or is still suspected
    hyperparameters: Array | None = None


@dataclass(frozen=True, eq=False)
class Conditioned(Record):
    """A block after step VI, its coarse trend restored."""

    block: Prepared
    coarse_coefficients: Array
    curves: Curves  # ready for step VII
    cleaning: Cleaning
    without_drops: Array  # relative flux that still has its outliers and harmonics
    harmonics: Array | None = None  # in log flux


def _scaled(block: Prepared, context: UnitContext) -> Curves:
    return replace(block.curves, variability=block.curves.variability / context.variability_scale)


def coarse_members(block: Prepared, context: UnitContext) -> Curves:
    return methods.members_of(_scaled(block, context), context.coarse_members, context)


def cotrend_coarsely(block: Prepared, cbvs: Cbvs, context: UnitContext) -> Coarse:
    curves = _scaled(block, context)
    if not len(curves):
        return Coarse(block, curves.flux, np.empty((0, len(cbvs.basis))), np.empty(0, bool))
    fit = methods.fit(curves, cbvs, context, coarse=True)
    slow = block.slow_change.any(axis=1) | (fit.notes & Note.SLOW_VARIABILITY != 0)
    residual = to_log(curves.flux - fit.trend)
    return Coarse(block, residual, fit.coefficients.coefficients, slow, fit.hyperparameters)


def step_responses(coarse: Coarse, context: UnitContext) -> Array:
    """The step filter's response for this block's share of the ensemble."""
    rows = np.isin(coarse.block.curves.target, context.coarse_members) & (context.model is None)
    curves = coarse.block.curves.take(rows)
    if not len(curves):
        return curves.flux
    missing = curves.skipped
    return first_response(
        coarse.residual[rows], missing, curves.noise, context.timeline.cadence_days
    )


def judge_steps(responses: list[Array], context: UnitContext) -> EnsembleResponse:
    model, grid = context.model, context.spec.grid
    if model is not None and model.solution is not None and same_cadence(grid, model):
        stored = np.array([model.solution.step_centre, model.solution.step_scale])
        return EnsembleResponse(
            *resample(stored, model_positions(context.timeline.time, grid, model))
        )
    joined = np.concatenate(responses)
    if len(joined) < _LEAST_JUDGES:
        return EnsembleResponse.neutral(grid.length)
    return judge_ensemble(joined)


def condition(coarse: Coarse, ensemble: EnsembleResponse, context: UnitContext) -> Conditioned:
    curves, settings = _scaled(coarse.block, context), context.spec.settings
    if not len(curves):
        nothing = Cleaning.of_no_stars(context.spec.grid.length)
        return Conditioned(coarse.block, coarse.coefficients, curves, nothing, curves.flux)
    grid, model, steps = context.spec.grid, context.model, settings.steps
    bands, residual = bands_for(grid.length), coarse.residual
    inherited = {}
    if model is not None and steps.enabled and not same_cadence(grid, model):
        inherited = inherited_drops(curves, residual, context.timeline, grid, model)

    harmonics = None
    for _ in range(settings.cleaning.iterations):
        searched = residual if harmonics is None else residual - harmonics
        search = Search(searched, curves, ensemble, context.timeline, steps, inherited)
        found, completed = search.run(settings.outliers)
        # Whatever the search could not see (trend, harmonics) plus what it expects of the rest.
        for tile in tiles(*searched.shape):
            completed[tile] += bands.pad(to_log(curves.flux[tile]) - searched[tile])
        if not settings.harmonics.enabled:
            break
        missing = curves.skipped | found.events
        drops = drop_series(found.drops, grid.length, grid.cadence_days)
        smooth = fill_linearly(residual - drops, missing)
        harmonics = find_harmonics(smooth, missing, grid.cadence_days, settings.harmonics)

    has_step = np.array([len(own) > 0 for own in found.drops])
    drops = drop_series(found.drops[has_step], grid.length, grid.cadence_days)
    without_drops = curves.flux.copy()
    without_drops[has_step] = from_log(to_log(curves.flux[has_step]) - drops)
    flux = without_drops
    if harmonics is not None:
        flux, completed = from_log(to_log(flux) - harmonics), completed - bands.pad(harmonics)
    protected, motion = curves.protected | found.events, curves.motion
    if motion is not None:
        # A star's own centroid moves when it dims, and a fit to that would erase the dip.
        own = coarse.block.stars.motion_is_centroid[coarse.block.rows]
        motion = np.where((protected & own[:, None])[:, None], np.nan, motion)
    ready = replace(
        curves,
        flux=fill_linearly(flux, curves.gaps | found.outliers),
        protected=protected,
        motion=motion,
        has_step=has_step,
        slow=coarse.slow,
        hyperparameters=coarse.hyperparameters,
        completed=completed if context.method == "multiscale" else None,
    )
    return Conditioned(coarse.block, coarse.coefficients, ready, found, without_drops, harmonics)


def members(conditioned: Conditioned, context: UnitContext) -> Curves:
    return methods.members_of(conditioned.curves, context.members, context)
