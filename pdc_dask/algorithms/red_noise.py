"""How far a star's own variability can move the coefficients of a least-squares fit."""

from itertools import pairwise

import numpy as np
from scipy.fft import dct

from pdc_dask.algorithms.detrending import fast_length
from pdc_dask.algorithms.regression import Regression
from pdc_dask.algorithms.statistics import fill_linearly, row_count
from pdc_dask.datamodels.arrays import Array

# The slowest band must outnumber the slow terms of a fit, or they would absorb all its power.
_SLOWEST_BAND = 12


def coefficient_covariance(terms: Array, fit: Regression, skip: Array) -> Array:
    """The covariance [star, term, term] of a fit's coefficients, were its residual stationary.

    The residual's power is measured in octaves of frequency, allowing for the part that the fit
    took. `terms` is the design without its constant, and zero where most stars have gaps.
    """
    count = len(terms)
    shapes = _cosine_transform(terms)
    residual = _cosine_transform(fill_linearly(fit.residual, skip))
    edges = [1, _SLOWEST_BAND]
    while edges[-1] < shapes.shape[1]:
        edges.append(min(2 * edges[-1], shapes.shape[1]))
    scatter = np.zeros((len(residual), count, count))
    filled_share = np.maximum(row_count(~skip) / skip.shape[1], 1e-3)
    for low, high in pairwise(edges):
        overlap = (shapes[:, low:high] @ shapes[:, low:high].T).astype(float)
        freedom = max((high - low) * terms.shape[1] / shapes.shape[1] - np.trace(overlap), 1)
        level = np.vecdot(residual[:, low:high], residual[:, low:high]) / freedom / filled_share
        scatter += level[:, None, None] * overlap
    inverse = fit.inverse_gram[:, :count, :count]
    return inverse @ scatter @ inverse


def _cosine_transform(rows: Array) -> Array:
    return dct(rows, n=fast_length(rows.shape[1]), norm="ortho")
