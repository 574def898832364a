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


def fit_filters(series: Array, runs: Array, max_order: int, dtype: type = float) -> Array:
    """Burg's recursion over the unbroken stretches, cut at the least final prediction error.

    `runs` holds the start and stop of each run of known samples. `series` has zero mean, and is
    zero elsewhere. The prediction errors are kept as `dtype`.
    """
    filters = np.zeros((max_order + 1, max_order + 1))
    filters[0, 0] = scale = ((runs[:, 1] - runs[:, 0]).sum() / (series @ series)) ** 0.5
    forward = (series * scale).astype(dtype)
    best = _burg(forward, forward.copy(), runs, np.zeros(2, dtype), filters)
    return filters[: best + 1, : best + 1].copy()


@kernel
def _burg(forward: Array, backward: Array, runs: Array, split: Array, filters: Array) -> int:
    """Fill in the filters after the first, for a series of unit variance; return the best order.

    `split` is two zeros, in the precision of the errors `forward` and `backward`.
    """
    best, least_error, error, zero = 0, 1.0, 1.0, split[0]
    for order in range(1, len(filters)):
        # Each run of known samples holds one stretch fewer. Errors outside stretches are zero.
        count = 0
        for run in range(len(runs)):
            if runs[run, 1] - runs[run, 0] >= order:
                forward[runs[run, 0] + order - 1] = backward[runs[run, 1] - order] = 0
                count += runs[run, 1] - runs[run, 0] - order
        # Unlike the usual sums, these two stay precise for a reflection near 1 or -1.
        ahead = forward[order:]
        plus = minus = zero
        for at in range(len(ahead)):
            plus += (ahead[at] + backward[at]) * (ahead[at] + backward[at])
            minus += (ahead[at] - backward[at]) * (ahead[at] - backward[at])
        energy = np.float64(plus) + minus
        shrink = 4.0 * plus * minus / (energy * energy)
        error *= shrink
        if count < _STRETCHES * order or not error >= _LEAST_ERROR:
            break
        # So does the update, with the reflection split into its sign and the rest.
        reflection = (np.float64(minus) - plus) / energy
        split[0] = 1.0 if reflection > 0 else -1.0
        split[1] = reflection - split[0]
        sign, rest = split[0], split[1]
        for at in range(len(ahead)):
            old, both = ahead[at], ahead[at] + sign * backward[at]
            ahead[at] = both + rest * backward[at]
            backward[at] = sign * both + rest * old
        for lag in range(order + 1):
            mixed = filters[order - 1, lag] + reflection * filters[order - 1, order - lag]
            filters[order, lag] = mixed / shrink**0.5
        if error * (count + order) / (count - order) < least_error:
            best, least_error = order, error * (count + order) / (count - order)
    return best


def whiten(series: Array, filters: Array, chosen: Array | None = None) -> Array:
    """The innovation of every sample, or zero where it depends on none of the `chosen` indices."""
    innovations = np.zeros(len(series))
    _filter(series, filters, np.arange(len(series)) if chosen is None else chosen, innovations)
    return innovations


@kernel
def _filter(series: Array, filters: Array, chosen: Array, innovations: Array) -> None:
    order, at = len(filters) - 1, 0
    for index in range(len(chosen)):
        if at < chosen[index]:
            at = chosen[index]
        while at <= chosen[index] + order and at < len(series):
            row, total = at if at < order else order, 0.0
            for lag in range(row + 1):  # an unsigned index lets it vectorise
                total += filters[row, lag] * series[np.uint64(at - lag)]
            innovations[at] = total
            at += 1


def solve_missing(unknown: Array, filters: Array, wanted: Array) -> Array:
    """The values at the indices `unknown`, zero elsewhere, whose innovations are nearest `wanted`.

    The normal equations are banded, and are solved by Cholesky's method.
    """
    overlap = np.correlate(filters[-1], filters[-1], "full")[len(filters) - 1 :]
    band, values = np.empty((len(unknown), len(filters))), np.empty(len(unknown))
    reach = np.empty_like(unknown)
    _normal_equations(unknown, filters, overlap, wanted, reach, band, values)
    _solve_banded(band, reach, 1e-14 * overlap[0], values)
    return values


@kernel
def _normal_equations(
    unknown: Array,
    filters: Array,
    overlap: Array,
    wanted: Array,
    reach: Array,
    band: Array,
    right: Array,
) -> None:
    """Fill the last three: `band[i, d]` is at row i and column i + d, for d below `reach[i]`."""
    order, size, stop = len(filters) - 1, len(wanted), 0
    for i in range(len(unknown)):
        here, total = unknown[i], 0.0
        while stop < len(unknown) and unknown[stop] <= here + order:
            stop += 1
        reach[i] = stop - i
        if here >= order and here + order < size:
            for lag in range(order + 1):
                total += filters[order, lag] * wanted[np.uint64(here + lag)]
            for d in range(reach[i]):
                band[i, d] = overlap[unknown[i + d] - here]
        else:
            for d in range(reach[i]):
                band[i, d] = 0.0
            for at in range(here, here + order + 1 if here + order < size else size):
                row = at if at < order else order
                tap = filters[row, at - here]
                total += tap * wanted[at]
                for d in range(reach[i]):
                    if unknown[i + d] > at:
                        break
                    band[i, d] += tap * filters[row, at - unknown[i + d]]
        right[i] = total


@kernel
def _solve_banded(band: Array, reach: Array, least_pivot: float, right: Array) -> None:
    """Eliminate without pivoting; `right` becomes the solution."""
    for i in range(len(right)):
        if band[i, 0] < least_pivot:
            band[i, 0] = least_pivot
        inverse = 1 / band[i, 0]
        for d in range(1, reach[i]):
            factor, below = band[i, d] * inverse, np.uint64(i + d)
            right[below] -= factor * right[i]
            for column in range(reach[i] - d):
                band[below, column] -= factor * band[i, np.uint64(d + column)]
    for i in range(len(right) - 1, -1, -1):
        total = right[i]
        for d in range(1, reach[i]):
            total -= band[i, d] * right[np.uint64(i + d)]
        right[i] = total / band[i, 0]
