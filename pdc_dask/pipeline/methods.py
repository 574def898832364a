"""Choose a unit's cotrending method, learn its CBVs, and fit a block with it."""

from dataclasses import replace

import numpy as np

from pdc_dask.algorithms.cotrending import Curves, Fit, Method, Timeline
from pdc_dask.algorithms.ls import LsMethod
from pdc_dask.algorithms.map import MapMethod
from pdc_dask.algorithms.multiscale import MultiscaleMethod
from pdc_dask.algorithms.solo import SoloMethod
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.results import Cbvs, Model
from pdc_dask.pipeline.context import UnitContext
from pdc_dask.pipeline.model_grid import cbvs_on_grid, same_cadence, same_grid
from pdc_dask.pipeline.own_light import without_own_light
from pdc_dask.pipeline.short_cadence import fit_from_long_cadence


def _method(context: UnitContext, coarse: bool) -> Method:
    settings = context.spec.settings
    if context.method == "ls":
        return LsMethod(settings.ls, settings.harmonics)
    if context.method == "solo":
        return SoloMethod(coarse)
    if context.method == "map":
        return MapMethod(settings.map, coarse)
    return MultiscaleMethod(settings.multiscale, coarse)


def members_of(curves: Curves, targets: Array, context: UnitContext) -> Curves:
    """A block's members of the ensemble, less what learning has no use for."""
    light = replace(curves, error=curves.error[:, :0], motion=None, hyperparameters=None)
    light = replace(light, pointing=None, centroid=None, background=None)
    if curves.completed is not None:
        light = replace(light, flux=curves.flux[:, :0])
    return light.take(np.isin(curves.target, targets) & context.learns)


def _join_members(parts: list[Curves]) -> Curves:
    """In order of target, so that neither the order of stars nor the blocks matter."""
    joined = Curves.join([part for part in parts if len(part)] or parts[:1])
    ordered = (np.diff(joined.target) > 0).all()
    return joined if ordered else joined.take(np.argsort(joined.target))


def learn(members: list[Curves], context: UnitContext, coarse: bool) -> Cbvs:
    if context.model is not None:
        cbvs = cbvs_on_grid(context.timeline.time, context.spec.grid, context.model)
        return replace(cbvs, method=context.method)
    return _method(context, coarse).learn(_join_members(members), context.timeline)


def fit(curves: Curves, cbvs: Cbvs, context: UnitContext, coarse: bool) -> Fit:
    found = _fit_by_method(curves, cbvs, context, coarse)
    if context.adds_own_response:
        return SoloMethod(coarse).complement(found, curves, context.timeline)
    return found


def _fit_by_method(curves: Curves, cbvs: Cbvs, context: UnitContext, coarse: bool) -> Fit:
    model, grid, method = context.model, context.spec.grid, _method(context, coarse)
    if model is not None and not same_cadence(grid, model):
        return fit_from_long_cadence(curves, cbvs, context.timeline, grid, model)
    if model is None:
        return method.fit(curves, cbvs, context.timeline)
    if same_grid(grid, model):
        return _fit_to_model(method, curves, context.timeline, model)
    return _fit_on_model_grid(method, curves, context, model)


def _fit_to_model(method: Method, curves: Curves, timeline: Timeline, model: Model) -> Fit:
    """Each altered star has CBVs of its own; the rest share the model's."""
    if curves.altered is None or not curves.altered.any():
        return method.fit(curves, model.cbvs, timeline)
    rest = curves.take(~curves.altered)
    fits = [method.fit(rest, model.cbvs, timeline)] if len(rest) else []
    for row in np.flatnonzero(curves.altered):
        star = curves.take(slice(row, row + 1))
        fits.append(method.fit(star, without_own_light(star, model), timeline))
    return Fit.join(fits).take(np.argsort(np.argsort(curves.altered, kind="stable")))


def _fit_on_model_grid(method: Method, curves: Curves, context: UnitContext, model: Model) -> Fit:
    """Only on its own cadences can a model leave out a star that helped to make it."""
    grid = context.spec.grid
    ours = np.arange(model.grid.length) + model.grid.first - grid.first
    outside, ours = (ours < 0) | (ours >= grid.length), ours.clip(0, grid.length - 1)
    moved = replace(
        curves,
        flux=curves.flux.take(ours, axis=1),
        error=curves.error.take(ours, axis=1),
        gaps=curves.gaps.take(ours, axis=1) | outside,
        protected=curves.protected.take(ours, axis=1) & ~outside,
        motion=None,
        completed=None,
    )
    timeline = replace(
        context.timeline, time=model.spacecraft_time, recovering=context.timeline.recovering[ours]
    )
    found = _fit_to_model(method, moved, timeline, model)
    theirs = (grid.cadence - model.grid.first).clip(0, model.grid.length - 1)
    series = {name: getattr(found, name) for name in ("trend", "trend_err", "error", "gain")}
    return replace(
        found,
        **{name: rows.take(theirs, axis=1) for name, rows in series.items() if rows is not None},
    )
