"""Noise on the time scale of a transit."""

import numpy as np

from pdc_dask.algorithms.statistics import cadences, row_spread
from pdc_dask.datamodels.arrays import Array

_TRANSIT_DAYS = 6.5 / 24


def transit_noise(flux: Array, gaps: Array, cadence_days: float) -> Array:
    """Robust scatter of 6.5 h means about the mean of the two beside them; NaN if too short."""
    width = cadences(_TRANSIT_DAYS, cadence_days)
    if flux.shape[1] < 6 * width:
        return np.full(len(flux), np.nan)
    starts = np.arange(0, flux.shape[1] - width + 1, width)
    means = np.add.reduceat(flux[:, : starts[-1] + width], starts, axis=1) / width
    empty = gaps[:, starts] & gaps[:, starts + width // 2] | gaps[:, starts + width - 1]
    contrast = means[:, 1:-1] - (means[:, 2:] + means[:, :-2]) / 2
    return row_spread(contrast, empty[:, 1:-1] | empty[:, 2:] | empty[:, :-2]) / 1.5**0.5
