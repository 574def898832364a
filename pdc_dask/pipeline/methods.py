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
from pdc_dask.pipeline.census import Census
from pdc_dask.pipeline.model_grid import cbvs_on_grid, same_cadence, same_grid
from pdc_dask.pipeline.own_light import without_own_light
from pdc_dask.pipeline.short_cadence import fit_from_long_cadence


def _method(census: Census, coarse: bool) -> Method:
    settings = census.job.settings
    if census.method == "ls":
        return LsMethod(settings.ls, settings.harmonics)
    if census.method == "solo":
        return SoloMethod(coarse)
    if census.method == "map":
        return MapMethod(settings.map)
    return MultiscaleMethod(settings.multiscale, coarse)


def members_of(curves: Curves, targets: Array, census: Census) -> Curves:
    """The stars of a block that teach, less what learning has no use for."""
    light = replace(curves, error=curves.error[:, :0], motion=None, beliefs=None)
    light = replace(light, pointing=None, centroid=None, background=None)
    return light.take(np.isin(curves.target, targets) & census.learns)


def _join_members(parts: list[Curves]) -> Curves:
    """In order of target, so that neither the order of stars nor the blocks matter."""
    joined = Curves.join([part for part in parts if len(part)] or parts[:1])
    ordered = (np.diff(joined.target) > 0).all()
    return joined if ordered else joined.take(np.argsort(joined.target))


def learn(members: list[Curves], census: Census, coarse: bool) -> Cbvs:
    if census.model is not None:
        cbvs = cbvs_on_grid(census.timeline.time, census.job.grid, census.model)
        return replace(cbvs, method=census.method)
    return _method(census, coarse).learn(_join_members(members), census.timeline)


def fit(curves: Curves, cbvs: Cbvs, census: Census, coarse: bool) -> Fit:
    found = _fit_by_method(curves, cbvs, census, coarse)
    if census.adds_own_response:
        return SoloMethod(coarse).complement(found, curves, census.timeline)
    return found


def _fit_by_method(curves: Curves, cbvs: Cbvs, census: Census, coarse: bool) -> Fit:
    model, grid, method = census.model, census.job.grid, _method(census, coarse)
    if model is not None and not same_cadence(grid, model):
        return fit_from_long_cadence(curves, cbvs, census.timeline, grid, model)
    if model is None:
        return method.fit(curves, cbvs, census.timeline)
    if same_grid(grid, model):
        return _fit_to_model(method, curves, census.timeline, model)
    return _fit_on_model_grid(method, curves, census, model)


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


def _fit_on_model_grid(method: Method, curves: Curves, census: Census, model: Model) -> Fit:
    """Only on its own cadences can a model leave out a star that helped to make it."""
    grid = census.job.grid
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
        census.timeline, time=model.spacecraft_time, recovering=census.timeline.recovering[ours]
    )
    found = _fit_to_model(method, moved, timeline, model)
    theirs = (grid.cadence - model.grid.first).clip(0, model.grid.length - 1)
    series = {name: getattr(found, name) for name in ("trend", "trend_err", "error", "gain")}
    return replace(
        found,
        **{name: rows.take(theirs, axis=1) for name, rows in series.items() if rows is not None},
    )
