"""Noise on the time scale of a transit."""

import numpy as np

from pdc_dask.algorithms.statistics import cadences, row_spread
from pdc_dask.datamodels.arrays import Array

_TRANSIT_DAYS = 6.5 / 24


def bin_sums(values: Array, width: int) -> Array:
    """The sums of each row in bins of `width` samples; the last bin may hold fewer."""
    count, rest = divmod(values.shape[1], width)
    bins = values[:, : count * width].reshape(len(values), count, width)
    sums = bins @ np.ones(width, values.dtype)  # far faster than a sum over a short axis
    return np.column_stack([sums, values[:, -rest:].sum(axis=1)]) if rest else sums


def transit_noise(flux: Array, gaps: Array, cadence_days: float) -> Array:
    """Robust scatter of 6.5 h means about the mean of the two beside them; NaN if too short."""
    width = cadences(_TRANSIT_DAYS, cadence_days)
    if flux.shape[1] < 6 * width:
        return np.full(len(flux), np.nan)
    whole = flux.shape[1] // width * width
    means = bin_sums(flux[:, :whole], width) / width
    first, middle, last = (gaps[:, at:whole:width] for at in (0, width // 2, width - 1))
    empty = first & middle | last
    contrast = means[:, 1:-1] - (means[:, 2:] + means[:, :-2]) / 2
    return row_spread(contrast, empty[:, 1:-1] | empty[:, 2:] | empty[:, :-2]) / 1.5**0.5
