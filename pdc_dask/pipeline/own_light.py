"""Take a star's light out of a finished model, when the curve at hand is not the one it learnt.

A method leaves a star out by its residual, which is right only for the very flux that made the
model. For any other, the light to take out is that of the series stored beside the model.
"""

from dataclasses import replace

import numpy as np

from pdc_dask.algorithms.cotrending import Curves
from pdc_dask.algorithms.map.basis import own_light
from pdc_dask.algorithms.multiscale.method import cbvs_without
from pdc_dask.algorithms.statistics import fill_linearly, row_median, white_noise
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import Flag
from pdc_dask.datamodels.results import Cbvs, Corrected, Model, Summary
from pdc_dask.datamodels.stars import Stars
from pdc_dask.pipeline.model_grid import same_grid
from pdc_dask.pipeline.spec import UnitSpec

_FROM_INPUT = np.uint8(Flag.GAP | Flag.KNOWN_TRANSIT)


def stored_series(target: int, model: Model) -> Corrected | None:
    """What the model's own run made of this star."""
    if model.targets is None or model.corrected is None or target not in model.targets:
        return None
    return model.corrected.take(model.targets == target)


def altered_stars(stars: Stars, flags: Array, spec: UnitSpec, model: Model) -> Array:
    """The model's own stars that now have another flux, other gaps or other settings."""
    altered = np.isin(stars.target, model.cbvs.pool.pool_target)
    if not same_grid(spec.grid, model) or model.solution is None:
        return altered
    summary, offset = model.solution.summary, spec.settings.input.flux_offset
    for row in np.flatnonzero(altered):
        if (series := stored_series(stars.target[row], model)) is not None:
            unseen = series.flags[0] & Flag.NO_BASIS != 0
            seen = flags[row] & Flag.GAP == 0
            altered[row] = not (
                (unseen | ((series.flags[0] ^ flags[row]) & _FROM_INPUT == 0)).all()
                and np.array_equal(series.raw_flux[0, seen], stars.flux[row, seen])
                and (series.flux_without_harmonics is not None) == spec.settings.harmonics.enabled
                and _has_offset(series, summary.take(summary.target == stars.target[row]), offset)
            )
    return altered


def _level(series: Corrected, own: Summary) -> Array:
    """The median of the cotrended flux before step X: [1, 1]."""
    return row_median(series.flux)[:, None] * own.flux_fraction / own.crowding


def _has_offset(series: Corrected, own: Summary, offset: float) -> bool:
    """Whether the series was made with this `input.flux_offset`, as near as matters."""
    cotrended = series.raw_flux + offset - series.step_correction - series.trend
    return np.allclose(row_median(cotrended, np.isnan(series.flux)), _level(series, own), rtol=1e-3)


def without_own_light(star: Curves, model: Model) -> Cbvs:
    """The model's CBVs as the other stars alone would have made them."""
    cbvs, series = model.cbvs, stored_series(star.target[0], model)
    if series is None or model.solution is None:
        return replace(cbvs, pool_weight=None, pool_share=None)  # as for a stranger
    member = _as_member(star, series, model.solution.summary)
    if cbvs.pool_share is None:
        return cbvs_without(member, cbvs)
    is_self = star.target[:, None] == cbvs.pool.pool_target
    factor, light = own_light(member, is_self @ cbvs.pool_share, cbvs.basis, cbvs.covered)
    share = cbvs.pool_share * ~is_self.T
    return replace(cbvs, basis=cbvs.basis - factor.T * light, pool_share=share)


def _as_member(star: Curves, series: Corrected, summary: Summary) -> Curves:
    """The star as it entered step VII: the stored flux, with its aperture and trend put back."""
    own, gaps = summary.take(summary.target == star.target), series.flags & Flag.GAP != 0
    flux = series.flux if series.flux_without_harmonics is None else series.flux_without_harmonics
    median = row_median(flux, gaps)[:, None]
    relative = ((flux - median) * own.flux_fraction + series.trend) / _level(series, own)
    relative = fill_linearly(relative, series.flags & (Flag.GAP | Flag.OUTLIER) != 0)
    protected = series.flags & (Flag.EVENT | Flag.OUTLIER | Flag.KNOWN_TRANSIT) != 0
    noise = np.maximum(white_noise(relative, gaps), 1e-9)
    return replace(star, flux=relative, gaps=gaps, protected=protected, noise=noise)
