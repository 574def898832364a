"""An autoregressive model of a series with gaps, and the fill that it implies.

A model is a matrix of whitening filters. Row k, applied to a sample and the k before it, gives
that sample's innovation: its prediction error in standard deviations. The first samples of a
series use the short filters, and all others the last.
"""

import numpy as np

from pdc_dask.algorithms.compiled import kernel
from pdc_dask.datamodels.arrays import Array

# Each coefficient needs this many unbroken stretches of data.
_STRETCHES = 5
# No prediction is trusted to better than this share of the variance.
_LEAST_ERROR = 1e-10


@kernel
def fit_filters(series: Array, missing: Array, max_order: int) -> Array:
    """Burg's recursion over the unbroken stretches, cut at the least final prediction error.

    `series` has zero mean, and is zero where it is missing.
    """
    size = len(series)
    forward, backward, whole = np.empty(size), np.empty(size), np.empty(size)
    known = variance = 0.0
    for at in range(size):
        forward[at] = backward[at] = series[at]
        whole[at] = 0.0 if missing[at] else 1.0
        known += whole[at]
        variance += series[at] ** 2
    variance /= known
    filters = np.zeros((max_order + 1, max_order + 1))
    filters[0, 0] = variance**-0.5
    best, least_error, error = 0, variance, variance
    for order in range(1, max_order + 1):
        # Entry i of `ahead`, `backward` and `whole` is about the stretch from i to i + order.
        ahead, absent = forward[order:], missing[order:]
        for at in range(size - order):
            whole[at] = 0.0 if absent[at] else whole[at]
        count = cross = energy = 0.0
        for at in range(size - order):
            count += whole[at]
            cross += whole[at] * ahead[at] * backward[at]
            energy += whole[at] * (ahead[at] ** 2 + backward[at] ** 2)
        if count < _STRETCHES * order or energy == 0:
            break
        reflection = -2 * cross / energy
        shrink = 1 - reflection**2
        error *= shrink
        if error < _LEAST_ERROR * variance:
            break
        for at in range(size - order):
            old = ahead[at]
            ahead[at] = old + reflection * backward[at]
            backward[at] += reflection * old
        for lag in range(order + 1):
            mixed = filters[order - 1, lag] + reflection * filters[order - 1, order - lag]
            filters[order, lag] = mixed / shrink**0.5
        if error * (count + order) / (count - order) < least_error:
            best, least_error = order, error * (count + order) / (count - order)
    return filters[: best + 1, : best + 1].copy()


def whiten(series: Array, filters: Array) -> Array:
    """The innovation of every sample."""
    order = len(filters) - 1
    innovations = np.convolve(series, filters[order])[: len(series)]
    lags = np.arange(order)
    innovations[:order] = (filters[:order, :order] * series[lags[:, None] - lags]).sum(axis=1)
    return innovations


@kernel
def solve_missing(unknown: Array, filters: Array, wanted: Array) -> Array:
    """The values at the indices `unknown`, zero elsewhere, whose innovations are nearest `wanted`.

    The normal equations are banded, and are solved by Cholesky's method.
    """
    order, count, size = len(filters) - 1, len(unknown), len(wanted)
    overlap = np.zeros(order + 1)
    for lag in range(order + 1):
        for at in range(order + 1 - lag):
            overlap[lag] += filters[order, at] * filters[order, at + lag]
    # factor[i, order - d] is the factor's entry in row i, d columns left of the diagonal.
    factor, values = np.zeros((count, order + 1)), np.zeros(count)
    for i in range(count):
        here = unknown[i]
        stop = min(here + order + 1, size)
        for at in range(here, stop):
            values[i] += filters[min(at, order), at - here] * wanted[at]
        first = i
        while first > 0 and here - unknown[first - 1] <= order:
            first -= 1
        for j in range(first, i + 1):
            entry = overlap[here - unknown[j]]
            if here < order or here + order >= size:
                entry = 0.0
                for at in range(here, min(unknown[j] + order + 1, size)):
                    row = min(at, order)
                    entry += filters[row, at - here] * filters[row, at - unknown[j]]
            ours, theirs = factor[i, order - i + first :], factor[j, order - j + first :]
            for k in range(j - first):
                entry -= ours[k] * theirs[k]
            if j < i:
                factor[i, order - i + j] = entry / factor[j, order]
                values[i] -= factor[i, order - i + j] * values[j]
            else:
                factor[i, order] = max(entry, 1e-14 * overlap[0]) ** 0.5
        values[i] /= factor[i, order]
    for i in range(count - 1, -1, -1):
        values[i] /= factor[i, order]
        for j in range(max(i - order, 0), i):
            values[j] -= factor[i, order - i + j] * values[i]
    return values
