"""No star comes out worse than it went in, or with its sky still in it, without a note."""

from dataclasses import replace

import numpy as np

from pdc_dask.algorithms.cotrending import Curves, Fit
from pdc_dask.algorithms.verdicts import follows_background, is_noisier
from pdc_dask.datamodels.flags import Note
from pdc_dask.pipeline.context import UnitContext


def with_verdicts(fit: Fit, curves: Curves, context: UnitContext) -> Fit:
    """A star's own fit is undone if it added noise. One to a basis rests on more, and is noted."""
    days, cotrended = context.timeline.cadence_days, curves.flux - fit.trend
    noisier = is_noisier(curves, cotrended, days)
    if context.is_alone and noisier.any():
        undone = noisier[:, None]
        cotrended[noisier] = curves.flux[noisier]
        fit = replace(
            fit,
            trend=np.where(undone, 0, fit.trend),
            trend_err=np.where(undone, 0, fit.trend_err),
            error=np.where(undone, curves.error, fit.error),
            gain=None if fit.gain is None else np.where(undone, 1, fit.gain),
        )
    notes = fit.notes | noisier * (Note.NOISE_CHECK_FAILED if context.is_alone else Note.NOISIER)
    notes |= follows_background(curves, cotrended, days) * Note.FOLLOWS_BACKGROUND
    return replace(fit, notes=notes.astype(np.int32))
