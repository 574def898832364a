"""Mark a large slow change that was removed by a fit with no means to question it."""

from dataclasses import replace

import numpy as np

from pdc_dask.algorithms.cotrending import Fit
from pdc_dask.algorithms.drift import slow_part, slow_shapes, with_doubt
from pdc_dask.datamodels.flags import Note
from pdc_dask.pipeline.prepare import Prepared

_LEAST_REMOVED = 0.25  # of the change that the image's drift does not explain


def with_slow_doubt(fit: Fit, block: Prepared, method: str) -> Fit:
    """Note the stars whose trend may hold such a change, and add it to their uncertainty."""
    # Only `multiscale` tests slow changes itself, and only where it divides the trend out.
    untested = (method != "multiscale") | (block.notes[block.rows] & Note.ADDITIVE_TREND != 0)
    rows = np.flatnonzero(block.slow_change.any(axis=1) & untested)
    if not len(rows):
        return fit
    change, to_relative = block.slow_change[rows], (block.scale / block.level)[rows]
    removed = np.linalg.norm(slow_part(fit.trend[rows] * to_relative), axis=1)
    doubtful = removed > _LEAST_REMOVED * np.linalg.norm(change, axis=1)
    doubt = np.expm1(change @ slow_shapes(fit.trend.shape[1])) / to_relative
    trend_err, notes = fit.trend_err.copy(), fit.notes.copy()
    trend_err[rows] = with_doubt(trend_err[rows], doubt * doubtful[:, None])
    notes[rows[doubtful]] |= np.int32(Note.SLOW_DOUBT)
    return replace(fit, trend_err=trend_err, notes=notes)
