"""A few numbers for each corrected star, and every fallback that it met."""

import numpy as np

from pdc_dask.algorithms.cotrending import Fit
from pdc_dask.algorithms.statistics import row_count, white_noise
from pdc_dask.algorithms.transit_noise import transit_noise
from pdc_dask.datamodels.arrays import Array
from pdc_dask.datamodels.flags import Note
from pdc_dask.datamodels.results import Cbvs, Summary
from pdc_dask.pipeline.condition import Conditioned
from pdc_dask.pipeline.context import UnitContext
from pdc_dask.pipeline.restore import Restored
from pdc_dask.pipeline.spec import ALONE

_PPM = 1e6


def summarise(
    conditioned: Conditioned, fit: Fit, restored: Restored, cbvs: Cbvs, context: UnitContext
) -> Summary:
    block, curves, cleaning = conditioned.block, conditioned.curves, conditioned.cleaning
    days, aperture, spec = context.timeline.cadence_days, restored.aperture, context.spec
    steps_corrected = np.array([len(drops) for drops in cleaning.drops], np.int32)
    notes: Array = block.notes[block.rows] | fit.notes | restored.notes
    notes[cleaning.detected > steps_corrected] |= np.int32(Note.STEPS_CANCELLED)
    notes[cleaning.jump_left] |= np.int32(Note.JUMP_LEFT)
    if context.method == "ls":
        notes[block.stars.motion_is_centroid[block.rows]] |= np.int32(Note.CENTROID_MOTION)
    if context.is_alone and spec.settings.cotrend.method not in ALONE:
        notes |= np.int32(Note.NO_LONG_CADENCE if spec.short_cadence else Note.THIN_ENSEMBLE)

    ppm = _PPM * aperture.stretch.mean(axis=1) * (block.scale / aperture.level)[:, 0]
    doubt = restored.corrected.trend_err / block.scale
    np.copyto(doubt, 0, where=curves.gaps)
    mean_square_doubt = np.vecdot(doubt, doubt) / row_count(~curves.gaps)
    # `multiscale` sets some members aside; the pool of `map` is only its quiet ones.
    members = cbvs.pool.pool_target if context.method == "multiscale" else context.members
    return Summary(
        target=curves.target,
        ra=curves.ra,
        dec=curves.dec,
        magnitude=curves.magnitude,
        crowding=block.apertures.crowding[block.rows],
        flux_fraction=block.apertures.flux_fraction[block.rows],
        notes=notes,
        in_ensemble=np.isin(curves.target, members) & context.learns,
        variability=curves.variability,
        white_noise=ppm * white_noise(restored.cotrended, curves.gaps),
        raw_transit_noise=ppm * transit_noise(block.curves.flux, curves.gaps, days),
        transit_noise=ppm * transit_noise(restored.cotrended, curves.gaps, days),
        trend_uncertainty=ppm * np.sqrt(mean_square_doubt),
        steps_detected=cleaning.detected,
        steps_corrected=steps_corrected,
        outlier_count=row_count(cleaning.outliers).astype(np.int32),
        coarse_coefficients=conditioned.coarse_coefficients,
        fit=fit.coefficients,
    )
