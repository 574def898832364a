"""Take a star's light out of a finished model, when the curve at hand is not the one it learnt.

A method leaves a star out by its residual, which is right only for the very flux that taught the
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
from pdc_dask.datamodels.results import Cbvs, Corrected, Guide, Summary
from pdc_dask.datamodels.stars import Stars
from pdc_dask.pipeline.guide import same_grid
from pdc_dask.pipeline.job import Job

_FROM_INPUT = np.uint8(Flag.GAP | Flag.KNOWN_TRANSIT)


def stored_series(target: int, guide: Guide) -> Corrected | None:
    """What the guide's own run made of this star."""
    if guide.targets is None or guide.corrected is None or target not in guide.targets:
        return None
    return guide.corrected.take(guide.targets == target)


def altered_stars(stars: Stars, flags: Array, job: Job, guide: Guide) -> Array:
    """The stars that taught the guide, but with another flux, other gaps or other settings."""
    altered = np.isin(stars.target, guide.cbvs.pool.pool_target)
    if not same_grid(job.grid, guide) or guide.solution is None:
        return altered
    summary, offset = guide.solution.summary, job.settings.input.flux_offset
    for row in np.flatnonzero(altered):
        if (series := stored_series(stars.target[row], guide)) is not None:
            unseen = series.flags[0] & Flag.NO_BASIS != 0
            seen = flags[row] & Flag.GAP == 0
            altered[row] = not (
                (unseen | ((series.flags[0] ^ flags[row]) & _FROM_INPUT == 0)).all()
                and np.array_equal(series.raw_flux[0, seen], stars.flux[row, seen])
                and (series.flux_without_harmonics is not None) == job.settings.harmonics.enabled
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


def without_own_light(star: Curves, guide: Guide) -> Cbvs:
    """The guide's model as the other stars alone would have made it."""
    cbvs, series = guide.cbvs, stored_series(star.target[0], guide)
    if series is None or guide.solution is None:
        return replace(cbvs, pool_weight=None, pool_share=None)  # as for a stranger
    taught = _as_taught(star, series, guide.solution.summary)
    if cbvs.pool_share is None:
        return cbvs_without(taught, cbvs)
    is_self = star.target[:, None] == cbvs.pool.pool_target
    factor, light = own_light(taught, is_self @ cbvs.pool_share, cbvs.basis, cbvs.covered)
    share = cbvs.pool_share * ~is_self.T
    return replace(cbvs, basis=cbvs.basis - factor.T * light, pool_share=share)


def _as_taught(star: Curves, series: Corrected, summary: Summary) -> Curves:
    """The star as it entered step VII: the stored flux, with its aperture and trend put back."""
    own, gaps = summary.take(summary.target == star.target), series.flags & Flag.GAP != 0
    flux = series.flux if series.flux_without_harmonics is None else series.flux_without_harmonics
    median = row_median(flux, gaps)[:, None]
    relative = ((flux - median) * own.flux_fraction + series.trend) / _level(series, own)
    relative = fill_linearly(relative, series.flags & (Flag.GAP | Flag.OUTLIER) != 0)
    protected = series.flags & (Flag.EVENT | Flag.OUTLIER | Flag.KNOWN_TRANSIT) != 0
    noise = np.maximum(white_noise(relative, gaps), 1e-9)
    return replace(star, flux=relative, gaps=gaps, protected=protected, noise=noise)
